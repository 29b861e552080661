import { getEventListeners } from 'node:events'
import { gzipSync } from 'node:zlib'
import { cachedFetch } from 'cezve/http'
import { describe, expect, test } from 'vitest'
import { settle } from '../support/helpers.js'
import { FRESH, fakeClock, gate, listen, PERSONAL, until } from './support.js'

/** `reply` gives headers, and may set the status; the body is the number of the request unless it writes its own. */
async function setUp(reply, options) {
  const seen = []
  const errors = []
  const clock = fakeClock()
  const url = await listen(async (request, response) => {
    const count = seen.push(request)
    const headers = await reply(request, response, count)
    if (headers !== undefined) response.writeHead(response.statusCode, headers).end(`body ${count}`)
  })
  const fetch = cachedFetch({
    clock,
    coalesceTimeout: '1h',
    onError: (error) => errors.push(error),
    ...options,
  })
  const get = async (init, path = '/') => {
    const response = await fetch(url + path, init)
    return `${response.headers.get('x-cache-status')} ${await response.text()}`
  }
  return { fetch, get, url, seen, clock, errors }
}

const withStatus = (response, status, headers = {}) => {
  response.statusCode = status
  return headers
}
const hangUp = (response) => void response.destroy()

test('a hit looks like a fetched response', async () => {
  const { fetch, get, url, clock } = await setUp(() => FRESH)
  expect(await get()).toBe('MISS body 1')
  clock.advance(5)
  const hit = await fetch(new Request(`${url}/#part`))
  for (const response of [hit.clone(), hit]) {
    expect(response).toBeInstanceOf(Response)
    expect(response).toMatchObject({
      url: `${url}/`,
      ok: true,
      statusText: 'OK',
      redirected: false,
      type: 'basic',
    })
    expect(response.headers.get('age')).toBe('5')
    new Uint8Array(await response.arrayBuffer()).fill(0)
  }
  expect([await get(), await get({ method: 'HEAD' }), await get({}, '/?a')]).toEqual([
    'HIT body 1',
    'HIT ',
    'MISS body 2',
  ])
  expect(fetch.stats()).toMatchObject({ hits: 3, misses: 2, inserts: 2, hitRatio: 0.6 })
  expect(fetch.entryCount()).toBe(2)
  await fetch.invalidate(url)
  expect([await get(), await get({}, '/?a')]).toEqual(['MISS body 3', 'HIT body 2'])
  await fetch.invalidateAll()
  expect(fetch.entryCount()).toBe(0)
})

describe("one user's response", () => {
  test.each(PERSONAL)('with %s reaches no waiter and no later request', async (_, headers, sent) => {
    const reply = (_request, response, count) => (count > 6 ? withStatus(response, 500) : sent)
    const { get, clock } = await setUp(reply, { networkFallback: true })
    const bodies = await Promise.all([1, 2, 3, 4, 5].map(() => get({ headers })))
    expect(new Set(bodies).size).toBe(5)
    expect(await get({ cache: 'only-if-cached' })).toBe('MISS ')
    expect(await get({ headers })).toBe('MISS body 6')
    clock.advance(61)
    expect(await get({ headers: { 'cache-control': 'max-stale' } })).toBe('MISS body 7')
  })

  test('is kept apart by credentials in a private cache', async () => {
    const { get } = await setUp(() => ({ 'cache-control': 'private, max-age=9' }), { shared: false })
    const as = (authorization) => get({ headers: { authorization } })
    expect([await as('a'), await as('b'), await get(), await as('a')].join()).toBe(
      'MISS body 1,MISS body 2,MISS body 3,HIT body 1',
    )
  })

  test("does not stand in for another variant's error", async () => {
    const headers = { 'cache-control': 'max-age=1, stale-if-error=99', vary: 'x-user' }
    const { get, clock } = await setUp((_, response, count) =>
      count > 1 ? withStatus(response, 503) : headers,
    )
    await get({ headers: { 'x-user': 'a' } })
    clock.advance(2)
    expect(await get({ headers: { 'x-user': 'b' } })).toBe('MISS body 2')
    expect(await get({ headers: { 'x-user': 'a' } })).toBe('STALE body 1')
  })

  test('has the cookie of a 304 for itself', async () => {
    const { fetch, get, url, clock } = await setUp((_, response, count) =>
      count === 2 ? withStatus(response, 304, { 'set-cookie': 'id=1' }) : { ...FRESH, etag: '"1"' },
    )
    await get()
    clock.advance(60)
    expect((await fetch(url)).headers.getSetCookie()).toEqual(['id=1'])
    expect(await get()).toBe('MISS body 3')
  })
})

