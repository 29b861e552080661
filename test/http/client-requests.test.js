// Which calls of cachedFetch share a response.
import { cachedFetch } from 'cezve/http'
import { describe, expect, test } from 'vitest'
import { FRESH, fakeClock, listen } from './support.js'

async function setUp(reply, options) {
  let count = 0
  const clock = fakeClock()
  const url = await listen((request, response) => reply(request, response, ++count))
  const cached = cachedFetch({ clock, ...options })
  const get = async (init) => {
    const response = await cached(url, init)
    return `${response.headers.get('x-cache-status')} ${await response.text()}`
  }
  return { cached, get, url, clock }
}

const echoing = (name, more) => (request, response) =>
  response.writeHead(200, { ...FRESH, vary: name, ...more }).end(request.headers[name])

test.each(['referer', 'sec-fetch-mode'])(
  'options that become %s count for Vary, however they are given',
  async (name) => {
    const { cached, url } = await setUp((request, response) =>
      request.url === '/moved'
        ? response.writeHead(302, { location: '/' }).end()
        : echoing(name)(request, response),
    )
    const calls = [
      () => [url],
      () => [url, null],
      () => [url, { method: 'POST', headers: new Map([['referer', 'map']]).entries() }],
      () => [url, { referrer: `${url}/ann` }],
      () => [url, { referrer: new URL(`${url}/bob`) }],
      () => [url, { referrer: `${url}/ann`, referrerPolicy: 'origin' }],
      () => [url, { mode: 'no-cors' }],
      () => [url, Object.create({ referrer: `${url}/inherited` })],
    ]
    for (const make of [...calls, ...calls])
      expect(await (await cached(...make())).text(), String(make)).toBe(await (await fetch(...make())).text())
    expect(cached.stats().hits).toBeGreaterThan(0)
    // Node 24's fetch drops a Request's referrer, against the standard, so these are compared with plain options.
    const init = { referrer: `${url}/eve`, mode: 'same-origin' }
    for (const [request, more, same] of [
      [new Request(url, init), undefined, init],
      [new Request(`${url}/moved`, init), undefined, init],
      [new Request(url, init), { method: 'GET' }, { mode: init.mode }],
    ])
      expect(await (await cached(request, more)).text()).toBe(await (await fetch(url, same)).text())
  },
)

test.each([
  ['x-list', '1,2', '1 , 2', 'HIT'],
  ['x-list', '1,2', '2,1', 'MISS'],
  ['x-list', '"1,2"', '"1, 2"', 'MISS'],
  ['x-list', 'a\xa0,b', 'a,b', 'MISS'],
  ['cookie', 'a=1,2', 'a=1, 2', 'MISS'],
  ['accept-language', 'en, de', 'fr;q=0.5, DE', 'HIT'],
  ['accept-language', 'en, de', 'de, en', 'MISS'],
  ['accept-language', 'en, de', 'de-CH, de;q=0.9', 'MISS'],
  ['accept-language', 'fr, de;q=0.5', 'de', 'MISS'],
])('a German response for %s: %s is, for %s, a %s', async (name, first, second, status) => {
  const { get } = await setUp(echoing(name, { 'content-language': 'de' }))
  await get({ headers: { [name]: first } })
  expect(await get({ headers: { [name]: second } })).toMatch(status)
})

