import { SharedCache } from 'cezve/threads'
import { describe, expect, test } from 'vitest'
import { manualLoader, settle, setUp, watch } from '../support/helpers.js'

const next = (_key, { previous }) => `after ${previous}`
const CALLS = {
  getWith: (cache) => cache.getWith('a', next),
  tryGetWith: (cache) => cache.tryGetWith('a', next),
  optionallyGetWith: (cache) => cache.optionallyGetWith('a', next),
  getWithSync: (cache) => cache.getWithSync('a', next),
  orInsertWith: async (cache) => (await cache.entry('a').orInsertWith(next)).value,
  getAllWith: async (cache) => {
    const loader = (keys, { previous }) => new Map(keys.map((key) => [key, `after ${previous?.get(key)}`]))
    return (await cache.getAllWith(['a', 'b'], loader)).get('a')
  },
}
const INVALIDATIONS = {
  invalidate: (cache) => cache.invalidate('a'),
  invalidateAll: (cache) => cache.invalidateAll(),
  invalidateTag: (cache) => cache.invalidateTag('t'),
  invalidateEntriesIf: (cache) => cache.invalidateEntriesIf((key) => key === 'a'),
}

describe.each(Object.entries(CALLS))('%s', (_name, call) => {
  test('has no previous value at first, and the old one after expiry', async () => {
    const { cache, clock, removed } = setUp((builder) => builder.timeToLive(10))
    expect(await call(cache)).toBe('after undefined')
    clock.now = 10
    expect(await call(cache)).toBe('after after undefined')
    expect(removed).toContainEqual(['a', 'after undefined', 'expired'])
  })

  test('has the present value during a refresh', async () => {
    const { cache, clock } = setUp((builder) => builder.refreshAfter(10))
    cache.insert('a', 'old')
    clock.now = 10
    expect(await call(cache)).toBe('old')
    await settle()
    expect(cache.get('a')).toBe('after old')
  })
})

test('an expired value is there for as long as staleIfError keeps it', async () => {
  const { cache, clock } = setUp((builder) => builder.timeToLive(10).staleIfError(100))
  for (const [wait, expected] of [
    [50, 'after old'],
    [110, 'after undefined'],
  ]) {
    cache.insert('a', 'old')
    clock.now += wait
    cache.runPendingTasks()
    expect(await cache.getWith('a', next)).toBe(expected)
  }
})

describe.each(Object.entries(INVALIDATIONS))('after %s', (_name, invalidate) => {
  test.each([5, 20])('at time %d, there is no previous value', async (time) => {
    const { cache, clock } = setUp((builder) => builder.timeToLive(10).staleIfError(100))
    // So many that the invalidation leaves most of them for later.
    for (let i = 0; i < 500; i++) cache.insert(i === 250 ? 'a' : i, 'old', { tags: ['t'] })
    clock.now = time
    invalidate(cache)
    clock.now = 30
    expect(await cache.getWith('a', next)).toBe('after undefined')
  })

  test('a waiter that takes over gets none, and the running loader keeps its own', async () => {
    const { cache, clock } = setUp((builder) => builder.timeToLive(10))
    cache.insert('a', 'old', { tags: ['t'] })
    clock.now = 10
    const loader = manualLoader()
    watch(cache.getWith('a', loader))
    const second = cache.getWith('a', next)
    invalidate(cache)
    expect(loader.calls[0].context.previous).toBe('old')
    loader.calls[0].reject(new Error('down'))
    expect(await second).toBe('after undefined')
  })
})

test('a context with a previous value still serves as the options of another call', async () => {
  const { cache, clock } = setUp((builder) => builder.timeToLive(10))
  cache.insert('a', 'old')
  clock.now = 10
  const loader = (_key, context) => cache.getWith('b', () => context.previous, context)
  expect(await cache.getWith('a', loader)).toBe('old')
})

test('a SharedCache gives a copy of the expired value, but not after an invalidation', async () => {
  let now = 0
  const cache = SharedCache.builder()
    .maxMemory('64 KiB')
    .timeToLive(10)
    .clock(() => now)
    .build()
  const got = []
  for (const act of [() => {}, INVALIDATIONS.invalidate, INVALIDATIONS.invalidateAll]) {
    cache.insert('a', ['old'])
    now += 10
    act(cache)
    got.push(await cache.getWith('a', next))
  }
  expect(got).toEqual(['after old', 'after undefined', 'after undefined'])
})

test('each of several keys that expired together has its previous value', async () => {
  const { cache, clock } = setUp((builder) => builder.timeToLive(10))
  for (const key of 'abc') cache.insert(key, `old ${key}`)
  clock.now = 20
  const values = await cache.getAllWith(['a', 'b', 'c'], (_keys, { previous }) => previous)
  expect([...values.values()]).toEqual(['old a', 'old b', 'old c'])
})