describe('a stampede', () => {
  test('makes one request a variant, though the first caller never reads', async () => {
    const { fetch, url, seen } = await setUp(() => ({ ...FRESH, vary: 'x-side' }))
    const responses = await Promise.all(
      Array.from({ length: 40 }, (_, at) => fetch(url, { headers: { 'x-side': at % 2 } })),
    )
    const bodies = await Promise.all(responses.map((response) => response.text()))
    expect(bodies).toEqual(bodies.map((_, at) => `body ${(at % 2) + 1}`))
    expect([seen.length, fetch.stats().coalesced]).toEqual([2, 38])
  })

  test('loses only the callers that abort', async () => {
    const { get, seen } = await setUp((_request, _response, count) => (count === 1 ? undefined : FRESH))
    const [leader, waiter, stayer] = [1, 2, 3].map(() => new AbortController())
    const calls = [leader, waiter, stayer, stayer].map(({ signal }) =>
      get({ signal }).catch((error) => error),
    )
    const patient = new AbortController()
    const last = get({ signal: patient.signal })
    await until(() => seen.length === 1)
    waiter.abort('waiter')
    expect(await calls[1]).toBe('waiter')
    leader.abort('leader')
    expect(await Promise.all(calls)).toEqual(['leader', 'waiter', 'MISS body 2', 'HIT body 2'])
    await last
    expect(getEventListeners(patient.signal, 'abort')).toEqual([])
    await expect(get({ signal: leader.signal })).rejects.toBe('leader')
  })

  test('does not wait for ever', async () => {
    const { fetch, get, url, seen } = await setUp((_, __, count) => (count === 1 ? undefined : FRESH), {
      coalesceTimeout: 1,
    })
    fetch(url).catch(() => {})
    await until(() => seen.length === 1)
    expect(await get()).toBe('MISS body 2')
  })

  test.each(['invalidate', 'invalidateAll'])(
    'stores nothing that was asked for before %s',
    async (method) => {
      const held = gate()
      const { fetch, get, url, seen } = await setUp((_, __, count) => (count === 1 ? held : FRESH))
      const first = get()
      await until(() => seen.length === 1)
      await fetch[method](url)
      expect(await get()).toBe('MISS body 2')
      held.release(FRESH)
      expect([await first, await get()]).toEqual(['MISS body 1', 'HIT body 2'])
    },
  )
})

