import { getEventListeners, once } from 'node:events'
import { inspect } from 'node:util'
import { Cache, lru } from 'cezve'
import { LRUCache } from 'cezve/lru-cache'
import { exportToPrometheus } from 'cezve/metrics'
import { LRUCache as Original } from 'lru-cache'
import { Registry } from 'prom-client'
import { afterEach, describe, expect, test, vi } from 'vitest'

afterEach(() => vi.useRealTimers())

/** Seeded keys whose popularity falls off as on a web site. */
function* popularKeys(count) {
  for (let state = 1, made = 0; made < count; made++) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    yield Math.floor(20_000 ** (state / 2 ** 32))
  }
}
const sizeCalculation = (_value, key) => 1 + (key % 19)

describe('under the default policy', () => {
  function hitRatioOf(Class, options, onWrite = () => {}) {
    const cache = new Class(options)
    let hits = 0
    for (const key of popularKeys(40_000)) {
      if (cache.get(key) !== undefined) hits++
      else onWrite(cache.set(key, key))
    }
    return hits / 40_000
  }

  test.each([
    { max: 200 },
    { maxSize: 2000, sizeCalculation },
    { max: 200, maxSize: 1e9, sizeCalculation },
    { max: 100_000, maxSize: 2000, sizeCalculation },
    { max: 200, maxSize: 2000, sizeCalculation },
  ])('%o holds, and hits more often than lru-cache', (options) => {
    const { max = Number.POSITIVE_INFINITY, maxSize = 0 } = options
    let overruns = 0
    const ratio = hitRatioOf(LRUCache, options, (cache) => {
      if (cache.size > max || cache.calculatedSize > maxSize) overruns++
    })
    expect(overruns).toBe(0)
    expect(ratio).toBeGreaterThan(hitRatioOf(Original, options) + 0.05)
  })

  test.each([false, true])('stale entries make room first (updateAgeOnGet: %s)', (updateAgeOnGet) => {
    vi.useFakeTimers({ toFake: ['performance'] })
    const evicted = []
    const dispose = (_value, key, reason) => reason === 'evict' && evicted.push(key)
    const cache = new LRUCache({ max: 100, updateAgeOnGet, dispose })
    const ttlOf = (key) => 1 + ((key * 37) % 100)
    const keys = [...Array(100).keys()]
    for (const key of keys) cache.set(key, key, { ttl: ttlOf(key) })
    for (const key of keys.filter((key) => key % 10 === 0)) cache.delete(key)
    for (const key of keys.filter((key) => key % 10 === 0)) cache.set(key, key, { ttl: ttlOf(key) })
    vi.advanceTimersByTime(1)
    for (let round = 0; round < 5; round++) for (const key of keys) cache.get(key)
    vi.advanceTimersByTime(updateAgeOnGet ? 51 : 50)
    for (let key = 100; key < 150; key++) cache.set(key, key)
    expect(evicted.map(ttlOf).sort((a, b) => a - b)).toEqual(keys.slice(1, 51))
  })

  test('more fetches than there is room for all finish', async () => {
    const cache = new LRUCache({ max: 3, fetchMethod: async (key) => key * 2 })
    const keys = [...Array(50).keys()]
    expect(await Promise.all(keys.map((key) => cache.fetch(key)))).toEqual(keys.map((key) => key * 2))
    expect(cache.size).toBe(3)
  })
})

