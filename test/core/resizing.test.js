// A large cache resizes a step at a time, and is used between the steps.
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { Cache, lru } from 'cezve'
import { arc, costAware, random, s3Fifo } from 'cezve/policies'
import { readSnapshot, writeSnapshot } from 'cezve/snapshot'
import { afterEach, expect, test, vi } from 'vitest'
import { coreOf } from '../../dist/core.js'
import { range, settle, watch } from '../support/helpers.js'
import { validate } from '../support/validate.js'

afterEach(() => vi.useRealTimers())

const freeBytesOf = (cache) => cache.policy().maxMemory - cache.memoryStats().totalBytes

const SETTINGS = {
  plain: (builder) => builder.maxCapacity(200_000),
  'lifetimes and LRU': (builder) => builder.timeToIdle('1h').evictionPolicy(lru()),
  'weights and S3-FIFO': (builder) =>
    builder
      .maxCapacity(500_000)
      .weigher((_key, value) => 1 + (value & 1))
      .evictionPolicy(s3Fifo()),
  costAware: (builder) => builder.maxCapacity(200_000).evictionPolicy(costAware()),
  maxMemory: (builder) => builder.maxMemory('64 MiB').recordAge(),
}

test.each(Object.keys(SETTINGS))('no entry is lost or revived while it grows and shrinks: %s', (name) => {
  vi.useFakeTimers()
  const cache = SETTINGS[name](Cache.builder()).build()
  const { sizing, slots } = coreOf(cache).engine.table
  const model = new Map()
  const keyOf = (id) => (id & 1 ? id : `key:${id}`)
  let next = 0
  const insert = (options) => {
    cache.insert(keyOf(next), next, options)
    model.set(keyOf(next), next++)
  }
  const remove = (id) => {
    if (cache.remove(keyOf(id)) !== model.get(keyOf(id))) throw new Error(`Key ${id} had a wrong value`)
    model.delete(keyOf(id))
  }
  /** Changes early and late slots, and adds columns, for as long as there are steps. Gives how many it met. */
  const churn = () => {
    let turns = 0
    for (; sizing.hasSteps; turns++) {
      remove((turns * 7919) % next)
      insert(turns === 2 ? { tags: ['late'], timeToLive: '1d' } : undefined)
      if (turns === 3) validate(cache)
    }
    validate(cache)
    expect([...model].filter(([key, value]) => cache.get(key) !== value)).toEqual([])
    expect(cache.entryCount()).toBe(model.size)
    return turns
  }

  while (next < 66_000 && !sizing.hasSteps) insert()
  // Under maxMemory, nothing is allocated before it is known to fit.
  expect(churn() > 3).toBe(name !== 'maxMemory')
  while (next < 70_000) insert()
  const fullBytes = cache.memoryStats().overheadBytes
  expect(slots.capacity).toBeGreaterThan(70_000)

  for (let id = 0; !sizing.hasSteps; id++) remove((id * 7919) % next)
  expect(churn()).toBeGreaterThan(3)
  expect(cache.memoryStats().overheadBytes).toBeLessThan(fullBytes * 0.7)
})

test('a large cache under maxMemory grows in steps, and is within its bound at each', () => {
  const cache = Cache.builder().maxMemory('12 MiB').build()
  const { sizing } = coreOf(cache).engine.table
  let steps = 0
  for (let id = 0; id < 400_000; id++) {
    cache.insert(id, id)
    if (!sizing.hasSteps) continue
    steps++
    expect(freeBytesOf(cache)).toBeGreaterThanOrEqual(0)
  }
  expect(steps).toBeGreaterThan(100)
  expect(cache.entryCount()).toBeGreaterThan(200_000)
  validate(cache)
})

/** A full cache of over 80,000 entries, whose policy counts the entries that are evicted and moved. */
function fullCache(valueFor = (id) => `value ${id}`) {
  const work = { evicted: 0, moved: 0 }
  const create = (entries) => {
    const queues = entries.createQueues(1)
    return {
      onInsert: (slot) => queues.push(0, slot),
      onRemove: (slot) => queues.remove(slot),
      onMove: () => work.moved++,
      evict() {
        const slot = queues.first(0)
        queues.remove(slot)
        work.evicted++
        return slot
      },
    }
  }
  const cache = Cache.builder()
    .maxMemory('12 MiB')
    .memoryCorrection(false)
    .evictionPolicy({ name: 'counting', create })
    .build()
  for (let id = 0; work.evicted === 0; id++) cache.insert(id, valueFor(id))
  return { cache, work }
}

