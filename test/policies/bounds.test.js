import { Cache, lru, tinyLfu } from 'cezve'
import { describe, expect, test } from 'vitest'
import { range, seededRandom, setUp } from '../support/helpers.js'
import { validate } from '../support/validate.js'
import { added } from './all.js'

function churn(cache, steps, keyCount, valueFor, seed = 1) {
  const next = seededRandom(seed)
  for (let step = 0; step < steps; step++) {
    const key = Math.floor(next() ** 2 * keyCount)
    if (next() < 0.03) cache.invalidate(key)
    else if (cache.get(key) === undefined || next() < 0.05) cache.insert(key, valueFor(next))
  }
}

describe.each(Object.entries(added))('%s', (name, policy) => {
  test('reports its name', () => {
    expect(setUp((builder) => builder.evictionPolicy(policy())).cache.policy().evictionPolicy).toBe(name)
  })

  test('keeps within a bound that changes, with fractional and zero weights', () => {
    const { cache } = setUp((builder) => builder.weigher((_key, weight) => weight).evictionPolicy(policy()))
    for (const capacity of [Number.POSITIVE_INFINITY, 3000, 20, 1, 500]) {
      cache.setMaxCapacity(capacity)
      churn(cache, 2000, 3000, (next) => (next() < 0.01 ? 0 : next() * 7))
      cache.runPendingTasks()
      validate(cache)
      expect(cache.weightedSize()).toBeLessThanOrEqual(capacity + 1e-6)
    }
    expect(cache.weightedSize()).toBeGreaterThan(450)
  })

  test('fills maxMemory and no more, and gives its tables back when that shrinks', () => {
    const { cache } = setUp((builder) => builder.maxMemory('1 MiB').evictionPolicy(policy()))
    for (const limit of [2 ** 19, 2 ** 15, 2 ** 17]) {
      cache.setMaxMemory(limit)
      churn(cache, 5000, 100_000, (next) => 'x'.repeat(next() * 200))
      expect(cache.memoryStats().totalBytes).toBeLessThanOrEqual(limit)
      expect(cache.memoryStats().totalBytes).toBeGreaterThan(limit * 0.85)
    }
  })

  test('takes no more memory as more keys pass through', () => {
    const { cache } = setUp((builder) => builder.maxCapacity(500).evictionPolicy(policy()))
    churn(cache, 2000, 1e9, () => 1)
    const { overheadBytes } = cache.memoryStats()
    churn(cache, 4000, 1e9, () => 1, 2)
    expect(cache.memoryStats().overheadBytes).toBe(overheadBytes)
  })

  test('evicts in the same order after its slots were compacted', () => {
    const [compacted, untouched] = [0, 2000].map((initialCapacity) => {
      const { cache, removed } = setUp((builder) =>
        builder
          .initialCapacity(initialCapacity)
          .maxCapacity(2000)
          .evictionPolicy(name === 'random' ? policy({ seed: 1 }) : policy()),
      )
      for (const key of range(2000)) cache.insert(key, 1)
      for (const key of range(3000)) cache.get((key * key) % 1999)
      cache.setMaxCapacity(1990)
      for (const key of range(1800)) cache.invalidate(key)
      cache.runPendingTasks()
      const bytes = cache.memoryStats().overheadBytes
      cache.setMaxCapacity(1)
      return { bytes, order: removed.map(([key]) => key) }
    })
    expect(compacted.bytes).toBeLessThan(untouched.bytes / 2)
    expect(compacted.order).toEqual(untouched.order)
  })
})

test.each([100, { max: 100 }])(
  'a policy that is given %j for a bound is refused, unless the cache has one',
  (bound) => {
    for (const policy of [lru, tinyLfu, added.lfu]) {
      const builder = Cache.builder().evictionPolicy(policy(bound))
      expect(() => builder.build()).toThrow(/takes no argument.*maxCapacity/)
      expect(builder.maxCapacity(100).build().policy().maxCapacity).toBe(100)
    }
  },
)

test.each(['arc', 'car', 'clockPro', 'lruK', 's3Fifo', 'twoQueue'])(
  'memoryStats counts the ghosts of %s',
  (name) => {
    const { cache } = setUp((builder) => builder.maxCapacity(1000).evictionPolicy(added[name]()))
    for (const key of range(3000)) cache.insert(key, 1)
    expect(cache.memoryStats().structures.sketch).toBeGreaterThan(500 * 20)
  },
)
