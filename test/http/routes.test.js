import { once } from 'node:events'
import { Agent } from 'node:http'
import http2 from 'node:http2'
import { fileURLToPath } from 'node:url'
import { gunzipSync } from 'node:zlib'
import { cacheHandler, cacheKey, cacheMiddleware, compressionMiddleware, fastifyCache } from 'cezve/http'
import express from 'express'
import Fastify from 'fastify'
import { expect, onTestFinished, test } from 'vitest'
import { call, FRESH, fakeClock, gate, listen, until } from './support.js'

function counter(headers = FRESH) {
  let count = 0
  return (_request, response) => response.set(headers).send(String(++count))
}

async function twice(url, first, second = first) {
  const results = [await call(url, first), await call(url, second)]
  return results.map(({ cache, text }) => `${cache} ${text}`).join()
}

test('with no lifetime, nothing is stored', async () => {
  const url = await listen(
    express().use(cacheMiddleware(), counter({ 'last-modified': new Date(0).toUTCString() })),
  )
  expect(await twice(url)).toBe('MISS 1,MISS 2')
})

test("the app's cache does not serve a route's entries past the route's guard", async () => {
  const cache = cacheMiddleware({ coalesceTimeout: '1h' })
  const guard = (request, response, next) => (request.headers['x-pass'] ? next() : response.sendStatus(403))
  const url = await listen(
    express()
      .use(cache)
      .get('/', guard, cache.route({ timeToLive: '1m' }), counter()),
  )
  expect(await twice(url, { headers: { 'x-pass': '1' } })).toBe('MISS 1,HIT 1')
  expect((await call(url)).status).toBe(403)
  await cache.invalidate('/')
  expect(await twice(url, { headers: { 'x-pass': '1' } })).toBe('MISS 2,HIT 2')
})

test("one client's no-store does not end the stale period for the others", async () => {
  const clock = fakeClock()
  const url = await listen(express().use(cacheMiddleware({ clock, staleWhileRevalidate: '1m' }), counter()))
  await call(url)
  clock.advance(61)
  expect(await twice(url, { headers: { 'cache-control': 'no-store' } }, {})).toBe('STALE 1,STALE 1')
})

test('mount points do not share entries', async () => {
  const cache = cacheMiddleware()
  const handler = counter()
  const url = await listen(express().use('/a', cache, handler).use('/b', cache, handler))
  expect([await twice(`${url}/a/x`), await twice(`${url}/b/x`)]).toEqual(['MISS 1,HIT 1', 'MISS 2,HIT 2'])
})

test("earlier middleware's headers stay with their request", async () => {
  const echo = (request, response, next) => response.set('x-id', request.headers['x-id']) && next()
  const url = await listen(express().use(echo, cacheMiddleware(), counter()))
  await call(url, { headers: { 'x-id': 'a' } })
  expect(await call(url, { headers: { 'x-id': 'b' } })).toMatchObject({
    cache: 'HIT',
    headers: { 'x-id': 'b' },
  })
})

test.each(['before', 'after'])(
  'a cookie that middleware %s the cache adds at the last moment counts',
  async (place) => {
    const session = (_request, response, next) => {
      const { writeHead } = response
      response.writeHead = (...values) => writeHead.apply(response.setHeader('set-cookie', 'id=1'), values)
      next()
    }
    const stack = place === 'before' ? [session, cacheMiddleware()] : [cacheMiddleware(), session]
    expect(await twice(await listen(express().use(...stack, counter())))).toBe('MISS 1,MISS 2')
  },
)

test('a varying header that later middleware sets is not taken as absent', async () => {
  const identify = (request, _response, next) => Object.assign(request.headers, { 'x-user': 'ann' }) && next()
  const url = await listen(express().use(cacheMiddleware(), identify, counter({ ...FRESH, vary: 'x-user' })))
  expect(await twice(url)).toBe('MISS 1,MISS 2')
})

