import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { connect } from 'node:net'
import fastifyCookie from '@fastify/cookie'
import { getRequestListener } from '@hono/node-server'
import { cacheHandler, cacheMiddleware, fastifyCache } from 'cezve/http'
import express from 'express'
import Fastify from 'fastify'
import { describe, expect, onTestFinished, test } from 'vitest'
import { call, fakeClock, gate, listen, listenOnHttp2, until } from './support.js'

const tenant = new AsyncLocalStorage()

async function overHttp1(listener) {
  const url = await listen(listener)
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  return Object.assign(async (path) => (await call(url + path, { agent })).text, { url })
}

async function overHttp2(listener) {
  const session = await listenOnHttp2(listener)
  return async (path) => (await session.request({ ':path': path }).toArray()).join('')
}

function onNode(options, handle) {
  const cache = cacheMiddleware(options)
  const listener = (request, response) =>
    cache(request, response, async () => response.end(await handle(request, response)))
  return { cache, listener }
}

// `handle` gets Node's request and response, and gives the body.
const adapters = {
  'node:http': [onNode, overHttp1],
  'HTTP/2': [onNode, overHttp2],
  Express: [
    (options, handle) => {
      const cache = cacheMiddleware(options)
      const route = async (request, response) => response.send(await handle(request, response))
      return { cache, listener: express().use(cache, route) }
    },
    overHttp1,
  ],
  Fastify: [
    async (options, handle) => {
      const app = Fastify()
      await app.register(fastifyCookie).register(fastifyCache, options)
      await app.get('*', (request, reply) => handle(request.raw, reply.raw)).ready()
      return { cache: app.httpCache, listener: app.routing }
    },
    overHttp1,
  ],
  '@hono/node-server': [
    (options, handle) => {
      const route = async (_, { incoming, outgoing }) => new Response(await handle(incoming, outgoing))
      const cache = cacheHandler(route, options)
      return { cache, listener: getRequestListener(cache, { overrideGlobalObjects: false }) }
    },
    overHttp1,
  ],
}

describe.each(Object.keys(adapters))('a background refresh on %s', (name) => {
  /** Stores `old` for /a and /b, and lets it turn stale. `handle` answers from then on. */
  async function setUp(handle) {
    const [build, serve] = adapters[name]
    const clock = fakeClock()
    let isWarm = false
    const options = { clock, timeToLive: '1m', staleWhileRevalidate: '1h', onError() {} }
    const { cache, listener } = await build(options, (...values) => (isWarm ? handle(...values) : 'old'))
    const get = await serve((request, response) => tenant.run(request.url, listener, request, response))
    await get('/a')
    await get('/b')
    isWarm = true
    clock.advance(61)
    return { get, stored: (count) => until(() => cache.stats().inserts === 2 + count) }
  }

  test("has its request's async context", async () => {
    const { get, stored } = await setUp(() => `for ${tenant.getStore()}`)
    if (get.url === undefined) await Promise.all([get('/a'), get('/b')])
    else {
      const { host, port } = new URL(get.url)
      const socket = connect(port, '127.0.0.1').resume()
      onTestFinished(() => socket.destroy())
      socket.write(['/a', '/b'].map((path) => `GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`).join(''))
    }
    await stored(2)
    expect([await get('/a'), await get('/b')]).toEqual(['for /a', 'for /b'])
  })

  test('has a request stream that ends and closes, and knows its peer', async () => {
    const closed = gate()
    const { get, stored } = await setUp(async (request) => {
      const state = `${request.socket.remoteAddress} ${request.destroyed} ${request.socket.destroyed}`
      request.on('close', closed.release)
      await once(request.resume(), 'end')
      return state
    })
    expect(await get('/a')).toBe('old')
    await Promise.all([stored(1), closed])
    expect(await get('/a')).toBe('127.0.0.1 false false')
  })

  test('cannot reach the connection, which carries another request', async () => {
    const [started, done] = [gate(), gate()]
    const { get } = await setUp(async (request, response) => {
      if (request.url === '/other') {
        started.release()
        await done
        return 'other'
      }
      await started
      request.socket.write('stray')
      for (const part of [response.socket, request.socket, request.stream, request]) part?.destroy()
      setImmediate(done.release)
      return 'lost'
    })
    expect([await get('/a'), await get('/other')]).toEqual(['old', 'other'])
  })
})

test("a fetch handler's refresh has a request of its own, which outlives the client's", async () => {
  class Marked extends Request {}
  const clock = fakeClock()
  const seen = []
  const handle = cacheHandler((request) => new Response(`${seen.push(request)}`), {
    clock,
    timeToLive: '1m',
    staleWhileRevalidate: '1h',
  })
  await (await handle(new Request('http://127.0.0.1/'))).text()
  clock.advance(61)
  const client = new AbortController()
  const request = new Marked('http://127.0.0.1/', { signal: client.signal, headers: { range: 'bytes=0-' } })
  await handle(Object.assign(request, { user: 'ann' }))
  client.abort()
  await until(() => handle.stats().inserts === 2)
  expect(seen[1]).toBeInstanceOf(Marked)
  expect([seen[1].user, seen[1].headers.has('range'), request.headers.has('range')]).toEqual([
    'ann',
    false,
    true,
  ])
})