describe('nothing is ignored', () => {
  const membersOf = (cache) => [
    ...Object.keys(cache),
    ...Object.getOwnPropertyNames(Object.getPrototypeOf(cache)),
  ]

  test('every member of lru-cache is there, to work or to throw', () => {
    const cache = new LRUCache({ max: 1 })
    expect(membersOf(new Original({ max: 1 })).filter((name) => !(name in cache))).toEqual([])
  })

  test.each(['pop', 'rkeys', 'rvalues', 'rentries', 'rforEach', 'find', 'dump', 'load'])(
    '%s throws',
    (name) => {
      const cache = new LRUCache({ max: 1, evictionPolicy: lru() })
      expect(() => cache[name]()).toThrow(new RegExp(`have ${name}\\(\\): .*order of recency.*; .+`))
    },
  )

  test.each([
    ...[
      'ttlAutopurge',
      'ttlResolution',
      'perf',
      'updateAgeOnHas',
      'noUpdateTTL',
      'noDisposeOnSet',
      'onInsert',
    ],
    ...['noDeleteOnStaleGet', 'noDeleteOnFetchRejection', 'allowStaleOnFetchRejection', 'ignoreFetchAbort'],
    ...['allowStaleOnFetchAbort', 'staleFetchTimeout', 'backgroundFetchSize', 'start', 'status'],
  ])('%s throws wherever it is given, unless it is off', async (name) => {
    const message = new RegExp(`the option ${name}: .+`)
    const memoMethod = (_key, _old, { options }) => Object.assign(options, { [name]: 1 })
    const cache = new LRUCache({ max: 1, memoMethod, [name]: false })
    expect(() => new LRUCache({ max: 1, [name]: 1 })).toThrow(message)
    for (const method of ['get', 'has', 'peek', 'memo'])
      expect(() => cache[method](1, { [name]: 1 })).toThrow(message)
    expect(() => cache.set(1, 1, { [name]: 1 })).toThrow(message)
    expect(() => cache.memo(1)).toThrow(message)
    await expect(cache.fetch(1, { [name]: 1 })).rejects.toThrow(message)
    if (name in new Original({ max: 1 })) expect(() => Object.assign(cache, { [name]: 1 })).toThrow(message)
    expect(cache.size).toBe(0)
  })

  test('nor is a misspelt option, or a lifetime in the place of the options', () => {
    expect(() => new LRUCache({ max: 1, maxAge: 5 })).toThrow(/but got "maxAge"/)
    expect(() => new LRUCache({ max: 1 }).set('a', 1, 5000)).toThrow(/options must be an object/)
    expect(() => new LRUCache({ max: 1 }).set('a', 1, { ttl: Number.NaN })).toThrow(/ttl must be/)
  })

  test('a fetched value that cannot be stored rejects, warns, and leaves the key free', async () => {
    const cache = new LRUCache({ maxSize: 9, evictionPolicy: lru(), fetchMethod: async () => 'value' })
    const warned = once(process, 'warning')
    await expect(cache.fetch('a')).rejects.toThrow(/size must be/)
    expect((await warned)[0].message).toMatch(/fetchMethod/)
    expect(cache.size).toBe(0)
    expect(await cache.fetch('a', { size: 5 })).toBe('value')
  })

  test('a cache with only a ttl warns that it has no bound', async () => {
    const warned = once(process, 'warning')
    new LRUCache({ ttl: 5 })
    expect((await warned)[0].code).toBe('LRU_CACHE_UNBOUNDED')
  })
})

test.each([
  {},
  { max: -1 },
  { max: 1.5 },
  { max: '5' },
  { max: Number.POSITIVE_INFINITY },
  { maxSize: 0.5 },
  { max: 1, ttl: -1 },
  { max: 1, ttl: Number.NaN },
  { max: 1, sizeCalculation },
  { maxSize: 5, maxEntrySize: 6 },
  { max: 1, fetchMethod: 'url' },
])('%o is a TypeError, as in lru-cache', (options) => {
  expect(() => new Original(options)).toThrow(TypeError)
  expect(() => new LRUCache(options)).toThrow(TypeError)
})

