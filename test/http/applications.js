// Applications for the differential test. Each builder takes a cache's options, or `undefined` for no cache.
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import fastifyCompress from '@fastify/compress'
import fastifyCookie from '@fastify/cookie'
import fastifyCors from '@fastify/cors'
import fastifyHelmet from '@fastify/helmet'
import { getRequestListener } from '@hono/node-server'
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response'
import { cacheHandler, cacheMiddleware, compressionMiddleware, fastifyCache } from 'cezve/http'
import compression from 'compression'
import connect from 'connect'
import cookieSession from 'cookie-session'
import cors from 'cors'
import express from 'express'
import Fastify from 'fastify'
import helmet from 'helmet'
import { Hono } from 'hono'
import { cors as honoCors } from 'hono/cors'
import { secureHeaders } from 'hono/secure-headers'

const LONG = 'caffè '.repeat(300)
const TEXT = { 'content-type': 'text/plain' }
const pieces = () => ['one ', LONG].map((text) => Buffer.from(text))
const friendsOnly = (origin, done) => done(null, origin === 'https://friend.test')
const ODD_HEADERS = {
  'x-empty': '',
  'x-tab': 'a\tb',
  'x-quoted': '"a, b", c',
  'x-latin': 'café',
  constructor: 'x',
}

const personal = (request, response, next) => {
  response.setHeader('x-id', request.headers['x-id'])
  response.setHeader('link', `</${request.headers['x-id']}>; rel=preload`)
  if (request.headers['x-new'])
    response.setHeader('set-cookie', [`visitor=${request.headers['x-id']}`, 'b=2'])
  if (request.headers['x-member']) response.setHeader('cache-control', 'private, no-store')
  next()
}
const session = (request, _, next) => {
  if (request.headers['x-new']) request.session.id = request.headers['x-id']
  next()
}

export const nodeStacks = {
  nothing: () => [],
  'cors, helmet and personal headers': () => [cors({ origin: friendsOnly }), helmet(), personal],
  'a session and compression': () => [
    cookieSession({ signed: false }),
    session,
    compression({ threshold: 0 }),
  ],
  "cors and cezve's compression": () => [cors({ origin: true }), compressionMiddleware()],
}

const nodeRoutes = {
  text: (response) => response.writeHead(200, TEXT).end(LONG),
  bytes: (response) => response.end(new Uint8Array([0, 255, 1])),
  hex: (response) => response.end('00ff', 'hex'),
  latin1: (response) => response.end('café', 'latin1'),
  empty: (response) => response.end(),
  'no-content': (response) => response.writeHead(204).end(),
  stream: (response) => Readable.from(pieces()).pipe(response.writeHead(200, TEXT)),
  missing: (response) => response.writeHead(404, TEXT).end('none'),
  moved: (response) => response.writeHead(301, { location: '/text' }).end(),
  lines: (response) => response.writeHead(200, { 'x-list': ['a', 'b, c'], 'x-number': 7 }).end('x'),
  appends: (response) => {
    response.setHeader('link', [response.getHeader('link') ?? [], '</app.js>'].flat())
    response.setHeader('vary', [response.getHeader('vary') ?? [], 'Accept'].flat().join(', '))
    response.end('x')
  },
  replaces: (response) =>
    response.writeHead(200, { 'x-frame-options': 'DENY', 'x-id': 'fixed', vary: 'Accept' }).end('x'),
  removes: (response) => {
    for (const name of ['x-frame-options', 'content-security-policy', 'x-id']) response.removeHeader(name)
    response.end('x')
  },
  defaults: (response) => {
    for (const name of ['access-control-allow-origin', 'cache-control'])
      if (!response.hasHeader(name)) response.setHeader(name, name === 'cache-control' ? 'max-age=9' : '*')
    response.end('x')
  },
  'odd-with-bytes': (response) => response.writeHead(200, ODD_HEADERS).end(Buffer.from('x')),
  'odd-with-text': (response) => response.writeHead(200, { ...ODD_HEADERS, 'content-length': 1 }).end('x'),
  download: (response) => {
    response.setHeader('content-length', 3)
    response.setHeader('content-disposition', 'attachment; filename="café.pdf"')
    response.end(Buffer.from('pdf'))
  },
}

const http1Routes = {
  reason: (response) => response.writeHead(404, 'Non trouvé').end(Buffer.from('x')),
  'no-reason': (response) => response.writeHead(200, '').end('x'),
}

const expressRoutes = {
  json: (response) => response.json({ text: LONG }),
  buffer: (response) => response.send(Buffer.from(LONG)),
  status: (response) => response.sendStatus(410),
  redirect: (response) => response.redirect(308, '/café'),
  append: (response) => response.append('link', '</a>').append('link', '</b>').vary('Accept').send('x'),
  file: (response) => response.sendFile(fileURLToPath(new URL('support.js', import.meta.url))),
}

const onNode = (create, routes) => (stack, options) => {
  const app = create()
  for (const middleware of nodeStacks[stack]()) app.use(middleware)
  if (options) app.use(cacheMiddleware(options))
  app.use((request, response) => routes[request.url.slice(1)](response))
  return { listener: app, routes: Object.keys(routes) }
}

