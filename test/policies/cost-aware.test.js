import { createReadStream, readFileSync } from 'node:fs'
import { PassThrough } from 'node:stream'
import { Cache, memoize } from 'cezve'
import { costAware, lru, recordTrace, tinyLfu } from 'cezve/policies'
import { readSnapshot, writeSnapshot } from 'cezve/snapshot'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, test } from 'vitest'
import { coreOf } from '../../dist/core.js'
import { scratchPath } from '../cli/command.js'
import { range, seededRandom, setUp } from '../support/helpers.js'

const withCosts = (configure = (builder) => builder) =>
  setUp((builder) => configure(builder.maxCapacity(100).evictionPolicy(costAware())))

/** One key in five is slow, and all are used alike. So only costs can tell which to keep. */
const isSlow = (id) => id % 5 === 0
const costOf = (id) => (isSlow(id) ? 100 : 1)
const next = seededRandom(1)
const traffic = range(4000).map(() => Math.floor(next() * 400))
const slowShareOf = (ids) => ids.filter(isSlow).length / 80

describe('the slow keys stay, when costs come from', () => {
  const CALLS = {
    getWith: (cache, id, load) => cache.getWith(id, async () => load(id)),
    tryGetWith: (cache, id, load) => cache.tryGetWith(id, async () => load(id), { tags: ['any'] }),
    optionallyGetWith: (cache, id, load) => cache.optionallyGetWith(id, load),
    getWithSync: (cache, id, load) => cache.getWithSync(id, load),
    getAllWith: (cache, id, load) => cache.getAllWith([id], async () => new Map([[id, load(id)]])),
    orInsertWith: (cache, id, load) => cache.entry(id).orInsertWith(load),
    insert: (cache, id) => cache.get(id) ?? cache.insert(id, id, { cost: costOf(id) }),
    "a loading call's option": (cache, id) => cache.getWith(id, () => id, { cost: costOf(id) }),
  }
  const loaderOn = (clock) => (id) => {
    clock.now += costOf(Number(id))
    return id
  }

  test.each(Object.keys(CALLS))('%s', async (call) => {
    const { cache, clock } = withCosts((builder) => builder.coarseClock('1h').timeToLive('1d'))
    for (const id of traffic) await CALLS[call](cache, id, loaderOn(clock))
    expect(slowShareOf([...cache.keys()])).toBeGreaterThan(0.6)
  })

  test('memoize', () => {
    const clock = { now: 0 }
    const builder = Cache.builder().maxCapacity(100).evictionPolicy(costAware())
    const memoized = memoize(
      loaderOn(clock),
      builder.clock(() => clock.now),
    )
    for (const id of traffic) memoized(id)
    expect(slowShareOf([...memoized.cache.keys()])).toBeGreaterThan(0.6)
  })

  test("a TieredCache's loader", async () => {
    const clock = { now: 0 }
    const builder = Cache.builder().maxCapacity(100).evictionPolicy(costAware())
    const cache = TieredCache.builder()
      .local(builder.clock(() => clock.now))
      .build()
    for (const id of traffic) await cache.getWith(String(id), loaderOn(clock))
    const found = await Promise.all(range(400).map((id) => cache.get(String(id))))
    expect(slowShareOf(found.filter(Boolean).map(Number))).toBeGreaterThan(0.6)
  })
})

test('it spends less time loading than the default and LRU', () => {
  const [own, standard, ofLru] = [costAware(), tinyLfu(), lru()].map((policy) => {
    const cache = Cache.builder().maxCapacity(100).evictionPolicy(policy).build()
    const missed = traffic.filter((id) => !cache.get(id) && !cache.insert(id, true, { cost: costOf(id) }))
    return missed.reduce((sum, id) => sum + costOf(id), 0)
  })
  expect(own).toBeLessThan(Math.min(standard, ofLru) / 2)
})

test('of equal costs, it keeps the light entries', () => {
  const { cache } = withCosts((builder) => builder.maxCapacity(600).weigher((id) => (isSlow(id) ? 1 : 10)))
  for (const id of traffic) cache.get(id) ?? cache.insert(id, id, { cost: 5 })
  expect(slowShareOf([...cache.keys()])).toBeGreaterThan(0.7)
})

test('an entry without a cost has the typical one, and an overwrite keeps a cost', () => {
  const { cache } = withCosts()
  for (const id of range(90)) cache.insert(`dear ${id}`, id, { cost: 1000 })
  cache.insert('unknown', 1)
  cache.insert('cheap', 1, { cost: 1 })
  cache.insert('cheap', 2)
  for (const id of range(40)) cache.insert(`middling ${id}`, id, { cost: 50 })
  expect([cache.peek('unknown'), cache.peek('cheap')]).toEqual([1, undefined])
})

