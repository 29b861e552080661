import { Cache } from 'cezve'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, test, vi } from 'vitest'
import { manualLoader, range, settle, watch } from '../support/helpers.js'
import { fullMapStore, mapStore } from './map-store.js'
import { fail, setUp } from './set-up.js'

describe.each([
  ['no store', () => TieredCache.builder()],
  ['a plain store', () => TieredCache.builder().store(mapStore())],
  ['two stores', () => TieredCache.builder().store(fullMapStore()).store(mapStore())],
])('with %s', (_, builder) => {
  test('inserts, reads, removes and invalidates', async () => {
    const cache = builder().build()
    for (const value of [0, false, '', null, Number.NaN]) {
      await cache.insert('a', value)
      expect(await cache.getWith('a', fail)).toBe(value)
      expect([await cache.remove('a'), await cache.remove('a')]).toEqual([value, undefined])
    }
    await cache.insert('a', 1, { tags: ['red'] })
    await cache.insert('b', 2)
    await cache.invalidateTag('red')
    expect([await cache.get('a'), await cache.get('b')]).toEqual([undefined, 2])
    await cache.invalidateAll()
    expect(await cache.get('b')).toBeUndefined()
  })

  test('shares one load, and its failure only with tryGetWith', async () => {
    const cache = builder().build()
    const loader = manualLoader()
    const calls = [cache.getWith('a', loader), cache.tryGetWith('a', loader), cache.getWith('a', loader)].map(
      watch,
    )
    await settle()
    const error = new Error('first')
    loader.calls[0].reject(error)
    await settle()
    loader.calls[1].resolve('second')
    await settle()
    expect(calls).toEqual([{ error }, { error }, { value: 'second' }])
    expect(await cache.get('a')).toBe('second')
    expect(cache.stats()).toMatchObject({ loads: 2, loadFailures: 1, coalesced: 2 })
  })

  test('takes undefined from a loader only in optionallyGetWith', async () => {
    const cache = builder().build()
    expect(await cache.optionallyGetWith('a', () => undefined)).toBeUndefined()
    await expect(cache.getWith('a', () => undefined)).rejects.toThrow('optionallyGetWith')
  })

  test('refuses a loader that waits for itself', async () => {
    const cache = builder().build()
    await expect(cache.getWith('a', () => cache.getWith('a', () => 1))).rejects.toThrow('wait for itself')
  })

  test('stores nothing of a load that was aborted or timed out', async () => {
    const cache = builder().loadTimeout(20).build()
    const loader = manualLoader()
    await expect(cache.getWith('a', loader)).rejects.toMatchObject({ name: 'TimeoutError' })
    const controller = new AbortController()
    const leave = () => {
      queueMicrotask(() => controller.abort('left'))
      return settle().then(() => 'late')
    }
    await expect(cache.getWith('b', leave, { signal: controller.signal })).rejects.toBe('left')
    expect(loader.calls[0].context.signal.aborted).toBe(true)
    loader.calls[0].resolve('late')
    await settle()
    expect([await cache.get('a'), await cache.get('b')]).toEqual([undefined, undefined])
  })

  test('loads no key twice in overlapping bulk calls', async () => {
    const cache = builder().build()
    const loader = vi.fn(async (keys) => new Map(keys.map((key) => [key, key === 'none' ? undefined : key])))
    const [first] = await Promise.all([
      cache.getAllWith(['b', 'none', 'a', 'b'], loader),
      cache.getAllWith(['a', 'c'], loader),
      cache.getWith('b', fail),
    ])
    expect([...first.keys()]).toEqual(['b', 'a'])
    expect(loader.mock.calls.flatMap(([keys]) => keys).sort()).toEqual(['a', 'b', 'c', 'none'])
    await expect(cache.getAllWith(['x'], () => ({}))).rejects.toThrow('a Map')
  })
})

test('a promoted value keeps its remaining lifetime and its tags, in every tier', async () => {
  const { cache, store, clock } = setUp((builder) => builder.timeToLive('10s'))
  await cache.insert('a', 1)
  await cache.insert('b', 2, { tags: ['red'], timeToLive: '1h' })
  clock.now += 7000
  const near = fullMapStore()
  const set = vi.spyOn(near, 'set')
  const builder = TieredCache.builder().clock(() => clock.now)
  const other = builder.store(near, { label: 'near' }).store(store).build()
  expect([await other.get('a'), await other.getWith('b', fail)]).toEqual([1, 2])
  expect(set.mock.calls[0][2].timeToLive).toBe(3000)
  clock.now += 2999
  expect(await other.get('a')).toBe(1)
  clock.now += 1
  expect(await other.get('a')).toBeUndefined()
  expect(other.stats()).toMatchObject({
    hits: 3,
    misses: 1,
    tiers: { local: { hits: 1, misses: 3 }, near: { hits: 0, misses: 3 }, store: { hits: 2, misses: 1 } },
  })
  await other.invalidateTag('red')
  expect(await other.get('b')).toBeUndefined()
})

