// The same application with and without the cache must give the same status, headers and body.
import { once } from 'node:events'
import { Agent } from 'node:http'
import zlib from 'node:zlib'
import { getRequestListener } from '@hono/node-server'
import { cachedFetch } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, onTestFinished, test } from 'vitest'
import * as apps from './applications.js'
import { listen, listenOnHttp2, open } from './support.js'

/** The cache's own headers, and those that frame a body on one connection. */
const IGNORED = [
  'x-cache-status',
  'age',
  'date',
  'connection',
  'keep-alive',
  'transfer-encoding',
  'content-length',
]
const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync }

const VISITORS = [
  {},
  { origin: 'https://friend.test' },
  { 'accept-encoding': 'gzip' },
  { 'x-new': '1' },
  { 'x-member': '1' },
]

function summary(status, reason, lines, bytes) {
  const headers = new Map(lines)
  if (headers.has('content-length')) expect(Number(headers.get('content-length'))).toBe(bytes.length)
  const body = (DECODERS[headers.get('content-encoding')]?.(bytes) ?? bytes).toString('latin1')
  const kept = lines.filter(([name]) => !IGNORED.includes(name)).sort(([a], [b]) => a.localeCompare(b))
  return {
    cache: headers.get('x-cache-status'),
    seen: { status, reason, body, headers: kept.map((line) => line.join(': ')) },
  }
}

const pairsOf = (raw) => raw.flatMap((name, at) => (at % 2 === 0 ? [[name.toLowerCase(), raw[at + 1]]] : []))

async function overHttp1(listener) {
  const url = await listen(listener)
  const agent = new Agent({ keepAlive: true })
  return async (path, headers) => {
    const response = await open(url + path, { agent, headers })
    const bytes = Buffer.concat(await response.toArray())
    return summary(response.statusCode, response.statusMessage, pairsOf(response.rawHeaders), bytes)
  }
}

async function overHttp2(listener) {
  const session = await listenOnHttp2(listener)
  return async (path, headers) => {
    const stream = session.request({ ':path': path, ...headers })
    const [head, , raw] = await once(stream, 'response')
    return summary(head[':status'], '', pairsOf(raw), Buffer.concat(await stream.toArray()))
  }
}

/** `plain` and `cached` each make a request. All visitors come twice, each time with a new request id. */
async function compare(routes, plain, cached, visitors = VISITORS) {
  let id = 0
  for (const route of routes) {
    for (const round of [1, 2]) {
      for (const visitor of visitors) {
        const headers = { ...visitor, 'x-id': `id${++id}` }
        const [expected, { seen, cache }] = [
          await plain(`/${route}`, headers),
          await cached(`/${route}`, headers),
        ]
        const where = `${route}, round ${round}, ${JSON.stringify(visitor)}, ${cache}`
        expect(seen, where).toEqual(expected.seen)
        const isShared = !visitor['x-new'] && !visitor['x-member'] && !route.startsWith('uncached')
        if (round === 2 && isShared) expect(cache, where).toBe('HIT')
      }
    }
  }
}

const adapters = [
  ['node:http', apps.nodeApp, apps.nodeStacks, overHttp1],
  ['HTTP/2', apps.http2App, apps.nodeStacks, overHttp2],
  ['Express', apps.expressApp, apps.nodeStacks, overHttp1],
  ['Fastify', apps.fastifyApp, apps.fastifyStacks, overHttp1],
  ['Hono', apps.honoApp, apps.honoStacks, overHttp1],
]

describe.each(adapters)('on %s', (_, build, stacks, serve) => {
  test.each(Object.keys(stacks))('a hit equals a miss, behind %s', async (stack) => {
    const errors = []
    // Through a record's bytes, so that nothing survives only by being in memory.
    const storage = TieredCache.builder().build()
    const plain = await build(stack, undefined)
    const cached = await build(stack, { storage, timeToLive: '1h', onError: (error) => errors.push(error) })
    await compare(plain.routes, await serve(plain.listener), await serve(cached.listener))
    expect(errors).toEqual([])
  })
})

test.each(['its own', "a server's"])('cachedFetch equals fetch, with %s global Response', async (kind) => {
  getRequestListener(() => {})
  const replacement = Response
  if (kind === 'its own')
    Object.defineProperty(globalThis, 'Response', { value: (await fetch('data:,')).constructor })
  onTestFinished(() => Object.defineProperty(globalThis, 'Response', { value: replacement }))
  const { listener, routes } = apps.nodeApp('a session and compression')
  const url = await listen(listener)
  const through = (fetch) => async (path, headers) => {
    const response = await fetch(url + path, { headers })
    const body = Buffer.from(await response.clone().arrayBuffer()).toString('latin1')
    await response.arrayBuffer()
    const { status, statusText, redirected, type, ok } = response
    const lines = [...response.headers].filter(([name]) => !IGNORED.includes(name))
    const seen = { status, statusText, redirected, type, ok, url: response.url, lines, body }
    return { seen, cache: response.headers.get('x-cache-status') }
  }
  await compare(routes, through(fetch), through(cachedFetch({ timeToLive: '1h' })), [{}])
})
