// What goes into the store, and what must not.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { Readable } from 'node:stream'
import { cachedFetch, cacheHandler, cacheMiddleware } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import express from 'express'
import { describe, expect, onTestFinished, test } from 'vitest'
import { frameworks } from './frameworks.js'
import { call, FRESH, fakeClock, gate, listen, listenOnHttp2, until } from './support.js'

const LOCAL = 'http://127.0.0.1/'

/** Each gives `ask({ method, headers })`. On a server, clients' directives count, as they do on the client. */
const adapters = {
  ...Object.fromEntries(
    Object.entries(frameworks).map(([name, start]) => [
      name,
      async (options, handle) => {
        const { cache, url } = await start({ ...options, requestDirectives: true }, handle)
        return { cache, ask: (init) => call(url, init) }
      },
    ]),
  ),
  async cachedFetch(options, handle) {
    const { url } = await frameworks['node:http']({ methods: ['PUT'] }, handle)
    const cache = cachedFetch(options)
    const ask = async (init) => {
      const response = await cache(url, init)
      return { status: response.status, text: await response.text() }
    }
    return { cache, ask }
  },
}

describe.each(Object.keys(adapters))('on %s', (name) => {
  async function setUp(reply, options) {
    const seen = []
    const clock = fakeClock()
    const handle = async (request) => {
      const count = seen.push({ ...request.headers })
      return { status: 200, headers: FRESH, body: `body ${count}`, ...(await reply(count, request)) }
    }
    return { ...(await adapters[name]({ clock, ...options }, handle)), seen, clock }
  }
  const conditional = (headers) => (_, request) =>
    request.headers['if-none-match'] === '"1"'
      ? { status: 304, body: Readable.from([]) }
      : { headers: { ...headers, etag: '"1"' } }
  const polling = { headers: { 'if-none-match': '"1"' } }
  const reload = { 'cache-control': 'no-cache' }

  test('a conditional miss stores the whole response, and answers 304', async () => {
    const { ask, seen } = await setUp(conditional(FRESH))
    expect([(await ask(polling)).status, (await ask(polling)).status]).toEqual([304, 304])
    expect([(await ask()).text, seen.length]).toEqual(['body 1', 1])
  })

  test('a response that cannot be stored is still a 304, and then the handler judges again', async () => {
    const { ask, seen } = await setUp(conditional({ 'cache-control': 'private' }))
    expect([(await ask(polling)).status, (await ask(polling)).status]).toEqual([304, 304])
    expect(seen.map((headers) => headers['if-none-match'])).toEqual([undefined, '"1"'])
  })

  test.each([
    ['is stored', FRESH, 'body 2'],
    ['forbids storing', { 'cache-control': 'no-store' }, 'body 3'],
  ])('an older response does not undo a newer one that %s', async (_, headers, expected) => {
    const held = gate()
    const { ask, seen } = await setUp((count) => (count === 1 ? held : { headers }))
    const slow = ask()
    await until(() => seen.length === 1)
    await ask({ headers: reload })
    held.release()
    expect([(await slow).text, (await ask()).text]).toEqual(['body 1', expected])
  })

  test.each([
    ['"1"', 'body 1'],
    ['"2"', 'body 3'],
  ])('after a HEAD with the ETag %s, a GET gives %s', async (etag, expected) => {
    const { ask } = await setUp((count) => ({ headers: { ...FRESH, etag: count === 1 ? '"1"' : etag } }))
    await ask()
    await ask({ method: 'HEAD', headers: reload })
    expect((await ask()).text).toBe(expected)
  })

  test('timeToLive counts from arrival, whatever Age says', async () => {
    const { ask, clock } = await setUp(() => ({ headers: { age: '500' } }), { timeToLive: '1m' })
    await ask()
    clock.advance(59)
    expect((await ask()).text).toBe('body 1')
    clock.advance(1)
    expect((await ask()).text).toBe('body 2')
  })
})

test("an older response does not replace another process's newer one", async () => {
  const [held, clock, storage] = [gate(), fakeClock(), TieredCache.builder().build()]
  const client = (text, ready) =>
    cachedFetch({
      storage,
      clock,
      fetch: async () => new Response(await (ready ?? text), { headers: FRESH }),
    })
  const [slow, quick] = [client('old', held), client('new')]
  const pending = slow(LOCAL)
  await new Promise(setImmediate)
  clock.advance(1)
  await (await quick(LOCAL)).text()
  await quick(LOCAL)
  held.release('old')
  await (await pending).text()
  await until(() => slow.stats().inserts === 1)
  expect(await (await slow(LOCAL)).text()).toBe('new')
})

/** Answers each connection with the next of these texts, and closes it. */
async function rawOrigin(...replies) {
  const server = createServer((socket) =>
    socket.once('data', () => socket.end(replies.shift() ?? '', 'latin1')),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close())
  return `http://127.0.0.1:${server.address().port}`
}

const fetchers = {
  cachedFetch: (url) => cachedFetch().bind(undefined, url),
  'a handler that passes fetch on': (url) => cacheHandler(() => fetch(url)).bind(undefined, new Request(url)),
}

