import { Cache, lru, tinyLfu } from 'cezve'
import { describe, expect, test } from 'vitest'
import { range, seededRandom, setUp } from '../support/helpers.js'

function hitRatio(cache, keys) {
  let hits = 0
  for (const key of keys) {
    if (cache.get(key) === undefined) cache.insert(key, 1)
    else hits++
  }
  return hits / keys.length
}

const repeat = (times, keys) => range(times).flatMap(() => keys)

describe.each([tinyLfu(), lru()])('$name', (policy) => {
  const weighted = (capacity) =>
    setUp((builder) =>
      builder
        .evictionPolicy(policy)
        .maxCapacity(capacity)
        .weigher((_key, weight) => weight),
    )

  test('is within its bound after every write, and the written entry is readable', () => {
    const { cache } = weighted(10_000)
    const random = seededRandom(1)
    for (let i = 0; i < 50_000; i++) {
      const key = Math.floor(random() * 5000)
      const weight = random() < 0.002 ? Math.ceil(random() * 10_000) : Math.ceil(random() * 5)
      cache.insert(key, weight)
      if (cache.weightedSize() > 10_000 || cache.get(key) !== weight) expect.fail(`after write ${i}`)
    }
    expect(cache.weightedSize()).toBe([...cache.values()].reduce((sum, weight) => sum + weight))
  })

  test('a value heavier than the cache is dropped alone, with the old value of its key', async () => {
    const { cache, removed } = weighted(10)
    cache.insert('a', 3)
    cache.insert('b', 3)
    cache.insert('new', 11)
    cache.insert('b', Infinity)
    expect(await cache.getWith('loaded', async () => 13)).toBe(13)
    expect([...cache]).toEqual([['a', 3]])
    expect(removed).toEqual([
      ['new', 11, 'size'],
      ['b', 3, 'replaced'],
      ['b', Infinity, 'size'],
      ['loaded', 13, 'size'],
    ])
  })

  test('weight 0 is never evicted, until the entry gains weight', () => {
    const { cache } = weighted(10)
    cache.insert('free', 0)
    cache.insert('lightened', 5)
    cache.insert('lightened', 0)
    for (const key of range(1000)) cache.insert(key, 10)
    expect([cache.get('free'), cache.get('lightened')]).toEqual([0, 0])
    cache.insert('free', 1)
    cache.insert('whole', 10)
    expect(cache.get('free')).toBeUndefined()
  })

  test('capacity 0 stores nothing, and loads still coalesce', async () => {
    const { cache } = weighted(0)
    cache.insert('a', 0)
    expect(await Promise.all([cache.getWith('b', () => 1), cache.getWith('b', () => 2)])).toEqual([1, 1])
    expect(cache.isEmpty()).toBe(true)
  })

  test('weights and totals above 2^32 are exact, and fractions leave nothing behind', () => {
    const { cache } = weighted(2 ** 50)
    cache.insert('small', 1)
    cache.insert('large', 2 ** 40 + 1)
    expect(cache.weightedSize()).toBe(2 ** 40 + 2)
    cache.invalidate('large')
    expect(cache.weightedSize()).toBe(1)
    cache.insert('small', 0.1)
    cache.insert('other', 0.2)
    for (const key of ['small', 'other']) cache.invalidate(key)
    expect(cache.weightedSize()).toBe(0)
  })

  test('expired entries make room before live ones do', () => {
    const { cache, clock } = weighted(10)
    cache.insert('live', 5)
    cache.insert('brief', 5, { timeToLive: 5 })
    for (const _ of range(5)) cache.get('brief')
    clock.now = 5
    cache.insert('new', 5)
    expect([...cache.keys()].sort()).toEqual(['live', 'new'])
  })
})