test.each([
  ['new', (id) => -id],
  ['present', (id) => 100_000 + id],
])('when larger values for %s keys leave slots idle, they are given back a few at a time', (_name, keyOf) => {
  const { cache, work } = fullCache()
  const { overheadBytes } = cache.memoryStats()
  let mostMoved = 0
  let id = 1
  for (; cache.entryCount() > 80_000; id++) {
    work.moved = 0
    cache.insert(keyOf(id), new Array(50).fill(id))
    mostMoved = Math.max(mostMoved, work.moved)
    if (freeBytesOf(cache) < 0) throw new Error(`Write ${id} went over the bound`)
  }
  expect(mostMoved).toBeGreaterThan(0)
  expect(mostMoved).toBeLessThan(2000)
  expect(cache.memoryStats().overheadBytes).toBeLessThan(overheadBytes * 0.85)
  expect(cache.get(keyOf(id - 1))).toHaveLength(50)
  validate(cache)
})

test('when values get smaller in a cache whose slots are all in use, the slots grow in steps', () => {
  const { cache } = fullCache((id) => [id, id, id, id])
  const { sizing, slots } = coreOf(cache).engine.table
  let growths = 0
  for (let id = 1; id < 100_000; id++) {
    const { capacity } = slots
    const wasReady = sizing.isGrowing && !sizing.hasSteps
    cache.insert(-id, 1)
    if (slots.capacity <= capacity) continue
    expect(wasReady).toBe(true)
    growths++
  }
  expect(growths).toBeGreaterThan(3)
  validate(cache)
})

test.each([
  ['lifetime', { timeToLive: '1h' }],
  ['tag', { tags: ['first'] }],
])('the column for a first %s in a large, full cache is paid for in batches', (_name, options) => {
  vi.useFakeTimers()
  for (const finish of [(cache) => cache.runPendingTasks(), () => vi.advanceTimersByTime(1000)]) {
    const { cache, work } = fullCache()
    const before = cache.entryCount()
    cache.insert('first', 1, options)
    expect(work.evicted).toBeLessThan(100)
    finish(cache)
    expect(freeBytesOf(cache)).toBeGreaterThanOrEqual(0)
    expect(cache.entryCount()).toBeGreaterThan(before * 0.6)
    expect(cache.get('first')).toBe(1)
    validate(cache)
  }
})

/** Under `maxMemory`, with values that are their own weights. */
const weighed = (megabytes) =>
  Cache.builder()
    .maxMemory(megabytes * 1e6)
    .weigher((_key, bytes) => bytes)
    .evictionPolicy(lru())

test("a listener's writes do not multiply while a new column is paid for", () => {
  const errors = []
  let evicted = 0
  const cache = weighed(8)
    .onError((error) => errors.push(error))
    .evictionListener(() => ++evicted % 10 === 0 && cache.insert(-evicted, 8))
    .build()
  let id = 0
  while (evicted === 0) cache.insert(id++, 8)
  cache.insert(id++, 8, { timeToLive: '1h' })
  cache.insert(id++, 8)
  expect(errors).toEqual([])
  expect(evicted).toBeLessThan(200)
  cache.close()
})

test.each([
  ['a first lifetime', 12, 8, { timeToLive: '1h' }],
  ['larger values', 12.5, 100, undefined],
])('no write does all of a change of index that follows %s', (_name, megabytes, bytes, options) => {
  const cache = weighed(megabytes).build()
  const { index } = coreOf(cache).engine.table
  let id = 0
  while (id < 300_000) cache.insert(id++, 8)
  let changes = 0
  for (; id < 450_000; id++) {
    const { places, successor } = index.table
    const count = cache.entryCount()
    cache.insert(id, bytes, options)
    if (count - cache.entryCount() > 1000) throw new Error(`Write ${id} evicted too much`)
    if (index.table.places === places) continue
    expect(index.table.places === successor?.places).toBe(true)
    changes++
  }
  expect(changes).toBeGreaterThan(0)
  cache.close()
})

test.each([
  [random, '5 MiB'],
  [s3Fifo, '6 MiB'],
  [arc, '7 MiB'],
  [costAware, '8 MiB'],
])('under maxMemory, the slots settle instead of growing and shrinking in turns: %o', (policy, size) => {
  const cache = Cache.builder().maxMemory(size).evictionPolicy(policy()).build()
  const { slots } = coreOf(cache).engine.table
  for (let id = 0; id < 150_000; id++) cache.insert(id, id)
  const { layoutChanges } = slots
  for (let id = 150_000; id < 170_000; id++) cache.insert(id, id)
  expect(slots.layoutChanges).toBe(layoutChanges)
  expect(freeBytesOf(cache)).toBeLessThan(cache.policy().maxMemory / 20)
  validate(cache)
})

