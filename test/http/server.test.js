import { once } from 'node:events'
import { PassThrough, Readable } from 'node:stream'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { cacheKey, when } from 'cezve/http'
import { describe, expect, test } from 'vitest'
import { frameworks } from './frameworks.js'
import { call, FRESH, fakeClock, gate, open, PERSONAL, until } from './support.js'

describe.each(Object.keys(frameworks))('on %s', (framework) => {
  async function setUp(reply = () => ({}), options = {}) {
    const seen = []
    const errors = []
    const clock = fakeClock()
    const handle = async (request) => {
      const count = seen.push(request)
      return { status: 200, headers: FRESH, body: `body ${count}`, ...(await reply(count, request)) }
    }
    const { cache, url } = await frameworks[framework](
      { clock, onError: (error) => errors.push(error), ...options },
      handle,
    )
    const get = async (init, path = '/') => {
      const { cache, text } = await call(url + path, init)
      return `${cache} ${text}`
    }
    return { cache, url, get, seen, clock, errors }
  }
  const post = (body) => ({ method: 'POST', body, headers: { 'content-type': 'text/plain' } })

  test('a request that a stale response answers is a hit, and never shows as a miss', async () => {
    const held = gate()
    const { cache, get, seen, clock } = await setUp((count) => (count === 1 ? {} : held), {
      staleIfError: '1h',
    })
    await get()
    clock.advance(61)
    const second = get()
    await until(() => seen.length === 2)
    expect(cache.stats().misses).toBe(1)
    held.release({ status: 503 })
    expect(await second).toBe('STALE body 1')
    expect(cache.stats()).toMatchObject({ hits: 1, staleHits: 1, misses: 1, hitRatio: 0.5 })
  })

  test('onError hears which part failed', async () => {
    const sources = []
    const options = {
      staleWhileRevalidate: '1h',
      cacheRequest: when.request(({ path }) => path === '/' || JSON.parse(path)),
      onError: (_, { source }) => sources.push(source),
    }
    const { get, clock } = await setUp((count) => (count === 3 ? { status: 503 } : {}), options)
    await get({}, '/other')
    await get()
    clock.advance(61)
    await get()
    await until(() => sources.length === 2)
    expect(sources).toEqual(['predicate', 'refresh'])
  })

  test('a response is served again until it is stale, with Age, 304, HEAD and ranges', async () => {
    const { cache, get, url, clock, seen } = await setUp(() => ({
      headers: { ...FRESH, etag: '"1"', 'x-own': 'a' },
    }))
    expect([await get({ method: 'HEAD' }), await get()]).toEqual(['MISS ', 'MISS body 2'])
    clock.advance(59)
    expect(await call(url)).toMatchObject({
      text: 'body 2',
      cache: 'HIT',
      headers: { age: '59', 'x-own': 'a' },
    })
    expect(await call(url, { method: 'HEAD' })).toMatchObject({
      text: '',
      headers: { 'content-length': '6' },
    })
    expect(await call(url, { headers: { 'if-none-match': 'W/"1"' } })).toMatchObject({
      status: 304,
      cache: 'HIT',
    })
    expect(await call(url, { headers: { range: 'bytes=-1' } })).toMatchObject({ status: 206, text: '2' })
    expect(await get({ headers: { 'cache-control': 'no-cache' } })).toBe('HIT body 2')
    clock.advance(1)
    expect(await call(url, { headers: { 'if-none-match': '"1"' } })).toMatchObject({
      status: 304,
      cache: 'MISS',
    })
    expect(seen[0].mark).toBe('marked')
    expect(cache.stats()).toMatchObject({ hits: 5, misses: 3 })
  })

  test('host, path, query and Vary headers keep responses apart', async () => {
    const { get, seen } = await setUp(() => ({ headers: { ...FRESH, vary: 'X-Side' } }))
    const all = async () => [
      await get(),
      await get({}, '/a'),
      await get({}, '/?a'),
      await get({ headers: { host: 'other' } }),
      await get({ headers: { 'x-forwarded-host': 'other' } }),
      await get({ headers: { 'x-side': '' } }),
    ]
    const first = await all()
    expect(await all()).toEqual(first.map((result) => result.replace('MISS', 'HIT')))
    expect(seen).toHaveLength(6)
  })

  test.each(PERSONAL)("%s reaches nobody else, despite a route's lifetime", async (_, headers, sent) => {
    const options = {
      timeToLive: '1m',
      staleWhileRevalidate: '1h',
      staleIfError: '1h',
      requestDirectives: true,
    }
    const { get, clock } = await setUp(
      (count) => (count > 4 ? { status: 500, headers: {} } : { headers: sent }),
      options,
    )
    expect(new Set(await Promise.all([1, 2, 3, 4].map(() => get({ headers })))).size).toBe(4)
    expect(await get()).toBe('MISS body 5')
    clock.advance(61)
    expect(await get({ headers: { 'cache-control': 'max-stale' } })).toBe('MISS body 6')
  })

  test.each([
    [FRESH, 1],
    [{ 'cache-control': 'private' }, 10],
  ])('a stampede for %j runs the handler %i times', async (headers, runs) => {
    const held = gate()
    let arrived = 0
    const cacheRequest = when.request(() => ++arrived > 0)
    const { get, seen } = await setUp(() => held, { cacheRequest, coalesceTimeout: '1h' })
    const calls = Array.from({ length: 10 }, () => get())
    await until(() => arrived === 10)
    held.release({ headers })
    const bodies = (await Promise.all(calls)).map((result) => result.split(' ').at(-1))
    expect([new Set(bodies).size, seen.length]).toEqual([runs, runs])
  })

  test.each(['text', 'a stream'])(
    'stale is served at once while the handler refreshes it with %s',
    async (kind) => {
      const held = gate()
      const { cache, get, clock, seen, errors } = await setUp(
        (count) => (count === 2 ? held : { headers: {} }),
        {
          timeToLive: '1s',
          staleWhileRevalidate: '9s',
          compression: kind === 'text',
        },
      )
      await get()
      clock.advance(2)
      expect([await get({ headers: { 'if-none-match': '"0"' } }), await get()]).toEqual([
        'STALE body 1',
        'STALE body 1',
      ])
      await until(() => seen.length === 2)
      held.release({
        body: kind === 'text' ? 'new' : Readable.from(['n', 'ew'].map((text) => Buffer.from(text))),
      })
      await until(() => cache.stats().inserts === 2)
      expect([await get(), seen.length, seen[1].mark, errors]).toEqual(['HIT new', 2, 'marked', []])
      expect(seen[1].headers['if-none-match']).toBeUndefined()
    },
  )

  test('a refresh that turns private ends the stale period', async () => {
    const { get, clock } = await setUp((count) => (count > 1 ? { headers: { 'set-cookie': 'a=1' } } : {}), {
      staleWhileRevalidate: '1h',
    })
    await get()
    clock.advance(61)
    let result
    await until(async () => {
      result = await get()
      return result !== 'STALE body 1'
    })
    expect(result).toBe('MISS body 3')
  })

  test.each([
    ['max-age=1, stale-if-error=9', 'a', { status: 200, cache: 'STALE', text: 'body 1' }],
    ['max-age=1, stale-if-error=9', 'b', { status: 503, text: 'body 2' }],
    ['max-age=1, stale-if-error=9, must-revalidate', 'a', { status: 503 }],
    ['max-age=9, stale-if-error=9, no-cache', 'a', { status: 503 }],
  ])('when the handler fails after %s, user %s gets %j', async (value, user, expected) => {
    const { get, url, clock } = await setUp((count) =>
      count > 1
        ? { status: 503, headers: { 'retry-after': '1' } }
        : { headers: { 'cache-control': value, vary: 'x-user' } },
    )
    await get({ headers: { 'x-user': 'a' } })
    clock.advance(2)
    const response = await call(url, { headers: { 'x-user': user } })
    expect(response).toMatchObject(expected)
    expect('retry-after' in response.headers).toBe(expected.status === 503)
  })

  test('POSTs all run, and invalidate', async () => {
    const { get, seen } = await setUp()
    await get()
    await Promise.all([get(post('a')), get(post('a'))])
    expect([seen.length, await get()]).toEqual([3, 'MISS body 4'])
  })

  test('POSTs that are asked for are cached by body, which the handler still gets', async () => {
    const { get } = await setUp((_, { text }) => ({ body: `${text?.length ?? 0}` }), {
      methods: ['POST'],
      maxBodySize: 200_000,
    })
    const chunked = (body) => ({
      ...post(body),
      headers: { ...post().headers, 'transfer-encoding': 'chunked' },
    })
    const results = []
    for (const size of [1, 0, 150_000, 1, 0, 150_000, 300_000])
      results.push(await get(chunked('x'.repeat(size))))
    expect(results.join()).toBe('MISS 1,MISS 0,MISS 150000,HIT 1,HIT 0,HIT 150000,undefined 300000')
    expect(await get(post('ab'))).toBe('MISS 2')
  })

  test('invalidation by URL and tag, also of what is on its way', async () => {
    const held = gate()
    const { cache, get, url, seen } = await setUp(
      async (count) => (count === 6 && (await held)) || { headers: { ...FRESH, 'cache-tag': 'a, b' } },
      { tags: (request) => [request.path] },
    )
    await get()
    await cache.invalidate('http://other/')
    await cache.invalidateTag('c')
    expect(await get()).toBe('HIT body 1')
    const invalidations = [
      () => cache.invalidate(url),
      () => cache.invalidate('/'),
      () => cache.invalidateTag('b'),
      () => cache.invalidateTag('/'),
    ]
    for (const invalidate of invalidations) {
      await invalidate()
      expect([await get(), await get()].join()).toMatch(/^MISS.*HIT/)
    }
    await cache.invalidateAll()
    const early = get()
    await until(() => seen.length === 6)
    await cache.invalidateTag('a')
    held.release()
    expect([await early, await get()]).toEqual(['MISS body 6', 'MISS body 7'])
  })

  test.each([
    ['an event stream', 'text/event-stream', 99, 'end'],
    ['a body over the limit', 'text/plain', 4, 'end'],
    ['a body that breaks off', 'text/plain', 99, 'break'],
    ['a body whose client leaves', 'text/plain', 99, 'leave'],
  ])('%s streams at once and is not stored', async (_, type, maxBodySize, ending) => {
    const body = new PassThrough().on('error', () => {})
    body.write('first')
    const { get, url } = await setUp(
      (count) => (count === 1 ? { body, headers: { ...FRESH, 'content-type': type } } : {}),
      {
        maxBodySize,
        coalesceTimeout: '1h',
      },
    )
    const response = (await open(url)).on('error', () => {})
    expect(String((await once(response, 'data'))[0])).toBe('first')
    if (ending === 'end') await once(body.end() && response, 'end')
    else if (ending === 'break') body.destroy(new Error('broken'))
    else response.destroy()
    expect(await get()).toBe('MISS body 2')
  })

  test('each encoding is compressed once', async () => {
    const body = 'text '.repeat(999)
    const { url, seen } = await setUp(() => ({ body }), { compression: { encodings: ['br', 'gzip'] } })
    const decoders = { br: brotliDecompressSync, gzip: gunzipSync }
    for (const [accepted, encoding] of [
      ['gzip'],
      ['br'],
      ['gzip, br', 'br'],
      ['zstd, gzip', 'gzip'],
      ['', ''],
      ['x', ''],
    ]) {
      const { headers, bytes } = await call(url, { headers: { 'accept-encoding': accepted } })
      expect(headers['content-encoding'] ?? '').toBe(encoding ?? accepted)
      expect(String(decoders[encoding ?? accepted]?.(bytes) ?? bytes)).toBe(body)
    }
    expect(seen).toHaveLength(3)
  })

  test('credentials in the key give each user their own entry', async () => {
    const { get } = await setUp(undefined, { key: cacheKey().header('Authorization') })
    const as = (authorization, more) => get({ headers: { authorization, ...more } })
    expect(
      [await as('a'), await as('b'), await as('a'), await as('a', { cookie: 'c' }), await get()].join(),
    ).toBe('MISS body 1,MISS body 2,HIT body 1,MISS body 3,MISS body 4')
  })
})
