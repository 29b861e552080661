/** For each cache: given its options, the cache behind one shape, `{ get, set, cache }`. */
export const caches = {
  async cezve({ capacity, ttl, weigh, policy }) {
    const { Cache } = await import('../../dist/index.js')
    const builder = Cache.builder().maxCapacity(capacity)
    if (policy) builder.evictionPolicy((await import('../../dist/policies/index.js'))[policy]())
    if (ttl) builder.timeToLive(ttl)
    if (weigh) builder.weigher((_key, value) => weigh(value))
    const cache = builder.build()
    return { cache, get: (key) => cache.get(key), set: (key, value) => cache.insert(key, value) }
  },
  async 'lru-cache'({ capacity, ttl, weigh, entries = capacity, isExact = true }) {
    const { LRUCache } = await import('lru-cache')
    return withGetAndSet(
      new LRUCache({
        max: entries,
        // By default it reuses a clock reading for a millisecond, or for as long as the event loop is blocked.
        ...(ttl && { ttl, ...(isExact && { ttlResolution: 0 }) }),
        ...(weigh && { maxSize: capacity, sizeCalculation: weigh }),
      }),
    )
  },
  async mnemonist({ capacity }) {
    const { LRUMapWithDelete } = await import('mnemonist')
    return withGetAndSet(new LRUMapWithDelete(capacity))
  },
  async 'lru.min'({ capacity }) {
    const { createLRU } = await import('lru.min')
    return withGetAndSet(createLRU({ max: capacity }))
  },
}

/** Other forms of cezve, which must not count as its rivals. */
export const variants = {
  'cezve with costAware': (options) => caches.cezve({ ...options, policy: 'costAware' }),
  async 'cezve/lru-cache'({ capacity, ttl, weigh }) {
    const { LRUCache } = await import('../../dist/lru-cache/index.js')
    const sizes = weigh && { maxSize: capacity, sizeCalculation: weigh }
    return withGetAndSet(new LRUCache({ max: capacity, ttl, ...sizes }))
  },
}

function withGetAndSet(cache) {
  return { cache, get: (key) => cache.get(key), set: (key, value) => cache.set(key, value) }
}

/** For each loading cache: given a capacity and a loader, the function that gets or loads a key. */
export const loadingCaches = {
  async cezve(capacity, load) {
    const { cache } = await caches.cezve({ capacity })
    return (key) => cache.getWith(key, load)
  },
  async 'lru-cache'(capacity, load) {
    const { LRUCache } = await import('lru-cache')
    const cache = new LRUCache({ max: capacity, fetchMethod: load })
    return (key) => cache.fetch(key)
  },
  async 'async-cache-dedupe'(capacity, load) {
    const { createCache } = await import('async-cache-dedupe')
    // It stores nothing without a time to live.
    const cache = createCache({ ttl: 3600, storage: { type: 'memory', options: { size: capacity } } })
    cache.define('load', load)
    return (key) => cache.load(key)
  },
  async 'cache-manager'(capacity, load) {
    const [{ createCache }, { Keyv }, { LRUCache }] = await Promise.all([
      import('cache-manager'),
      import('keyv'),
      import('lru-cache'),
    ])
    // Its fastest bounded form: an LRU as the store, and no serialisation.
    const store = new Keyv({ store: new LRUCache({ max: capacity }) })
    store.serialize = undefined
    store.deserialize = undefined
    const cache = createCache({ stores: [store] })
    return (key) => cache.wrap(key, () => load(key))
  },
}