test.each([Number.NaN, -1, '5', undefined, Promise.resolve(1)])(
  'a weight of %s is an error that changes nothing',
  async (weight) => {
    const { cache, removed } = setUp((builder) => builder.weigher((_key, value) => value.weight))
    cache.insert('a', { weight: 1 })
    expect(() => cache.insert('a', { weight })).toThrow(
      "weigher's result must be a number, 0 or more, but got",
    )
    expect(() => cache.insert('a', null)).toThrow(TypeError)
    const waiters = await Promise.allSettled(range(3).map(() => cache.getWith('b', async () => ({ weight }))))
    expect(waiters.map(({ reason }) => reason.message)).toEqual(
      Array(3).fill(expect.stringContaining('weigher')),
    )
    expect([...cache]).toEqual([['a', { weight: 1 }]])
    // Nobody else gets the value that was loaded.
    expect(removed).toEqual([['b', { weight }, 'explicit']])
  },
)

test('lru evicts exactly the entry that was used longest ago, and looking is no use', () => {
  const { cache, removed } = setUp((builder) => builder.maxCapacity(3).evictionPolicy(lru()))
  for (const key of 'abc') cache.insert(key, key)
  cache.get('a')
  cache.peek('b')
  cache.containsKey('b')
  for (const key of 'def') cache.insert(key, key)
  expect(removed.map(([key]) => key)).toEqual(['b', 'c', 'a'])
})

describe('tinyLfu', () => {
  const sized = (capacity) => Cache.builder().maxCapacity(capacity).build()

  test.each([
    ['numbers', range(500)],
    ['objects', range(500).map(() => ({}))],
  ])('popular %s outlast a scan', (_, hot) => {
    const cache = sized(1000)
    hitRatio(cache, repeat(5, hot))
    hitRatio(cache, range(5000, 1e6))
    expect(hitRatio(cache, hot)).toBeGreaterThan(0.95)
  })

  test.each([100, 250, 1000])(
    'a loop over four times a capacity of %d keeps nearly all that fits',
    (capacity) => {
      expect(hitRatio(sized(capacity), repeat(50, range(4 * capacity + 11)))).toBeGreaterThan(0.2)
    },
  )

  test('the hit ratio recovers when popularity shifts', () => {
    const cache = sized(1000)
    hitRatio(cache, repeat(50, range(1000)))
    hitRatio(cache, repeat(40, range(800, 1e6)))
    expect(hitRatio(cache, range(800, 1e6))).toBeGreaterThan(0.95)
  })

  test('the window grows for traffic where only recency counts', () => {
    const random = seededRandom(2)
    const drifting = range(300_000).map((at) => Math.floor(at / 4 - 1500 * random() ** 3))
    const ofLru = hitRatio(Cache.builder().maxCapacity(1000).evictionPolicy(lru()).build(), drifting)
    expect(hitRatio(sized(1000), drifting)).toBeGreaterThan(ofLru - 0.03)
  })

  test('the window finds keys that are read once, long after they were written', () => {
    const writtenThenRead = range(200_000).flatMap((key) => [key, key - 300])
    expect(hitRatio(sized(1000), writtenThenRead)).toBeGreaterThan(0.4)
  })

  test('popularity is kept through invalidateAll', () => {
    const cache = sized(1000)
    const hot = range(100)
    hitRatio(cache, [...range(900, 1e6), ...repeat(12, hot)])
    cache.invalidateAll()
    cache.runPendingTasks()
    hitRatio(cache, [...range(1000, 2e6), ...hot, ...range(100, 3e6)])
    expect(hitRatio(cache, hot)).toBeGreaterThan(0.9)
  })

  test('a heavy entry does not displace many light ones that are together more popular', () => {
    const cache = Cache.builder()
      .maxCapacity(1000)
      .weigher((key) => (key === 'heavy' ? 100 : 1))
      .build()
    hitRatio(cache, [
      ...repeat(3, range(1000)),
      'heavy',
      'heavy',
      'heavy',
      'heavy',
      'heavy',
      ...range(200, 1e6),
    ])
    expect(cache.containsKey('heavy')).toBe(false)
  })
})
