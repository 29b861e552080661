// The other caches of a service: other key types, policies and options, each contender with those that it has.
import { keyKinds, zipfIds } from './keys.js'

const CAPACITY = 500
const KEYS = 5000
const HOUR = 3_600_000
const ids = zipfIds(KEYS, 10_000)

const objects = Array.from({ length: KEYS }, (_, id) => ({ id }))
const KEY_MAKERS = [
  keyKinds.integers(),
  keyKinds['built strings'](),
  keyKinds.UUIDs(KEYS),
  (id) => objects[id],
  (id) => id + 0.5,
  keyKinds['built long strings'](),
]

/** For each contender: one cache for each of the key makers. */
const makers = {
  async cezve() {
    const { Cache, lru } = await import('../../dist/index.js')
    const { arc, s3Fifo, sieve } = await import('../../dist/policies/index.js')
    const bounded = () => Cache.builder().maxCapacity(CAPACITY)
    return [
      bounded().evictionPolicy(lru()).timeToIdle(HOUR),
      bounded().timeToLive(HOUR),
      Cache.builder().maxMemory('128 KiB'),
      bounded()
        .evictionPolicy(sieve())
        .evictionListener(() => {}),
      bounded()
        .evictionPolicy(s3Fifo())
        .weigher((_key, value) => 1 + (value.id & 3)),
      bounded().evictionPolicy(arc()).keyBy(String),
    ].map((builder) => builder.build().asMap())
  },
  async 'lru-cache'() {
    const { LRUCache } = await import('lru-cache')
    return [
      { ttl: HOUR, updateAgeOnGet: true },
      { ttl: HOUR },
      { maxSize: 2 ** 17, sizeCalculation: () => 256 },
      { dispose: () => {} },
      { maxSize: CAPACITY, sizeCalculation: (value) => 1 + (value.id & 3) },
      {},
    ].map((options) => new LRUCache({ max: CAPACITY, ...options }))
  },
  async mnemonist() {
    const { LRUMapWithDelete } = await import('mnemonist')
    return KEY_MAKERS.map(() => new LRUMapWithDelete(CAPACITY))
  },
  async 'lru.min'() {
    const { createLRU } = await import('lru.min')
    return KEY_MAKERS.map((_, at) => createLRU({ max: CAPACITY, ...(at === 3 && { onEviction: () => {} }) }))
  },
}

/** Gives the function that puts a contender's other caches to work for a moment. */
export async function neighboursOf(contender) {
  const caches = await makers[contender]()
  return () => {
    for (const id of ids) {
      for (const [at, cache] of caches.entries()) {
        const key = KEY_MAKERS[at](id)
        if (cache.get(key) === undefined) cache.set(key, { id })
      }
    }
  }
}