test("a key that identifies the user reads the framework's request", async () => {
  const identify = (request, _response, next) =>
    Object.assign(request, { user: request.headers.cookie[0] }) && next()
  const key = cacheKey().custom(({ original }) => original.user, { identifiesUser: true })
  const url = await listen(express().use(identify, cacheMiddleware({ key }), counter()))
  const as = (cookie) => ({ headers: { cookie } })
  expect([await twice(url, as('a1'), as('a2')), await twice(url, as('b1'))]).toEqual([
    'MISS 1,HIT 1',
    'MISS 2,HIT 2',
  ])
})

test('a body that a parser has read is keyed as parsed, unless that may be only a part', async () => {
  const consume = (request, _response, next) =>
    request.resume().on('end', () => Object.assign(request, { body: {} }) && next())
  const cache = cacheMiddleware({ methods: ['POST'] })
  const url = await listen(
    express().post('/', express.json(), cache, counter()).post('/form', consume, cache, counter()),
  )
  const post = (body, type = 'application/json') => ({
    method: 'POST',
    body,
    headers: { 'content-type': type },
  })
  expect([await twice(url, post('[1]')), await twice(url, post('[2]'))]).toEqual([
    'MISS 1,HIT 1',
    'MISS 2,HIT 2',
  ])
  expect(await twice(`${url}/form`, post('a', 'multipart/form-data'))).toBe('undefined 1,undefined 2')
})

test.each(['before', 'after'])('compression mounted %s the cache is stored compressed', async (place) => {
  const cache = cacheMiddleware()
  const stack = place === 'before' ? [compressionMiddleware(), cache] : [cache, compressionMiddleware()]
  const body = 'x'.repeat(99_999)
  const url = await listen(express().use(...stack, (_request, response) => response.set(FRESH).send(body)))
  for (const [accepted, status] of [
    ['gzip', 'MISS'],
    ['deflate, gzip', 'HIT'],
  ]) {
    const response = await call(url, { headers: { 'accept-encoding': accepted } })
    expect([response.cache, String(gunzipSync(response.bytes))]).toEqual([status, body])
  }
  expect(cache.weightedSize()).toBeLessThan(9999)
  expect((await call(url)).text).toBe(body)
})

test('a file is refreshed in the background, and loggers hear of each request once', async () => {
  const clock = fakeClock()
  const cache = cacheMiddleware({ clock, timeToLive: '1s', staleWhileRevalidate: '9s' })
  let logged = 0
  const log = (_request, response, next) => response.on('finish', () => logged++) && next()
  const url = await listen(
    express().use(log, cache, express.static(fileURLToPath(new URL('.', import.meta.url)))),
  )
  const { text } = await call(`${url}/support.js`)
  clock.advance(2)
  expect((await call(`${url}/support.js`)).cache).toBe('STALE')
  await until(() => cache.stats().inserts === 2)
  expect(logged).toBe(2)
  expect(await call(`${url}/support.js`)).toMatchObject({ cache: 'HIT', text })
})

test('a handler that throws is covered by staleIfError', async () => {
  const clock = fakeClock()
  const errors = []
  const options = { clock, timeToLive: '1s', staleIfError: '9s', onError: (error) => errors.push(error) }
  let failure
  const work = async () => (failure ? Promise.reject(failure) : 'good')
  const cache = cacheMiddleware(options)
  const url = await listen((request, response) =>
    cache(request, response, async () => response.end(await work())),
  )
  const handler = cacheHandler(async () => new Response(await work()), options)
  const both = async () => [(await call(url)).text, await (await handler(new Request(url))).text()]
  await both()
  failure = new Error('down')
  clock.advance(2)
  expect([await both(), errors]).toEqual([
    ['good', 'good'],
    [failure, failure],
  ])
  clock.advance(9)
  await expect(handler(new Request(url))).rejects.toBe(failure)
})