describe.each(Object.keys(fetchers))('through %s', (kind) => {
  const OK = 'HTTP/1.1 200 OK\r\ncache-control: max-age=60\r\nconnection: close\r\n'

  test.each([
    ['in chunks', `${OK}transfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n`],
    [
      'in chunks through a proxy',
      `${OK.replace('connection', 'proxy-connection')}transfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n`,
    ],
    ['of a stated length', `${OK}content-length: 9\r\n\r\nhalf`],
    ['with no framing', `${OK}\r\nhalf`],
    ['of HTTP/1.0', 'HTTP/1.0 200 OK\r\ncache-control: max-age=60\r\n\r\nhalf'],
  ])('a cut body %s is not stored', async (_, cut) => {
    const get = fetchers[kind](await rawOrigin(cut, `${OK}content-length: 5\r\n\r\nwhole`))
    const text = async () => (await get()).text()
    await text().catch(() => {})
    expect([await text(), await text()]).toEqual(['whole', 'whole'])
  })

  test.each(['latin1', 'utf8'])('a reason phrase in %s is kept', async (encoding) => {
    const reason = Buffer.from('Trouvé ✓', encoding).toString('latin1').replace('\x13', '')
    const reply = `${OK.replace('OK', reason)}content-length: 1\r\n\r\nx`
    const url = await rawOrigin(reply, reply)
    const { statusText } = await fetch(url)
    const get = fetchers[kind](url)
    for (const status of ['MISS', 'HIT']) {
      const response = await get()
      expect([response.statusText, response.headers.get('x-cache-status'), await response.text()]).toEqual([
        statusText,
        status,
        'x',
      ])
    }
  })
})

// From undici 8 on, such a response is usually one of HTTP/2.
test.runIf(Number.parseInt(process.versions.undici, 10) < 8)(
  'a body with no framing is not stored over TLS either',
  async () => {
    const origin = await rawOrigin(
      ...['half', 'whole'].map((body) => `HTTP/1.0 200 OK\r\ncache-control: max-age=60\r\n\r\n${body}`),
    )
    const get = cachedFetch({
      fetch: async (url) => Object.defineProperty(await fetch(origin), 'url', { value: url }),
    })
    const text = async () => (await get('https://127.0.0.1/')).text()
    expect([await text(), await text()]).toEqual(['half', 'whole'])
  },
)

test("a header that the handler builds around an earlier one is not another request's", async () => {
  const cache = cacheMiddleware({ timeToLive: '1m' })
  const url = await listen((request, response) => {
    response.setHeader('link', `</${request.headers['x-user']}>`)
    cache(request, response, () => response.setHeader('link', ['</a.css>', response.getHeader('link')]).end())
  })
  const get = async (user) => {
    const { cache, headers } = await call(url, { headers: { 'x-user': user } })
    return `${cache} ${headers.link}`
  }
  expect([await get('ann'), await get('bob'), await get('ann')]).toEqual([
    'MISS </a.css>, </ann>',
    'MISS </a.css>, </bob>',
    'HIT </a.css>, </ann>',
  ])
})

test('an HTTP/2 GET is not answered for another body, or for another Host', async () => {
  const cache = cacheMiddleware({ timeToLive: '1m' })
  const session = await listenOnHttp2((request, response) =>
    cache(request, response, async () => response.end(`${request.headers.host} ${await request.toArray()}`)),
  )
  const ask = async (host, body) => {
    const stream = session.request(
      { ':path': '/', ':authority': 'a', host },
      { endStream: body === undefined },
    )
    return String(await (body === undefined ? stream : stream.end(body)).toArray())
  }
  const all = [await ask('a'), await ask('b'), await ask('a', 'tea'), await ask('a', 'coffee')]
  expect(all).toEqual(['a ', 'b ', 'a tea', 'a coffee'])
})

test('nor is a GET whose body a Request cannot hold', async () => {
  const handle = cacheHandler((_, body) => new Response(body), { timeToLive: '1m' })
  const ask = async (body) =>
    (await handle(new Request(LOCAL, { headers: { 'content-length': 1 } }), body)).text()
  expect([await ask('a'), await ask('b')]).toEqual(['a', 'b'])
})

test.each([
  ['trailers', (response) => response.write('x') && response.addTrailers({ sum: '1' })],
  [
    "a request's nonce",
    (response) => response.type('html').write(`<script nonce="${response.locals.nonce}">`),
  ],
])('a response with %s is not stored', async (_, write) => {
  let count = 0
  const policy = (_request, response, next) => {
    response.locals.nonce = `n${++count}`
    response.set('content-security-policy', `script-src 'nonce-${response.locals.nonce}'`)
    next()
  }
  const app = express().use(policy, cacheMiddleware({ timeToLive: '1m' }))
  app.get('/data', (_request, response) => response.json([]))
  app.get('/', (_request, response) => {
    write(response)
    response.end()
  })
  const url = await listen(app)
  for (const path of ['/', '/data']) await call(url + path)
  expect((await call(url)).cache).toBe('MISS')
  expect((await call(`${url}/data`)).headers).toMatchObject({
    'x-cache-status': 'HIT',
    'content-security-policy': "script-src 'nonce-n4'",
  })
})

test('a stored response that Node refuses is left to the handler', async () => {
  const errors = []
  const cache = cacheMiddleware({ timeToLive: '1m', onError: (error) => errors.push(error.code) })
  const listener = (request, response) =>
    cache(request, response, () => {
      if (request.httpVersionMajor === 1) response.setHeader('content-language', ['en', 'de'])
      response.end(request.httpVersion)
    })
  await call(await listen(listener), { headers: { host: 'a' } })
  const stream = (await listenOnHttp2(listener)).request({ ':path': '/', ':authority': 'a' })
  expect([String(await stream.toArray()), errors]).toEqual(['2.0', ['ERR_HTTP2_HEADER_SINGLE_VALUE']])
})