test('a growth that did not fit under maxMemory is not prepared again with each write', () => {
  const lengths = []
  const create = () => ({
    byteLength: 0,
    onInsert() {},
    onRemove() {},
    evict() {},
    onResize(length) {
      lengths.push(length)
      this.byteLength = length > 100_000 ? 2 ** 30 : 0
    },
  })
  const cache = Cache.builder().maxMemory('64 MiB').evictionPolicy({ name: 'greedy', create }).build()
  for (let id = 0; id < 98_300; id++) cache.insert(id, id)
  expect(lengths.filter((length) => length > 100_000)).toHaveLength(1)
  expect(cache.entryCount()).toBe(98_300)
})

test('removals in the middle of a growth of the tags stay within maxMemory, and give it all back', () => {
  const cache = Cache.builder().maxMemory('64 MiB').initialCapacity(100_000).build()
  let id = 0
  for (; id < 90_000; id++) cache.insert(id, id, { tags: [`tag ${id}`] })
  const { sizing } = coreOf(cache).engine.table.extras.tags
  for (; !sizing.hasSteps; id++) cache.insert(id, id, { tags: [`tag ${id}`] })
  // A byte for each slot is set aside.
  cache.setMaxMemory(cache.memoryStats().totalBytes + 105_000)
  for (const _turn of range(10)) {
    cache.invalidate(--id)
    expect(freeBytesOf(cache)).toBeGreaterThanOrEqual(0)
  }
  cache.invalidateAll()
  cache.runPendingTasks()
  expect(coreOf(cache).engine.table.extras.tags.tableBytes).toBeLessThan(20_000)
})

test('no weight is lost when the first fraction comes in the middle of a growth', () => {
  for (const step of range(6)) {
    const cache = Cache.builder()
      .maxCapacity(1e9)
      .weigher((_key, weight) => weight)
      .build()
    const { sizing } = coreOf(cache).engine.table
    let id = 0
    while (!sizing.hasSteps || id < 90_000) cache.insert(id++, 2)
    for (const _turn of range(step)) cache.insert(id++, 2)
    cache.insert(0, 0.5)
    while (id < 100_000) cache.insert(id++, 2)
    expect(cache.inspect(0).weight).toBe(0.5)
    cache.invalidate(0)
    expect(cache.weightedSize()).toBe(2 * 99_999)
  }
})

test('every tag is found while the table of tags grows and shrinks', () => {
  const cache = Cache.builder().build()
  for (let id = 0; id < 100_000; id++) cache.insert(id, id, { tags: [`tag ${id}`] })
  const fullBytes = cache.memoryStats().overheadBytes
  for (let id = 0; id < 100_000; id++) if (id % 100 !== 0) cache.invalidateTag(`tag ${id}`)
  cache.runPendingTasks()
  expect([...cache.keys()].sort((a, b) => a - b)).toEqual(range(1000).map((at) => at * 100))
  expect(cache.memoryStats().overheadBytes).toBeLessThan(fullBytes / 20)
})

test('each iteration of a large cache meets the keys that it began with, once, however the cache changes', () => {
  const cache = Cache.builder().build()
  for (let id = 0; id < 40_000; id++) cache.insert(id, id)
  const begin = () => {
    const keys = cache.keys()
    const first = keys.next().value
    return () => [first, ...keys].sort((a, b) => a - b)
  }
  const [finishFirst, finishTwin] = [begin(), begin()]
  for (let id = 1; id < 40_000; id++) if (id % 8 !== 0) cache.invalidate(id)
  cache.insert(-1, 'new')
  cache.insert(39_999, 'back, in another slot')
  const finishSecond = begin()
  cache.runPendingTasks()
  for (let id = 50_000; id < 90_000; id++) cache.insert(id, id)

  const kept = [...range(5000).map((at) => at * 8), 39_999]
  expect(finishFirst()).toEqual(kept)
  expect(finishSecond()).toEqual([-1, ...kept])
  expect(finishTwin()).toEqual(kept)
})

test('the timer finishes a shrink by itself', () => {
  vi.useFakeTimers()
  const cache = Cache.builder().maxCapacity(100_000).build()
  for (let id = 0; id < 100_000; id++) cache.insert(id, id)
  const fullBytes = cache.memoryStats().overheadBytes
  cache.invalidateEntriesIf((id) => id % 10 !== 0)
  vi.runAllTimers()
  validate(cache)
  expect(cache.entryCount()).toBe(10_000)
  expect(cache.memoryStats().overheadBytes).toBeLessThan(fullBytes / 5)
})