test('Fastify routes have their own options', async () => {
  const app = Fastify()
  await app.register(fastifyCache, { statusHeader: 'x-cache' })
  let count = 0
  app.addHook('onRequest', async (request, reply) => void reply.header('x-id', request.id))
  app.get('/own', { config: { cache: { timeToLive: '1m' } } }, async () => ({ count: ++count }))
  app.get('/off', { config: { cache: false } }, (_request, reply) =>
    reply.headers(FRESH).send({ count: ++count }),
  )
  const results = []
  for (const url of ['/own', '/own', '/off', '/off']) {
    const { headers, body } = await app.inject(url)
    results.push(`${headers['x-id']} ${headers['x-cache']} ${JSON.parse(body).count}`)
  }
  expect(results).toEqual(['req-1 MISS 1', 'req-2 HIT 1', 'req-3 undefined 2', 'req-4 undefined 3'])
})

test("a Fastify route's own hooks guard its hits", async () => {
  const app = Fastify()
  await app.register(fastifyCache, { timeToLive: '1m' })
  const preHandler = (request, reply, done) => (request.headers['x-pass'] ? done() : reply.code(403).send())
  app.get('/', { preHandler }, async () => 'secret')
  expect((await app.inject({ url: '/', headers: { 'x-pass': '1' } })).body).toBe('secret')
  expect((await app.inject('/')).statusCode).toBe(403)
})

test("a wrapped handler's route is in charge of its responses", async () => {
  let count = 0
  const app = cacheHandler((request) => inner(request))
  const inner = app.route(() => new Response(String(++count), { headers: FRESH }), {
    key: cacheKey().header('a'),
  })
  const get = async (a) => (await app(new Request('http://127.0.0.1/', { headers: { a } }))).text()
  expect([await get(1), await get(2), await get(1)]).toEqual(['1', '2', '1'])
})

test('HTTP/2 keeps authorities apart, and refreshes in the background', async () => {
  const clock = fakeClock()
  const cache = cacheMiddleware({ clock, timeToLive: '1m', staleWhileRevalidate: '1m', compression: true })
  let count = 0
  const server = http2.createServer((request, response) =>
    cache(request, response, () => response.end(String(++count))),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`)
  onTestFinished(() => {
    client.destroy()
    server.close()
  })
  const get = async (authority) =>
    String(await client.request({ ':path': '/', ':authority': authority }).toArray())
  expect([await get('a'), await get('b'), await get('a')]).toEqual(['1', '2', '1'])
  clock.advance(61)
  expect(await get('a')).toBe('1')
  await until(() => cache.stats().inserts === 3)
  expect(await get('a')).toBe('3')
})

test('a redirect to HTTPS is not served over HTTPS', async () => {
  const secured = ({ url }) =>
    url.startsWith('https:') ? new Response() : Response.redirect('https://127.0.0.1/', 301)
  const handler = cacheHandler(secured, { timeToLive: '1m' })
  const statuses = []
  for (const scheme of ['http', 'https', 'http'])
    statuses.push((await handler(new Request(`${scheme}://127.0.0.1/`))).status)
  expect([statuses, handler.stats().hits]).toEqual([[301, 200, 301], 1])
})

test('a connection serves on while its refresh runs, and when that throws', async () => {
  const clock = fakeClock()
  const held = gate()
  const cache = cacheMiddleware({ clock, staleWhileRevalidate: '1m', onError() {} })
  const sockets = new Set()
  let count = 0
  const app = express().set('env', 'test')
  app.use((request, _response, next) => sockets.add(request.socket) && next(), cache)
  app.use(async (_request, response) => {
    if (++count === 2) throw await held
    response.set(FRESH).send(String(count))
  })
  const url = await listen(app)
  const options = { agent: new Agent({ keepAlive: true, maxSockets: 1 }) }
  await call(url, options)
  clock.advance(61)
  expect(await twice(url, options)).toBe('STALE 1,STALE 1')
  held.release(new Error('down'))
  await until(() => cache.stats().errors === 1)
  expect((await call(url, options)).cache).toBe('STALE')
  await until(() => cache.stats().inserts === 2)
  expect([await twice(url, options), sockets.size]).toEqual(['HIT 3,HIT 3', 1])
})