test("the local builder's lifetime limits the local copy alone", async () => {
  const { cache, clock } = setUp((builder) => builder.local(Cache.builder().timeToLive('1s')))
  await cache.insert('a', 1, { timeToLive: '1h' })
  clock.now += 1000
  expect(await cache.get('a')).toBe(1)
  expect(cache.stats().tiers.store.hits).toBe(1)
})

test('a lifetime of 0 removes the old value, and stores no loaded one', async () => {
  const { cache, store } = setUp()
  await cache.insert('a', 1)
  await cache.insert('a', 2, { timeToLive: 0 })
  expect(await cache.getWith('a', () => 3, { timeToLive: 0 })).toBe(3)
  expect([await cache.get('a'), store.entries.size]).toEqual([undefined, 0])
})

test.each([
  ['has expired', 'new', { timeToLive: () => 0 }],
  ['cannot be encoded', { method() {} }, undefined],
])('a refreshed value that %s takes the old one out of the store', async (_, value, options) => {
  const { cache, open, store, clock } = setUp((builder) => builder.refreshAfter('1m'))
  await cache.insert('a', 'old')
  clock.now += 60_000
  expect(await cache.getWith('a', () => value, options)).toBe('old')
  await expect.poll(() => store.entries.size, { timeout: 60_000 }).toBe(0)
  expect(await open().get('a')).toBeUndefined()
})

test('getAllWith asks a store once for 1000 keys, and the loader once for the rest', async () => {
  const { cache, open, store } = setUp()
  const keys = range(2500).map(String)
  const loader = vi.fn((missing) => new Map(missing.map((key) => [key, Number(key)])))
  await cache.getAllWith(keys.slice(2), loader)
  const getMany = vi.spyOn(store, 'getMany')
  expect([...(await open().getAllWith(keys, loader)).values()]).toEqual(range(2500))
  expect(getMany.mock.calls.map(([asked]) => asked.length)).toEqual([1000, 1000, 500])
  expect(loader.mock.calls.slice(1).map(([asked]) => asked)).toEqual([['0', '1']])
})

describe.each([
  ['optionallyGetWith', (cache, load) => cache.optionallyGetWith('a', load)],
  [
    'getAllWith',
    async (cache, load) => (await cache.getAllWith(['a'], () => new Map([['a', load()]]))).get('a'),
  ],
])('refreshAfter, through %s', (_, read) => {
  const refreshing = () => setUp((builder) => builder.refreshAfter('1m').timeToLive('1h'))

  test("goes by the store entry's age, and takes another process's refresh", async () => {
    const { cache, open, clock, errors } = refreshing()
    await cache.insert('a', 'old')
    clock.now += 60_000
    expect(await read(open(), () => 'new')).toBe('old')
    await settle()
    expect(await read(cache, fail)).toBe('old')
    await settle()
    expect([await cache.get('a'), errors]).toEqual(['new', []])
  })

  test('reports the failure of a bulk refresh once', async () => {
    const { cache, clock, errors } = setUp((builder) => builder.refreshAfter(100))
    for (const key of ['a', 'b']) await cache.insert(key, 'old')
    clock.now += 100
    expect((await cache.getAllWith(['a', 'b'], fail)).size).toBe(2)
    await settle()
    expect(errors).toMatchObject([{ source: 'refresh', message: 'no source' }])
  })

  test('keeps the value when it fails, and drops it everywhere when the source has none', async () => {
    const { cache, store, clock, errors } = refreshing()
    await cache.insert('a', 'old')
    clock.now += 60_000
    for (const _ of range(3)) {
      expect(await read(cache, fail)).toBe('old')
      await settle()
    }
    expect(errors).toMatchObject([{ source: 'refresh', key: 'a' }])
    clock.now += 1000
    await read(cache, () => undefined)
    await settle()
    expect([await cache.get('a'), store.entries.size]).toEqual([undefined, 0])
  })
})