describe.each([
  ['lru-cache', Original],
  ['the adapter', LRUCache],
])('%s', (_name, Class) => {
  test('can be subclassed, and calls no overridden method behind the scenes', async () => {
    class Lowercase extends Class {
      calls = 0
      set(key, value) {
        this.calls++
        return super.set(key.toLowerCase(), value)
      }
    }
    const cache = new Lowercase({ max: 5, fetchMethod: () => 2, memoMethod: () => 3 })
    expect(cache.set('A', 1)).toBe(cache)
    expect([cache.get('a'), await cache.fetch('B'), cache.memo('C'), cache.calls]).toEqual([1, 2, 3, 1])
    expect(`${cache}`).toBe('[object LRUCache]')
    expect(['a', 'b'].map(cache.get, cache)).toEqual([1, undefined])
  })

  test('copies the options of another, and takes changes to its own', () => {
    const first = new Class({ max: 5, ttl: 60_000 })
    first.ttl = 0
    const second = new Class(first).set('a', 1)
    expect([second.max, second.getRemainingTTL('a'), first.size]).toEqual([5, Number.POSITIVE_INFINITY, 0])
  })

  test('lets disposeAfter write, with the cache as `this`', () => {
    function disposeAfter(value, key, reason) {
      if (reason === 'delete') this.set(`old ${key}`, value)
    }
    const cache = new Class({ max: 5, disposeAfter }).set('a', 1).set('b', 2)
    cache.clear()
    expect([...cache.keys()].sort()).toEqual(['old a', 'old b'])
  })

  test('lets dispose write, however many values leave at once', () => {
    const disposed = []
    function dispose(_value, key) {
      this.delete(`about ${key}`)
      disposed.push(key)
    }
    const cache = new Class({ maxSize: 20_000, dispose })
    const keys = [...Array(20_000).keys()]
    for (const key of keys) cache.set(key, key, { size: 1 })
    cache.clear()
    expect(disposed.sort((a, b) => a - b)).toEqual(keys)
  })

  test('gets over a fetch that hangs, once the other entries have come and gone', async () => {
    const answers = []
    const cache = new Class({ max: 5, fetchMethod: () => new Promise((answer) => answers.push(answer)) })
    const hung = cache.fetch('a').catch(() => {})
    for (let key = 0; key < 20; key++) cache.set(key, key)
    const fetched = Promise.all([cache.fetch('a'), cache.fetch('a')])
    expect(answers.length).toBe(2)
    answers[1]('new')
    expect(await fetched).toEqual(['new', 'new'])
    answers[0]('old')
    await hung
    expect(cache.get('a')).toBe('new')
  })

  test('aborts the signal of a fetch that is replaced, and leaves no listener on the caller’s', async () => {
    const signals = []
    const fetchMethod = (_key, _old, { signal }) => new Promise(() => signals.push(signal))
    const cache = new Class({ max: 5, fetchMethod })
    const { signal } = new AbortController()
    const fetched = cache.fetch('a', { signal })
    cache.set('a', 1)
    await expect(fetched).rejects.toThrow('replaced')
    expect([signals[0].aborted, cache.get('a'), getEventListeners(signal, 'abort')]).toEqual([true, 1, []])
    await expect(cache.fetch('b', { signal: AbortSignal.abort('late') })).rejects.toBe('late')
  })

  test('has forceFetch, and fetches with get when there is no fetchMethod', async () => {
    const cache = new Class({ max: 5 }).set('a', 1)
    expect([await cache.forceFetch('a'), await cache.fetch('b')]).toEqual([1, undefined])
    await expect(cache.forceFetch('b')).rejects.toThrow('fetch() returned undefined')
  })
})

test('an error of dispose reaches the caller, after the other values are disposed of', () => {
  const dispose = vi.fn(() => {
    throw new Error('busy')
  })
  const cache = new LRUCache({ max: 5, dispose }).set('a', 1).set('b', 2)
  expect(() => cache.clear()).toThrow('busy')
  expect([dispose.mock.calls.length, cache.size]).toEqual([2, 0])
})

test('asCache() has the statistics, for metrics too, and console.log shows no value', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  const cache = new LRUCache({ max: 2, ttl: 5, fetchMethod: async () => 'secret' })
  await Promise.all([cache.fetch('a'), cache.fetch('a')])
  cache.get('a')
  vi.advanceTimersByTime(6)
  cache.get('a')
  cache.set('b', 'secret').set('b', 'other').set('c', 'secret').set('d', 'secret').delete('d')
  expect(cache.asCache()).toBeInstanceOf(Cache)
  expect(cache.asCache().stats()).toMatchObject({
    hits: 1,
    misses: 3,
    loads: 1,
    coalesced: 1,
    removals: { expired: 1, replaced: 1, size: 1, explicit: 1 },
  })
  expect(inspect(cache)).toBe('LRUCache { max: 2, size: 1, hitRatio: 0.25 }')

  const registry = new Registry()
  exportToPrometheus(cache.asCache(), registry, { name: 'pages' })
  expect(await registry.metrics()).toMatch(/hits.*cache="pages".* 1$/m)
})