test('one freak load does not pin its entry for good', () => {
  const { cache } = withCosts()
  cache.insert('freak', 1, { cost: Number.MAX_VALUE })
  for (const id of range(500)) cache.insert(id, id, { cost: 1 })
  expect(cache.containsKey('freak')).toBe(true)
  for (const id of range(5000, 500)) cache.insert(id, id, { cost: 1 })
  expect(cache.containsKey('freak')).toBe(false)
})

test('entries that all cost 0 rank by their use', () => {
  const { cache } = withCosts()
  for (const id of range(3000)) for (const key of [id % 50, 1000 + id]) cache.getWithSync(key, () => key)
  expect(range(50).filter((id) => cache.containsKey(id)).length).toBeGreaterThan(45)
})

test.each([-1, Number.NaN, Infinity, '5', null])(
  'a cost of %s is an error that changes nothing',
  async (cost) => {
    const { cache } = withCosts()
    const message = 'cost must be a finite number of milliseconds, 0 or more, but got'
    expect(() => cache.insert('a', 1, { cost })).toThrow(message)
    await expect(cache.getWith('a', () => 1, { cost })).rejects.toThrow(message)
    expect(cache.isEmpty()).toBe(true)
  },
)

test('a cache with another policy does not time its loads on its clock', async () => {
  const clock = () => expect.fail('the clock was read')
  expect(
    await Cache.builder()
      .clock(clock)
      .build()
      .getWith(1, () => 'one'),
  ).toBe('one')
})

describe('a snapshot keeps the costs', () => {
  async function survivorsOf(snapshot) {
    const { cache } = withCosts()
    await readSnapshot(cache, snapshot)
    for (const id of range(300, 1000)) cache.insert(id, id, { cost: 5 })
    return [...cache.keys()].filter((id) => id < 100).sort((a, b) => a - b)
  }

  test('through a round trip', async () => {
    const { cache } = withCosts()
    for (const id of range(100)) cache.insert(id, id, { cost: costOf(id) })
    const stream = new PassThrough()
    const [survivors] = await Promise.all([survivorsOf(stream), writeSnapshot(cache, stream)])
    expect(survivors).toEqual(range(100).filter(isSlow))
  })

  test('in the stored format', async () => {
    const fixture = new URL('../snapshot/fixtures/version-1-costs.snapshot', import.meta.url)
    expect(await survivorsOf(createReadStream(fixture))).toEqual(range(100).filter(isSlow))
  })
})

test("a recording has each key's load time, under any policy", async () => {
  const { cache, clock } = setUp()
  const path = scratchPath('trace.txt')
  cache.insert('old', 1)
  const recording = recordTrace(cache, path, { cost: true })
  await cache.getWith('loaded', async () => (clock.now += 12.5))
  cache.get('old')
  cache.get('inserted') ?? cache.insert('inserted', 1, { cost: 3 })
  recording.close()
  expect(readFileSync(path, 'utf8').replace(/[0-9a-f]{16}/g, 'k')).toBe('key cost_ms\nk 12.5\nk -\nk 3\n')
})

test('stats() estimates the load time that hits have saved', async () => {
  const { cache } = setUp()
  expect(cache.stats().savedLoadTime).toBe(0)
  for (const key of 'abaaa') await cache.getWith(key, async () => key)
  const { savedLoadTime, totalLoadTime } = cache.stats()
  expect(totalLoadTime).toBeGreaterThan(0)
  expect(savedLoadTime).toBeCloseTo(totalLoadTime * 1.5)
})

describe('an entry that is pinned by a weight of 0', () => {
  const pinning = () => withCosts((builder) => builder.weigher((_, weight) => weight)).cache
  const survivesUnpinned = (cache) => {
    cache.insert('pinned', 1)
    for (const id of range(1000)) cache.insert(`cheap ${id}`, 1, { cost: 1 })
    return cache.containsKey('pinned')
  }

  test('does not take over the cost of an entry that has left', () => {
    const cache = pinning()
    cache.insert('slow', 1, { cost: 1e6 })
    for (const id of range(50)) cache.insert(id, 1, { cost: 1 })
    cache.invalidate('slow')
    cache.insert('pinned', 0)
    expect(coreOf(cache).engine.door.view('pinned').cost).toBeUndefined()
  })

  test('keeps its cost when the cache shrinks', () => {
    const cache = pinning()
    for (const id of range(1000)) cache.insert(id, 0, { cost: 1 })
    cache.insert('pinned', 0, { cost: 1e6 })
    for (const id of range(1000)) cache.invalidate(id)
    cache.runPendingTasks()
    expect(survivesUnpinned(cache)).toBe(true)
  })
})