export const nodeApp = onNode(connect, { ...nodeRoutes, ...http1Routes })
export const http2App = onNode(connect, nodeRoutes)
export const expressApp = onNode(express, {
  appends: nodeRoutes.appends,
  removes: nodeRoutes.removes,
  ...expressRoutes,
})

async function personalHooks(app) {
  await app.register(fastifyCookie)
  app.addHook('onRequest', async ({ headers }, reply) => {
    reply.header('link', `</${headers['x-id']}>`)
    if (headers['x-new']) reply.setCookie('visitor', headers['x-id'])
  })
  app.addHook('onSend', async ({ headers }, reply, payload) => {
    reply.header('x-id', headers['x-id'])
    if (headers['x-member']) reply.header('cache-control', 'private')
    if (typeof payload === 'string')
      reply.header('x-signature', createHash('sha1').update(payload).digest('hex'))
  })
}

export const fastifyStacks = {
  nothing() {},
  async 'cors and helmet'(app) {
    await app.register(fastifyCors, { origin: friendsOnly }).register(fastifyHelmet)
  },
  'cookies and personal headers': personalHooks,
  async 'cookies and compression'(app) {
    await personalHooks(app)
    await app.register(fastifyCompress)
  },
  async 'a hook that rewrites the payload, and compression'(app) {
    app.addHook('onSend', async ({ headers }, _, payload) =>
      typeof payload === 'string' ? `${headers['x-id']}(${payload})` : payload,
    )
    await app.register(fastifyCompress)
  },
}

const fastifyRoutes = {
  json: () => ({ text: LONG }),
  text: () => LONG,
  buffer: () => Buffer.from(LONG),
  view: () => new Uint16Array([1, 2]),
  null: () => null,
  empty: (reply) => reply.send(),
  'no-content': (reply) => reply.code(204).send(),
  stream: (reply) => reply.headers(TEXT).send(Readable.from(pieces(), { objectMode: false })),
  'web-stream': (reply) => reply.headers(TEXT).send(new Blob(pieces()).stream()),
  response: () => new Response(LONG, { status: 203, headers: { ...TEXT, link: '</own>' } }),
  serializer: (reply) =>
    reply
      .type('text/csv')
      .serializer((rows) => `[${rows}]`)
      .send([1, 2]),
  thrown: () => Promise.reject(Object.assign(new Error('gone'), { statusCode: 410 })),
  moved: (reply) => reply.redirect('/text', 301),
  appends: (reply) => reply.header('link', [reply.getHeader('link') ?? [], '</app.js>'].flat()).send('x'),
  replaces: (reply) => reply.headers({ 'x-frame-options': 'DENY', vary: 'Accept' }).send('x'),
  removes: (reply) => reply.removeHeader('x-frame-options').removeHeader('link').send('x'),
  odd: (reply) => reply.headers(ODD_HEADERS).send(Buffer.from('x')),
}

export async function fastifyApp(stack, options) {
  const app = Fastify()
  await fastifyStacks[stack](app)
  if (options) await app.register(fastifyCache, options)
  for (const [name, route] of Object.entries(fastifyRoutes)) app.get(`/${name}`, (_, reply) => route(reply))
  await app.ready()
  return { listener: app.routing, routes: Object.keys(fastifyRoutes) }
}

export const honoStacks = {
  nothing: () => [],
  'cors and secure headers': () => [honoCors({ origin: ['https://friend.test'] }), secureHeaders()],
}

const honoRoutes = {
  json: (c) => c.json({ text: LONG }),
  text: (c) => c.text(LONG),
  html: (c) => c.html('<p>'),
  bare: () => new Response('x'),
  bytes: () => new Response(new Uint8Array([0, 255])),
  'array-buffer': () => new Response(new Uint8Array([0, 255]).buffer),
  blob: () => new Response(new Blob(['x'], { type: 'text/csv' })),
  form: () => new Response(new URLSearchParams({ a: 'é' })),
  stream: () => new Response(ReadableStream.from(pieces()), { headers: TEXT }),
  'text-stream': () => new Response(ReadableStream.from(['one ', 'café']), { headers: TEXT }),
  empty: () => new Response(null),
  'no-content': (c) => c.body(null, 204),
  moved: (c) => c.redirect('/text', 301),
  odd: () => new Response(new Uint8Array(1), { headers: { ...TEXT, 'x-empty': '', 'x-latin': 'café' } }),
  download: () =>
    new Response(new Uint8Array(1), {
      headers: { ...TEXT, 'content-disposition': 'inline; filename="é"', 'content-length': '1' },
    }),
  'uncached-direct': (c) => c.env.outgoing.end('direct') && RESPONSE_ALREADY_SENT,
  'uncached-header': (c) => c.env.outgoing.setHeader('x-direct', '1') && c.text('x'),
}

export function honoApp(stack, options) {
  const app = new Hono()
  for (const middleware of honoStacks[stack]())
    app.use((c, next) => (c.req.path.includes('direct') ? next() : middleware(c, next)))
  for (const [name, route] of Object.entries(honoRoutes)) app.get(`/${name}`, route)
  const listener = getRequestListener(options ? cacheHandler(app.fetch, options) : app.fetch)
  return { listener, routes: Object.keys(honoRoutes) }
}