describe('a stale response', () => {
  test.each([
    ['etag', '"1"', 'if-none-match'],
    ['last-modified', 'Mon, 01 Jan 2029 00:00:00 GMT', 'if-modified-since'],
  ])('is revalidated by %s, and then hits', async (name, value, condition) => {
    const { fetch, get, url, seen, clock } = await setUp((request, response, count) =>
      withStatus(response, request.headers[condition] === value ? 304 : 200, {
        ...FRESH,
        [name]: value,
        count,
      }),
    )
    await get()
    clock.advance(60)
    expect(await Promise.all([get(), get()])).toEqual(['HIT body 1', 'HIT body 1'])
    expect((await fetch(url)).headers.get('count')).toBe('2')
    expect((await fetch(url, { headers: { [condition]: value } })).status).toBe(304)
    expect(seen.map((request) => request.headers['cache-control'])).toEqual([undefined, 'max-age=0'])
  })

  test('is fetched anew when the 304 is for another', async () => {
    const { get } = await setUp((_, response, count) =>
      withStatus(response, count === 2 ? 304 : 200, { 'cache-control': 'no-cache', etag: `"${count}"` }),
    )
    expect([await get(), await get()]).toEqual(['MISS body 1', 'MISS body 3'])
  })

  test('is served while one refresh runs, and after one fails', async () => {
    const headers = { 'cache-control': 'max-age=1, stale-while-revalidate=9' }
    const { fetch, get, clock, errors, seen } = await setUp((_, response, count) =>
      withStatus(response, count === 2 ? 500 : 200, headers),
    )
    await get()
    clock.advance(2)
    expect(await Promise.all([get(), get()])).toEqual(['STALE body 1', 'STALE body 1'])
    await until(() => errors.length === 1)
    expect(await get()).toBe('STALE body 1')
    await until(() => fetch.stats().inserts === 2)
    expect([await get(), seen.length]).toEqual(['HIT body 3', 3])
  })

  test.each([
    ['max-age=1', false, 'failed'],
    ['max-age=1', true, 'STALE body 1'],
    ['max-age=1, stale-if-error=9', false, 'STALE body 1'],
    ['max-age=1, stale-if-error=9, must-revalidate', true, 'failed'],
    ['max-age=9, stale-if-error=9, no-cache', true, 'failed'],
  ])(
    'with %s and networkFallback %s, when the origin is down: %s',
    async (value, networkFallback, expected) => {
      const reply = (_, response, count) =>
        count > 1 ? hangUp(response) : { 'cache-control': value, etag: '"1"' }
      const { get, clock } = await setUp(reply, { networkFallback })
      await get()
      clock.advance(2)
      expect(await get().catch(() => 'failed')).toBe(expected)
    },
  )
})

test('the cache modes', async () => {
  const { fetch, get, url, clock } = await setUp(() => FRESH)
  expect((await fetch(url, { cache: 'only-if-cached' })).status).toBe(504)
  const results = []
  for (const cache of ['default', 'no-store', 'default', 'reload', 'default', 'no-cache'])
    results.push(await get({ cache }))
  expect(results.join()).toBe('MISS body 1,null body 2,HIT body 1,MISS body 3,HIT body 3,MISS body 4')
  clock.advance(99)
  expect([await get({ cache: 'force-cache' }), await get({ cache: 'only-if-cached' })]).toEqual([
    'STALE body 4',
    'STALE body 4',
  ])
  await expect(get({ cache: 'never' })).rejects.toThrow(/cache must be one of/)
})

test('unsafe methods all run, and invalidate when they succeed', async () => {
  const { get, seen } = await setUp((request, response) =>
    withStatus(response, request.method === 'PUT' ? 400 : 200, { ...FRESH, 'content-location': '/other' }),
  )
  await Promise.all([get(), get({}, '/other'), get({}, '/third')])
  await get({ method: 'PUT' })
  expect(await get()).toMatch('HIT')
  await Promise.all([1, 2].map(() => get({ method: 'POST', body: 'x' })))
  expect(seen).toHaveLength(6)
  expect([await get(), await get({}, '/other'), await get({}, '/third')].join()).toMatch(/MISS.*MISS.*HIT/)
})

test('a range comes from a stored whole, and a part is not stored', async () => {
  const { fetch, get, url } = await setUp((request, response) =>
    withStatus(response, request.headers.range ? 206 : 200, { ...FRESH, etag: '"1"' }),
  )
  expect([await get({ headers: { range: 'bytes=0-5' } }), await get()]).toEqual([
    'MISS body 1',
    'MISS body 2',
  ])
  const part = await fetch(url, { headers: { range: 'bytes=1-2', 'if-range': '"1"' } })
  expect([part.status, part.headers.get('content-range'), await part.text()]).toEqual([
    206,
    'bytes 1-2/6',
    'od',
  ])
  expect(await get({ headers: { range: 'bytes=1-2', 'if-range': '"0"' } })).toBe('HIT body 2')
  expect((await fetch(url, { headers: { range: 'bytes=6-' } })).status).toBe(416)
})

