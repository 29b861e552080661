import { createServer } from 'node:http'
import { DiskCache } from 'cezve/disk'
import {
  CachePolicy,
  cachedFetch,
  cacheHandler,
  cacheKey,
  cacheMiddleware,
  compressionMiddleware,
  fastifyCache,
  when,
} from 'cezve/http'
import { exportToPrometheus } from 'cezve/metrics'
import { TieredCache } from 'cezve/tiers'
import Fastify from 'fastify'
import { Hono } from 'hono'
import { register } from 'prom-client'

export const dropIn: typeof fetch = cachedFetch({ storage: await DiskCache.open('folder') })
export const tiered = cachedFetch({ storage: TieredCache.builder<Uint8Array>().build() })
await tiered('https://example.com', { cache: 'only-if-cached' })

const cache = cacheMiddleware({
  key: cacheKey().query(['page']).header('accept', { transform: 'lowercase' }),
  cacheResponse: when.status('2xx').and(when.responseHeader('x-draft').not()),
})
createServer((request, response) => {
  new CachePolicy(request, new Response()).satisfies(new Request('https://example.com'))
  compressionMiddleware()(request, response, () => cache(request, response, () => response.end()))
})
exportToPrometheus(cache, register, { name: 'pages' })
cachedFetch({ onError: (_error, { source }) => source === 'store' })
await Fastify().register(fastifyCache, { timeToLive: '1m' })
export const answer: Response = await cacheHandler(new Hono().fetch)(new Request('https://example.com'))

// @ts-expect-error A route shares its cache's storage.
cache.route({ maxMemory: '1 MiB' })
// @ts-expect-error A server's cache is always shared.
cacheMiddleware({ shared: false })
// @ts-expect-error There is no such transform.
cacheKey().header('accept', { transform: 'reverse' })
