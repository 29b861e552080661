import { once } from 'node:events'
import { cacheHandler, cacheMiddleware, fastifyCache } from 'cezve/http'
import express from 'express'
import Fastify from 'fastify'
import { expect, test } from 'vitest'
import { call, FRESH, fakeClock, gate, listen, open, until } from './support.js'

const PASS = { headers: { 'x-pass': '1' } }
const fastifyGuard = (request, reply, done) => (request.headers['x-pass'] ? done() : reply.code(403).send())

test('a Fastify route added before the plugin loaded is not cached, and that is reported once', async () => {
  const errors = []
  const app = Fastify()
  app.register(fastifyCache, { timeToLive: '1m', onError: (error) => errors.push(error.message) })
  app.get('/', { preHandler: fastifyGuard }, async () => 'secret')
  expect((await app.inject({ url: '/', ...PASS })).body).toBe('secret')
  expect((await app.inject('/')).statusCode).toBe(403)
  expect(errors).toEqual([expect.stringContaining('await')])
})

test('a guard that a later Fastify plugin adds to a route comes before the cache', async () => {
  const app = Fastify()
  await app.register(fastifyCache, { timeToLive: '1m' })
  app.addHook('onRoute', (route) => {
    route.preHandler = [route.preHandler ?? [], fastifyGuard].flat()
  })
  app.get('/', async () => 'secret')
  await app.inject({ url: '/', ...PASS })
  expect((await app.inject({ url: '/', ...PASS })).headers['x-cache-status']).toBe('HIT')
  expect((await app.inject('/')).statusCode).toBe(403)
  expect((await app.inject({ url: '/', method: 'HEAD' })).statusCode).toBe(403)
})

test("an outer route does not serve an inner route's entries past the guard between them", async () => {
  const cache = cacheMiddleware()
  const guard = (request, response, next) => (request.headers['x-pass'] ? next() : response.sendStatus(403))
  const secret = (_, response) => response.set(FRESH).send('secret')
  const url = await listen(express().use(cache.route({}), guard, cache.route({}), secret))
  expect([(await call(url, PASS)).cache, (await call(url, PASS)).cache]).toEqual(['MISS', 'HIT'])
  expect((await call(url)).status).toBe(403)
})

test('nor does an outer wrapped handler', async () => {
  const cache = cacheHandler(() => new Response())
  const inner = cache.route(() => new Response('secret', { headers: FRESH }), {})
  const outer = cache.route(
    (request) => (request.headers.has('x-pass') ? inner(request) : new Response(null, { status: 403 })),
    {},
  )
  const request = new Request('http://127.0.0.1/', PASS)
  await (await outer(request)).text()
  expect((await outer(request)).headers.get('x-cache-status')).toBe('HIT')
  expect((await outer(new Request('http://127.0.0.1/'))).status).toBe(403)
})

test.each(['/users/', '/me?user='])('a URL that is rewritten to %s is keyed by its target', async (start) => {
  const rewrite = (request, _, next) => {
    request.url = start + request.headers['x-user']
    next()
  }
  const echo = (request, response) => response.set(FRESH).send(request.url)
  const url = await listen(express().use(rewrite, cacheMiddleware(), echo))
  const get = (user) => call(`${url}/me`, { headers: { 'x-user': user } })
  await get('a')
  expect(await get('b')).toMatchObject({ text: `${start}b` })
  expect(await get('a')).toMatchObject({ text: `${start}a`, cache: 'HIT' })
})

/** `mark` runs as each head leaves, as a session's middleware does. */
async function refreshingApp(mark) {
  const clock = fakeClock()
  const cache = cacheMiddleware({ clock, timeToLive: '1m', staleWhileRevalidate: '1m' })
  const url = await listen((request, response) => {
    const { writeHead } = response
    response.writeHead = (status, headers) => {
      for (const [name, value] of Object.entries(headers ?? {})) response.setHeader(name, value)
      mark(request, response)
      return writeHead.call(response, status)
    }
    cache(request, response, () => response.end(request.headers['x-user']))
  })
  return { cache, clock, get: (user) => call(url, { headers: { 'x-user': user } }) }
}

test('a background refresh keeps the Vary that earlier middleware adds', async () => {
  const { cache, clock, get } = await refreshingApp((_, response) => response.setHeader('vary', 'x-user'))
  await get('a')
  clock.advance(61)
  await get('a')
  await until(() => cache.stats().inserts === 2)
  expect([(await get('b')).text, (await get('a')).cache]).toEqual(['b', 'HIT'])
})

test('a request that earlier middleware marks private refreshes nothing', async () => {
  const { clock, get } = await refreshingApp((request, response) => {
    if (request.headers['x-user'] === 'a') response.setHeader('cache-control', 'private')
  })
  await get('guest')
  clock.advance(61)
  await get('a')
  await until(async () => (await get('guest')).cache === 'HIT')
  expect((await get('guest')).text).toBe('guest')
})

test('a body that the handler ends early because its client left is not stored', async () => {
  const cache = cacheMiddleware()
  const ended = gate()
  const url = await listen((request, response) =>
    cache(request, response, async () => {
      response.writeHead(200, FRESH).write('part')
      request.once('aborted', () => response.end())
      await once(response, 'close')
      ended.release()
    }),
  )
  ;(await open(url)).destroy()
  await ended
  expect(cache.stats().inserts).toBe(0)
})

test("nor is one that a wrapped handler ends on the request's signal", async () => {
  const handle = cacheHandler(({ signal }) => {
    const start = (controller) => {
      controller.enqueue(Buffer.from('part'))
      signal.addEventListener('abort', () => controller.close())
    }
    return new Response(new ReadableStream({ start }), { headers: FRESH })
  })
  const client = new AbortController()
  const request = new Request('http://127.0.0.1/', { signal: client.signal })
  const response = await handle(request)
  client.abort()
  await response.text()
  await new Promise(setImmediate)
  expect([request.signal.aborted, handle.stats().inserts]).toEqual([true, 0])
})

test('the routes of a Fastify plugin under a prefix are cached behind their guards', async () => {
  const app = Fastify()
  app.register(fastifyCache, { timeToLive: '1m' })
  app.register(async (child) => void child.get('/', { preHandler: fastifyGuard }, async () => 'secret'), {
    prefix: '/api',
  })
  for (const url of ['/api', '/api/']) {
    await app.inject({ url, ...PASS })
    expect((await app.inject({ url, ...PASS })).headers['x-cache-status']).toBe('HIT')
    expect((await app.inject(url)).statusCode).toBe(403)
  }
})
