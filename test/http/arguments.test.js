import { inspect } from 'node:util'
import { cachedFetch, cacheHandler, cacheKey, cacheMiddleware, when } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import { expect, test } from 'vitest'
import { FRESH } from './support.js'

const origin = async () => new Response('secret', { headers: FRESH })
const [A, B] = ['http://127.0.0.1/a', 'http://127.0.0.1/b']
const any = when.method('GET')

test.each([
  () => cacheKey({ header: 'authorization' }),
  () => cacheKey().method('POST'),
  () => cacheKey().version(2),
  () => when.path('/a', '/b'),
  () => when.header('a', '1', '2'),
  () => when.query('a', '1', '2'),
  () => when.body('a', 'b'),
  () => when.request(Boolean, Boolean),
  () => when.response(Boolean, Boolean),
  () => when.responseHeader('a', '1', '2'),
  () => when.responseBody('a', 'b'),
  () => when.not(any, any),
  () => any.and(any, any),
  () => any.or(any, any),
  () => any.not(any),
])('an argument that would be ignored is refused: %s', (make) => {
  expect(make).toThrow(/would be ignored; write /)
})

test('a lifetime in one call is refused', async () => {
  await expect(cachedFetch({ fetch: origin })(A, { timeToLive: '1m' })).rejects.toThrow(
    'cachedFetch({ timeToLive })',
  )
})

test.each([
  (cache) => cache.invalidate('/a', B),
  (cache) => cache.invalidateTag('/a', '/b'),
  (cache) => Promise.all([A, B].map(cache.invalidate)),
  (cache) => Promise.all(['/a', '/b'].map(cache.invalidateTag)),
])('all that is named is invalidated: %s', async (invalidate) => {
  const cacheRequest = ['/a', '/b'].map(when.path).reduce((all, one) => all.or(one))
  const cache = cacheHandler(origin, { cacheRequest, tags: ({ path }) => [path] })
  for (const url of [A, B]) await (await cache(new Request(url))).text()
  expect(cache.entryCount()).toBe(2)
  await invalidate(cache)
  expect(cache.entryCount()).toBe(0)
})

test('console.log shows the bound, the count and the hit ratio', async () => {
  const fetch = cachedFetch({ fetch: origin, maxMemory: '1 MiB' })
  for (const url of [A, A]) await (await fetch(url)).text()
  expect(inspect(fetch)).toBe(
    'CachedFetch { name: "http", maxMemory: "1 MiB", entryCount: 1, hitRatio: 0.5 }',
  )
  expect(inspect(cacheMiddleware({ storage: TieredCache.builder().build() }))).toBe(
    'HttpServerCache { name: "http", storage: true, hitRatio: 0 }',
  )
})
