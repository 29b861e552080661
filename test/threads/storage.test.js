import { deepStrictEqual } from 'node:assert'
import { AsyncLocalStorage } from 'node:async_hooks'
import { runInNewContext } from 'node:vm'
import { Cache } from 'cezve'
import { SharedCache } from 'cezve/threads'
import { expect, test } from 'vitest'
import { collect, manualLoader, range, seededRandom } from '../support/helpers.js'
import { small } from './support/threads.js'
import { churn, verify } from './support/values.js'

const json = {
  name: 'json',
  encode: (value) => Buffer.from(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(Buffer.from(bytes)),
}

test('values come back as copies of their own type', () => {
  const cache = small().build()
  const bytes = new Uint8Array([0, 1, 2, 3]).subarray(1, 3)
  const values = [
    bytes,
    Buffer.from('abc'),
    new Uint8Array(0),
    'ÿ',
    'a\udc00\ud800',
    new Map([[1n, new Set([/x/])]]),
  ]
  for (const value of [...values, Buffer.alloc(100_000, 7), 'š'.repeat(50_000)]) {
    cache.insert('k', value)
    deepStrictEqual(cache.get('k'), value)
  }
  cache.insert('k', bytes)
  bytes[0] = 9
  cache.get('k')[1] = 9
  expect([...cache.get('k')]).toEqual([1, 2])
})

test('a value that cannot be encoded is an error, and the old value stays', async () => {
  const cache = small().build()
  cache.insert('k', 'old')
  const unfit = { call() {} }
  expect(() => cache.insert('k', unfit)).toThrow(/key "k" cannot be encoded by codec "structured"/)
  expect(() => cache.update('k', () => unfit)).toThrow(/cannot be encoded/)
  await expect(cache.entry('k').andUpsertWith(() => unfit)).rejects.toThrow(/cannot be encoded/)
  await expect(cache.getWith('other', () => unfit)).rejects.toThrow(/cannot be encoded/)
  expect([...cache]).toEqual([['k', 'old']])
  expect(cache.memoryStats().structures.loads).toBe(0)
})

test('attaching needs the same codec and a clock, where the cache has them', () => {
  const clock = () => 0
  const cache = small().codec(json).clock(clock).build()
  cache.insert('k', { at: new Date(0) })
  expect(() => SharedCache.attach(cache.handle, { clock })).toThrow(/codec's name must be "json"/)
  expect(() => SharedCache.attach(cache.handle, { codec: json })).toThrow(/clock must be a function/)
  const same = SharedCache.attach(structuredClone(cache.handle), { codec: json, clock })
  expect(same.get('k')).toEqual({ at: '1970-01-01T00:00:00.000Z' })
})

test.each([
  [() => SharedCache.builder().build(), /needs maxMemory/],
  [() => small(1000), /maxMemory must be a size from 64 KiB to 4 GiB, but got 1000/],
  [() => small().shards(0), /shards must be a whole number/],
  [() => small().shards(9).build(), /shards must be from 1 to 8/],
  [() => small().codec({}), /codec.name/],
  [() => new SharedCache(), /SharedCache.builder/],
  [() => SharedCache.attach(null), /handle must be/],
  [() => SharedCache.attach(JSON.parse(JSON.stringify(small().build().handle))), /handle must be/],
  [() => SharedCache.attach({ ...small().build().handle, format: 'other' }), /one release/],
  [() => small().build().get(1), /key must be a string, but got 1/],
  [() => small().build().entry(1), /key must be a string/],
  [() => small().build().insert('k'.repeat(65_537), 1), /at most 65536/],
  [
    () =>
      small()
        .build()
        .insert('k', 1, { tags: ['a'] }),
    /tags must be left out/,
  ],
  [
    () =>
      small()
        .build()
        .update('k', () => Promise.resolve(1)),
    /andUpsertWith/,
  ],
])('bad input %#', (act, message) => {
  expect(act).toThrow(message)
})

test('update replaces, removes, and lets its function change bytes in place', () => {
  const cache = small().build()
  expect(cache.update('k', () => Buffer.from([1]))).toEqual(Buffer.from([1]))
  cache.update('k', (old) => old.fill(2))
  expect(cache.get('k')).toEqual(Buffer.from([2]))
  cache.update('k', () => undefined)
  expect(cache.containsKey('k')).toBe(false)
  expect(() => cache.update('k', (old = '') => cache.insert('k', old === 'a' ? 'b' : 'a'))).toThrow(
    /not write its key/,
  )
})

test('the space follows as values go from small to large and back', () => {
  const cache = small('1 MiB').build()
  const empty = cache.memoryStats().freeBytes
  for (const [phase, size] of [150, 10_000, 150, 3000].entries()) {
    const keys = range(Math.floor(600_000 / size)).map((n) => `${phase}:${n}`)
    const value = 'x'.repeat(size)
    for (let round = 0; round < 40; round++) {
      // Enough reads that the sketch ages.
      for (const key of keys) if (cache.get(key) === undefined) cache.insert(key, value)
    }
    const held = keys.filter((key) => cache.peek(key) === value).length
    expect(held / keys.length, `values of ${size} bytes`).toBeGreaterThan(0.9)
  }
  cache.invalidateAll()
  const { freeBytes, largestEntryBytes } = cache.memoryStats()
  expect(freeBytes).toBe(empty)
  cache.insert('k', Buffer.alloc(largestEntryBytes - 1))
  expect(cache.weightedSize()).toBe(largestEntryBytes)
})

test('long churn loses no byte and tears no value', () => {
  const cache = small('128 KiB').timeToLive('1h').build()
  const empty = cache.memoryStats().freeBytes
  expect(churn(cache, 1, 40_000)).toBeGreaterThan(1000)
  for (const [key, value] of cache) verify(key, value)
  for (const key of cache.keys()) cache.invalidate(key)
  expect([cache.entryCount(), cache.weightedSize(), cache.memoryStats().freeBytes]).toEqual([0, 0, empty])
})

test.each([100, 5000])('invalidateAll of %i entries frees all but the running loads', async (count) => {
  const cache = small('1 MiB').timeToLive('1h').build()
  const other = SharedCache.attach(cache.handle)
  const empty = cache.memoryStats().freeBytes
  for (const n of range(count)) cache.insert(`old${n}`, 'x'.repeat(150))
  // Long keys make each lease a chain through these holes.
  for (const n of range(count / 2)) cache.invalidate(`old${2 * n}`)
  const keys = range(20).map((n) => `${n}`.padEnd(1 + 50 * n, 'k'))
  const loader = manualLoader()
  const calls = [cache, other].flatMap((each) => keys.map((key) => each.getWith(key, loader)))
  const before = cache.entryCount() + cache.stats().removals.explicit
  cache.invalidateAll()
  expect([cache.entryCount(), cache.weightedSize(), [...cache]]).toEqual([0, 0, []])
  expect(cache.stats().removals.explicit).toBe(before)
  expect(churn(cache, 1, 5000)).toBeGreaterThan(0)
  for (const [at, call] of loader.calls.entries()) call.resolve(keys[at])
  expect(await Promise.all(calls)).toEqual([...keys, ...keys])
  expect(keys.filter((key) => cache.containsKey(key))).toEqual([])
  cache.invalidateAll()
  expect(cache.memoryStats().freeBytes).toBe(empty)
})

test('writes reclaim expired entries, however popular', () => {
  let now = 0
  const cache = small()
    .clock(() => now)
    .build()
  for (const n of range(10_000))
    cache.get(`old${n % 400}`) ?? cache.insert(`old${n % 400}`, 'x'.repeat(500), { timeToLive: 1 })
  now = 1
  for (const n of range(350)) cache.insert(`new${n}`, 'x'.repeat(500))
  expect([...cache.keys()].length).toBeGreaterThan(330)
})

test.each([-50, 0.1, 1.7e12])('runPendingTasks frees just what is due, on a clock from %d', (start) => {
  let now = start
  const cache = small()
    .clock(() => now)
    .build()
  for (const n of range(1000)) cache.insert(`k${n}`, 'x', { timeToLive: 1 + (n % 100) })
  for (const passed of range(101)) {
    now = start + passed
    cache.runPendingTasks()
    expect(cache.entryCount()).toBe(1000 - 10 * passed)
  }
})

test('the hit ratio is near that of a Cache with as many entries', () => {
  const replay = (cache) => {
    const random = seededRandom(1)
    for (let step = 0; step < 60_000; step++) {
      const key = `k${Math.floor(20_000 ** random())}`
      if (cache.get(key) === undefined) cache.insert(key, 'x'.repeat(200))
    }
    return cache
  }
  const shared = replay(small().build())
  const plain = replay(Cache.builder().maxCapacity(shared.entryCount()).build())
  expect(shared.stats().hitRatio).toBeGreaterThan(plain.stats().hitRatio - 0.02)
})

test("a dropped cache's buffer is freed, and so is the async context that it was built in", async () => {
  const storage = new AsyncLocalStorage()
  const held = storage.run({}, () =>
    [small().build().handle.buffer, storage.getStore()].map((any) => new WeakRef(any)),
  )
  await collect()
  expect(held.map((any) => any.deref())).toEqual([undefined, undefined])
})

test('a thread that a vm timeout cuts short can go on using the cache', () => {
  const cache = small('128 KiB').build()
  for (const seed of range(20)) {
    const work = () => churn(cache, seed, 1e8)
    expect(() => runInNewContext('work()', { work }, { timeout: 5 })).toThrow(/timed out/)
  }
  expect(churn(cache, 1, 2000)).toBeGreaterThan(0)
})
