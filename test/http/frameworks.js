import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { cacheHandler, cacheMiddleware, fastifyCache } from 'cezve/http'
import connect from 'connect'
import express from 'express'
import Fastify from 'fastify'
import { Hono } from 'hono'
import { listen } from './support.js'

// Each starts a real framework behind the cache. `handle({ method, url, headers, text, mark })` gives
// `{ status, headers, body }`, where the body is text or a stream, and `mark` was put on the request before the cache.

const textOf = async (stream) => Buffer.concat(await stream.toArray()).toString()

async function onNode(handle, request, response) {
  const { method, url, headers, mark } = request
  const reply = await handle({
    method,
    url,
    headers,
    mark,
    text: method === 'POST' ? await textOf(request) : '',
  })
  response.writeHead(reply.status, reply.headers)
  if (typeof reply.body === 'string') response.end(reply.body)
  else await pipeline(reply.body, response).catch(() => {})
}

function marking(request, _response, next) {
  request.mark = 'marked'
  next()
}

export const frameworks = {
  async 'node:http'(options, handle) {
    const cache = cacheMiddleware(options)
    const url = await listen((request, response) =>
      marking(request, response, () => cache(request, response, () => onNode(handle, request, response))),
    )
    return { cache, url }
  },

  async Connect(options, handle) {
    const cache = cacheMiddleware(options)
    const app = connect().use(marking).use(cache)
    return { cache, url: await listen(app.use((request, response) => onNode(handle, request, response))) }
  },

  async Express(options, handle) {
    const cache = cacheMiddleware(options)
    const app = express().set('etag', false)
    app.use(marking, cache, express.text({ type: () => true, limit: '1mb' }), async (request, response) => {
      const { method, url, headers, mark, body } = request
      const reply = await handle({ method, url, headers, mark, text: body })
      response.status(reply.status).set(reply.headers)
      if (typeof reply.body === 'string') response.send(reply.body)
      else await pipeline(reply.body, response).catch(() => {})
    })
    return { cache, url: await listen(app) }
  },

  async Fastify(options, handle) {
    const app = Fastify()
    app.addHook('onRequest', marking)
    await app.register(fastifyCache, options)
    app.all('*', async ({ method, url, headers, mark, body }, response) => {
      const reply = await handle({ method, url, headers, mark, text: body })
      return response.code(reply.status).headers(reply.headers).send(reply.body)
    })
    await app.ready()
    return { cache: app.httpCache, url: await listen(app.routing) }
  },

  async Hono(options, handle) {
    const app = new Hono().all('*', async ({ req, env }) => {
      const { method, url } = req
      const { body, ...init } = await handle({
        method,
        url,
        headers: req.header(),
        mark: env.mark,
        text: await req.text(),
      })
      if (init.status === 304) return new Response(null, init)
      return new Response(typeof body === 'string' ? body : ReadableStream.from(body), init)
    })
    const cache = cacheHandler(app.fetch, options)
    return { cache, url: await listenToFetch((request) => cache(request, { mark: 'marked' })) }
  },
}

export function listenToFetch(handler) {
  return listen(async (request, response) => {
    const { method, headers } = request
    const body = method === 'POST' ? await textOf(request) : undefined
    const reply = await handler(
      new Request(`http://${headers.host}${request.url}`, { method, headers, body }),
    )
    response.writeHead(reply.status, [...reply.headers].flat())
    await pipeline(reply.body ? Readable.fromWeb(reply.body, { highWaterMark: 1 }) : [], response).catch(
      () => {},
    )
  })
}