describe('when the origin fails', () => {
  const failing = (value, fail) => (_, response, count) =>
    count > 1 ? fail(response) : response.writeHead(200, { 'cache-control': value, etag: '"1"' }).end('old')
  const hangUp = (response) => response.destroy()

  test.each([
    [{ cache: 'no-cache' }, 'max-age=60, stale-if-error=60'],
    [{ headers: { 'cache-control': 'max-age=0' } }, 'max-age=60, must-revalidate'],
  ])('%j is told so, despite %s', async (init, value) => {
    const refused = await setUp(failing(value, (response) => response.writeHead(503).end('down')))
    const dropped = await setUp(failing(value, hangUp))
    await Promise.all([refused.get(), dropped.get()])
    expect(await refused.get(init)).toBe('MISS down')
    await expect(dropped.get(init)).rejects.toThrow('fetch failed')
  })

  test.each([
    ['max-age=60', 'STALE old'],
    ['max-age=60, must-revalidate', 'failed'],
  ])('no-cache with networkFallback, for %s, gives %s', async (value, expected) => {
    const { get } = await setUp(failing(value, hangUp), { networkFallback: true })
    await get()
    expect(await get({ cache: 'no-cache' }).catch(() => 'failed')).toBe(expected)
  })

  test.each([
    ['max-age=1', 60, {}, 'STALE old'],
    ['max-age=1', 61, {}, 'failed'],
    ['max-age=0', 1, {}, 'failed'],
    ['max-age=1, must-revalidate', 2, {}, 'failed'],
    ['s-maxage=1', 2, {}, 'failed'],
    ['public, max-age=1', 2, { cookie: 'a=1' }, 'failed'],
    ['max-age=1', 2, { 'cache-control': 'max-age=1' }, 'failed'],
    ['max-age=1', 5, { 'cache-control': 'max-stale=1' }, 'failed'],
  ])('by dropping the connection, %s after %i s gives %j: %s', async (value, seconds, headers, expected) => {
    const { get, clock } = await setUp(failing(value, hangUp))
    await get()
    clock.advance(seconds)
    expect(await get({ headers }).catch(() => 'failed')).toBe(expected)
  })

  test.each([
    ['max-age=1, no-cache', {}, {}],
    ['max-age=1, stale-if-error=2', {}, {}],
    ['max-age=1', {}, { staleIfError: 0 }],
    ['max-age=1, s-maxage=1', {}, { shared: false }],
    ['s-maxage=1', { 'cdn-cache-control': 'max-age=1' }, {}],
    ['s-maxage=1', { 'cdn-cache-control': 'max-age=1' }, { networkFallback: true }],
    ['proxy-revalidate', { 'cdn-cache-control': 'max-age=1' }, {}],
  ])('by dropping the connection, %s with %j and %j is not used', async (value, more, options) => {
    const reply = (request, response, count) =>
      failing(value, hangUp)(request, response.setHeaders(new Headers(more)), count)
    const { get, clock } = await setUp(reply, options)
    await get()
    clock.advance(5)
    await expect(get()).rejects.toThrow('fetch failed')
  })
})

describe('a stored part', () => {
  async function setUpFile(options) {
    const file = { text: '0123456789', etag: '"1"', extra: 0 }
    const reply = (request, response) => {
      const [first, last] = request.headers.range?.match(/\d+/g).map(Number) ?? []
      response.setHeader('cache-control', 'max-age=60').setHeader('etag', file.etag)
      if (last === undefined) return response.end(file.text)
      response.setHeader('content-range', `bytes ${first}-${last + file.extra}/10`).statusCode = 206
      response.end(file.text.slice(first, last + 1))
    }
    const parts = await setUp(reply, options)
    const range = (bytes, more) => parts.get({ headers: { range: `bytes=${bytes}`, ...more } })
    return { ...parts, file, range }
  }

  test('answers the ranges within it while it is fresh, and nothing else', async () => {
    const { cached, url, get, range, clock } = await setUpFile()
    expect([await range('4-9'), await range('4-9'), await range('-2'), await range('3-5')].join()).toBe(
      'MISS 456789,HIT 456789,HIT 89,MISS 345',
    )
    const inner = await cached(url, { headers: { range: 'bytes=6-7' } })
    expect([inner.status, inner.headers.get('content-range'), await inner.text()]).toEqual([
      206,
      'bytes 6-7/10',
      '67',
    ])
    expect(await range('6-7', { 'if-range': '"0"' })).toMatch('MISS')
    expect(await get({ method: 'HEAD', headers: { range: 'bytes=3-5' } })).toBe('MISS ')
    clock.advance(60)
    expect([await range('3-5'), await get()]).toEqual(['MISS 345', 'MISS 0123456789'])
  })

  test('goes when a part of another version comes', async () => {
    const { range, file } = await setUpFile()
    await range('0-1')
    Object.assign(file, { text: 'abcdefghij', etag: '"2"' })
    expect([await range('2-3'), await range('0-1')]).toEqual(['MISS cd', 'MISS ab'])
  })

  test('is not cut up if its lengths disagree', async () => {
    const { range, file } = await setUpFile()
    file.extra = 1
    expect([await range('0-3'), await range('0-3'), await range('1-2')].join()).toBe(
      'MISS 0123,HIT 0123,MISS 12',
    )
  })
})