test('a cache that is full at its bound prepares no growth', () => {
  const cache = Cache.builder().maxCapacity(70_000).build()
  for (let id = 0; id < 68_000; id++) cache.insert(id, id)
  const { overheadBytes } = cache.memoryStats()
  for (let id = 68_000; id < 80_000; id++) cache.insert(id, id)
  expect(cache.memoryStats().overheadBytes).toBe(overheadBytes)
})

test('a growth that was prepared and never needed is given back, down to initialCapacity', () => {
  const cache = Cache.builder().initialCapacity(70_000).build()
  const { overheadBytes } = cache.memoryStats()
  for (let id = 0; id < 69_990; id++) cache.insert(id, id)
  expect(cache.memoryStats().overheadBytes).toBeGreaterThan(overheadBytes)
  cache.invalidateAll()
  cache.runPendingTasks()
  validate(cache)
  expect(cache.memoryStats().overheadBytes).toBe(overheadBytes)
})

test('a policy hears of each new length once', () => {
  const lengths = []
  const create = () => ({
    onInsert() {},
    onRemove() {},
    evict() {},
    onResize: (length) => lengths.push(length),
  })
  const cache = Cache.builder().evictionPolicy({ name: 'lengths', create }).build()
  for (let id = 0; id < 70_000; id++) cache.insert(id, id)
  expect(lengths.at(-1)).toBeGreaterThan(70_000)
  expect(lengths).toEqual([...new Set(lengths)])
})

test('under maxMemory, a listener can fill the slots while they are being cut', () => {
  vi.useFakeTimers()
  let refill
  const cache = Cache.builder()
    .maxMemory('5 MiB')
    .evictionListener(() => refill?.())
    .build()
  const { sizing, slots } = coreOf(cache).engine.table
  for (let id = 0; id < 100_000; id++) cache.insert(id, id)
  expect(slots.capacity).toBeGreaterThanOrEqual(65_536)
  cache.invalidateAll()
  while (!sizing.hasSteps) vi.advanceTimersToNextTimer()
  const added = range(40, 1e6)
  refill = () => {
    refill = undefined
    // Leaves no room for more slots until the cut is done.
    cache.insert('large', new Uint8Array(freeBytesOf(cache) - 20_000))
    for (const id of added) cache.insert(id, id)
  }
  cache.insert('small', 1)
  cache.invalidate('small')
  expect(added.filter((id) => cache.get(id) !== id)).toEqual([])
  validate(cache)
})

test('the last entries of a snapshot do not set off another growth', async () => {
  const source = Cache.builder().build()
  for (let id = 0; id < 100_000; id++) source.insert(id, id)
  const stream = new PassThrough()
  const [bytes] = await Promise.all([buffer(stream), writeSnapshot(source, stream)])
  const cache = Cache.builder().maxCapacity(1_000_000).build()
  await readSnapshot(cache, Readable.from([bytes]))
  const { sizing, slots } = coreOf(cache).engine.table
  expect([slots.count, sizing.isGrowing]).toEqual([100_000, false])
  expect(slots.capacity).toBeLessThan(102_000)
})

const MEANWHILE = {
  'a lower bound': (cache) => cache.setMaxMemory('1 MiB'),
  'large values': (cache) => {
    for (let id = 1; id <= 40; id++) cache.insert(-id, new Uint8Array(300_000))
  },
  'one value that fills it': (cache) => cache.insert(-1, new Uint8Array(freeBytesOf(cache) - 200_000)),
}

test.each(Object.keys(MEANWHILE))(
  'maxMemory holds while a snapshot makes room and meets %s',
  async (name) => {
    const source = Cache.builder().build()
    for (let id = 0; id < 100_000; id++) source.insert(id, id)
    const stream = new PassThrough()
    const [bytes] = await Promise.all([buffer(stream), writeSnapshot(source, stream)])

    const cache = Cache.builder().maxMemory('10 MiB').build()
    const { sizing } = coreOf(cache).engine.table
    const share = () => cache.memoryStats().totalBytes / cache.policy().maxMemory
    const reading = watch(readSnapshot(cache, Readable.from([bytes])))
    const isOver = () => 'value' in reading || 'error' in reading
    while (!sizing.hasSteps && !isOver()) await settle()
    expect(reading).toEqual({})
    MEANWHILE[name](cache)
    for (; !isOver(); await settle()) expect(share()).toBeLessThanOrEqual(1.01)
    expect(reading.error).toBeUndefined()
    validate(cache)
  },
)
