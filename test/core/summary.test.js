import { inspect } from 'node:util'
import { Cache, memoize } from 'cezve'
import { SharedCache } from 'cezve/threads'
import { expect, test } from 'vitest'

function used(cache) {
  cache.insert('secret key', 'secret value')
  for (const key of ['secret key', 'secret key', 'other']) cache.get(key)
  return cache
}

test('console.log shows the name, bound, count and hit ratio, and no key or value', () => {
  const cache = used(Cache.builder().name('users').maxCapacity(123).build())
  const facts = '{ name: "users", maxCapacity: 123, entryCount: 1, hitRatio: 0.667 }'
  expect(inspect(cache, { showHidden: true, depth: null })).toBe(`Cache ${facts}`)
  expect(inspect(cache.asMap())).toBe(`CacheMap ${facts}`)
  expect(inspect(used(SharedCache.builder().name('pages').maxMemory('1 MiB').build()))).toBe(
    'SharedCache { name: "pages", maxMemory: "1 MiB", entryCount: 1, hitRatio: 0.667 }',
  )
})

test('a cache without a bound says so, also as part of a memoized function', () => {
  expect(inspect(memoize(Math.sqrt, Cache.builder()))).toContain(
    'Cache { maxCapacity: Infinity, entryCount: 0, hitRatio: 0 }',
  )
})