describe('staleIfError', () => {
  async function expired(more = (builder) => builder) {
    const fleet = setUp((builder) =>
      more(builder.timeToLive('1m').staleIfError('1m').local(Cache.builder().maxCapacity(0))),
    )
    await fleet.cache.insert('a', 'old', { tags: ['red'] })
    fleet.clock.now += 60_000
    return fleet
  }

  test("gives a store's expired value for a failed load, within its time, and never to get", async () => {
    const { cache, clock, errors } = await expired()
    expect(await cache.get('a')).toBeUndefined()
    expect(await Promise.all([cache.getWith('a', fail), cache.tryGetWith('a', fail)])).toEqual(['old', 'old'])
    expect(errors).toMatchObject([{ source: 'loader' }])
    clock.now += 60_000
    await expect(cache.getWith('a', fail)).rejects.toThrow('no source')
  })

  test('gives it for a load that times out', async () => {
    const { cache } = await expired((builder) => builder.loadTimeout(10))
    expect(await cache.getWith('a', manualLoader())).toBe('old')
  })

  test('does not give a value that was invalidated during the load', async () => {
    const { cache } = await expired()
    await expect(cache.getWith('a', () => cache.invalidateTag('red').then(fail))).rejects.toThrow('no source')
  })
})

test('close waits for writes; afterwards loaders serve and changes reject', async () => {
  const { cache, open, store } = setUp()
  store.close = vi.fn()
  cache.insert('a', 1)
  await Promise.all([cache.close(), cache[Symbol.asyncDispose]()])
  expect(store.close).toHaveBeenCalledOnce()
  expect(await cache.getWith('a', () => 2)).toBe(2)
  await expect(cache.invalidate('a')).rejects.toThrow('closed')
  expect(await open().get('a')).toBe(1)
})

test('bad keys and values reject, and change nothing', async () => {
  const { cache, open } = setUp()
  await cache.insert('a', 1)
  for (const method of ['get', 'insert', 'remove', 'invalidate'])
    await expect(cache[method](7, 1)).rejects.toThrow('key must be a string, but got 7')
  await expect(cache.getWith('k'.repeat(65_537), fail)).rejects.toThrow('at most 65536')
  await expect(cache.getAllWith('abc', fail)).rejects.toThrow('keys must be')
  await expect(cache.insert('a', undefined)).rejects.toThrow('anything but undefined')
  await expect(cache.insert('a', fail)).rejects.toThrow('cannot keep a function')
  await expect(cache.insert('a', 2, { ttl: 1 })).rejects.toThrow('"ttl"')
  expect([await cache.get('a'), await open().get('a')]).toEqual([1, 1])
})

test('arguments after a key are used or refused, and those of map are harmless', async () => {
  const { cache, open } = setUp()
  for (const key of ['a', 'b', 'c', 'd', 'e']) await cache.insert(key, 1, { tags: [key] })
  await cache.invalidate('a', 'b')
  await cache.invalidateTag('c', 'd')
  const reader = open()
  expect(await Promise.all(['a', 'b', 'c', 'd', 'e'].map(reader.get, reader))).toEqual([
    ...Array(4).fill(undefined),
    1,
  ])
  await expect(cache.get('a', { ttl: 1 })).rejects.toThrow('get takes only a key')
  expect([await cache.get('a', () => 2), await reader.get('a')]).toEqual([2, 2])
})

test.each([
  ['local must be a builder', (builder) => builder.local(Cache.builder().build())],
  ['cannot have keyBy', (builder) => builder.local(Cache.builder().keyBy(String))],
  ['store.set must be a function', (builder) => builder.store({ get() {} })],
  ['but got a promise', (builder) => builder.store(Promise.resolve(mapStore()))],
  ['label must be', (builder) => builder.store(mapStore(), { label: 'local' })],
  ['codec.name must be', (builder) => builder.codec({ encode() {}, decode() {} })],
  ['compression must be', (builder) => builder.compression('zip')],
  ['maxValueSize must be', (builder) => builder.maxValueSize(0)],
  ['one argument too many', (builder) => builder.timeToLive(5, 'minutes')],
  ['takes no argument', () => TieredCache.builder({ ttl: 1 })],
  ['takes no argument', (builder) => builder.build(fail)],
  ['shorter than timeToLive', (builder) => builder.timeToLive('1m').refreshAfter('1m')],
])('the builder refuses: %s', (message, configure) => {
  expect(() => configure(TieredCache.builder()).build()).toThrow(message)
})

test("policy() gives the lifetime of every tier, and the local cache's bound", () => {
  const local = Cache.builder().name('near').maxMemory('1 MiB').timeToLive('1s').loadTimeout('2s')
  const builder = TieredCache.builder().local(local)
  expect(builder.build().policy()).toEqual({
    name: 'near',
    maxMemory: 2 ** 20,
    loadTimeout: 2000,
    evictionPolicy: 'tinyLfu',
  })
  expect(builder.name('users').timeToLive('1m').build().policy()).toMatchObject({
    name: 'users',
    timeToLive: 60_000,
  })
})