test('each step of a redirect is cached, and credentials stay with their origin', async () => {
  const other = await setUp(() => FRESH)
  const { fetch, url, seen } = await setUp((request, response) =>
    withStatus(response, 301, {
      'cache-control': 'public, max-age=9',
      location: request.url === '/' ? other.url : '/loop',
    }),
  )
  for (let round = 0; round < 2; round++) {
    const response = await fetch(url, { headers: { authorization: 'a', cookie: 'b' } })
    expect([response.url, response.redirected, await response.text()]).toEqual([
      `${other.url}/`,
      true,
      'body 1',
    ])
  }
  expect(seen).toHaveLength(1)
  expect(Object.keys(other.seen[0].headers).join()).not.toMatch(/authorization|cookie/)
  expect((await fetch(url, { redirect: 'manual' })).status).toBe(301)
  await expect(fetch(url, { redirect: 'error' })).rejects.toThrow(TypeError)
  await expect(fetch(`${url}/loop`)).rejects.toMatchObject({ cause: { message: 'redirect count exceeded' } })
})

describe('a body', () => {
  test.each([
    ['within the limit', 'text/plain', 99, 1],
    ['over the limit', 'text/plain', 4, 0],
    ['of events', 'text/event-stream', 99, 0],
  ])('%s streams before it ends', async (_, type, maxBodySize, inserts) => {
    let origin
    const { fetch, url } = await setUp(
      (_request, response) => {
        origin = response.writeHead(200, { ...FRESH, 'content-type': type })
        origin.write('first')
      },
      { maxBodySize },
    )
    const reader = (await fetch(url)).body.getReader({ mode: 'byob' })
    const read = async () => Buffer.from((await reader.read(new Uint8Array(9))).value).toString()
    expect(await read()).toBe('first')
    origin.end('last')
    expect([await read(), await read()]).toEqual(['last', ''])
    await settle()
    expect(fetch.stats().inserts).toBe(inserts)
  })

  test.each(['cut short', 'cancelled'])('that is %s is not stored', async (how) => {
    const { fetch, get, url, seen } = await setUp((_, response, count) =>
      count > 1 ? FRESH : void response.writeHead(200, FRESH).write('part'),
    )
    const response = await fetch(url)
    if (how === 'cancelled') await response.body.cancel()
    else {
      seen[0].socket.destroy()
      await expect(response.text()).rejects.toThrow()
    }
    expect(await get()).toBe('MISS body 2')
  })

  test('that came compressed is served decoded', async () => {
    const { get } = await setUp((_, response) => {
      response
        .setHeader('content-encoding', 'gzip')
        .setHeader('cache-control', 'max-age=9')
        .end(gzipSync('plain'))
    })
    expect([await get(), await get()]).toEqual(['MISS plain', 'HIT plain'])
  })
})

test("memory and variants stay within their bounds, over the user's fetch", async () => {
  const origin = async () => new Response('x'.repeat(10_000), { headers: { ...FRESH, vary: 'a' } })
  const fetch = cachedFetch({ fetch: origin, maxMemory: '200 kB', maxVariants: 2, statusHeader: 'via-cache' })
  const get = async (path, a) => {
    const response = await fetch(`http://127.0.0.1/${path}`, { headers: { a } })
    await response.text()
    return response.headers.get('via-cache')
  }
  for (const a of [1, 2, 3]) await get('', a)
  expect([await get('', 3), await get('', 2), await get('', 1)]).toEqual(['HIT', 'HIT', 'MISS'])
  for (let path = 0; path < 100; path++) await get(path, 1)
  expect(fetch.weightedSize()).toBeGreaterThan(100_000)
  expect(fetch.weightedSize()).toBeLessThanOrEqual(200_000)
})

test.each([
  [{ maxBodySize: 'big' }, /maxBodySize/],
  [{ maxVariants: 0 }, /maxVariants/],
  [{ fetch: 1 }, /fetch must be/],
  [{ storage: new Map() }, /storage must be/],
  [{ statusHeader: 'a b' }, /statusHeader/],
  [{ ttl: 1 }, /"ttl"/],
])('%j is refused', (options, message) => {
  expect(() => cachedFetch(options)).toThrow(message)
})
