import { tracingChannel } from 'node:diagnostics_channel'
import { inspect } from 'node:util'
import { Cache } from 'cezve'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { manualLoader, settle } from '../support/helpers.js'
import { fullMapStore } from './map-store.js'
import { breakStore, fail, setUp, stall } from './set-up.js'

const RED = { tags: ['red'] }
const byToken = (token) => token.expires_in * 1000

describe('a lifetime that follows from the value', () => {
  const TOKEN = { expires_in: 30 }

  test.each([
    ['the builder', (builder) => builder.timeToLive(byToken), (cache) => cache.getWith('a', () => TOKEN)],
    [
      'the builder, for an insert',
      (builder) => builder.timeToLive(byToken),
      (cache) => cache.insert('a', TOKEN),
    ],
    ['getWith', undefined, (cache) => cache.getWith('a', () => TOKEN, { timeToLive: byToken })],
    [
      'insert',
      undefined,
      (cache) => cache.insert('a', TOKEN, { timeToLive: (_, key) => key === 'a' && '30s' }),
    ],
    [
      'getAllWith',
      undefined,
      (cache) => cache.getAllWith(['a'], () => new Map([['a', TOKEN]]), { timeToLive: byToken }),
    ],
  ])('holds in every tier, from %s', async (_, configure, write) => {
    const { cache, open, store, clock } = setUp(configure)
    const set = vi.spyOn(store, 'set')
    const other = open((builder) => builder)
    await write(cache)
    expect(set.mock.calls[0][2].timeToLive).toBe(30_000)
    clock.now += 29_999
    expect([await cache.get('a'), await other.get('a')]).toEqual([TOKEN, TOKEN])
    clock.now += 1
    expect([await cache.get('a'), await other.get('a')]).toEqual([undefined, undefined])
  })

  test('is worked out again for a refreshed value', async () => {
    const { cache, open, clock } = setUp((builder) => builder.refreshAfter('10s'))
    await cache.getWith('a', () => TOKEN, { timeToLive: byToken })
    clock.now += 10_000
    await cache.getWith('a', () => ({ expires_in: 5 }), { timeToLive: byToken })
    await settle()
    expect(await open().get('a')).toEqual({ expires_in: 5 })
    clock.now += 5000
    expect([await cache.get('a'), await open().get('a')]).toEqual([undefined, undefined])
  })

  test('stores nothing if it is over, and rejects if it is no duration', async () => {
    const { cache, store } = setUp((builder) => builder.timeToLive(byToken))
    expect(await cache.getWith('a', () => ({ expires_in: -1 }))).toEqual({ expires_in: -1 })
    await expect(cache.getWith('a', () => ({}))).rejects.toThrow("timeToLive's result must be a duration")
    await expect(cache.insert('a', 1, { timeToLive: async () => fail() })).rejects.toThrow(
      'but got a promise',
    )
    expect([await cache.get('a'), store.entries.size]).toEqual([undefined, 0])
  })
})

describe.each([
  ['getWith', (cache, see) => cache.getWith('a', (_, { previous }) => see(previous))],
  [
    'getAllWith',
    (cache, see) => cache.getAllWith(['a'], (_, { previous }) => new Map([['a', see(previous?.get('a'))]])),
  ],
])('context.previous in %s', (_, call) => {
  async function previousIn(cache) {
    const see = vi.fn(() => 'new')
    await call(cache, see)
    await settle()
    expect(see).toHaveBeenCalledOnce()
    return see.mock.calls[0][0]
  }

  test.each([
    ['is the value that is refreshed', (builder) => builder.refreshAfter('1m'), false],
    ['is the expired local value', (builder) => builder.timeToLive('1m'), false],
    ["is another process's expired value", (builder) => builder.timeToLive('1m').staleIfError('1h'), true],
  ])('%s', async (_, configure, isElsewhere) => {
    const { cache, open, store, clock } = setUp(configure)
    await cache.insert('a', 'old')
    if (!isElsewhere) store.entries.clear()
    clock.now += 60_000
    expect(await previousIn(isElsewhere ? open() : cache)).toBe('old')
  })

  test.each([
    ['invalidate', (cache) => cache.invalidate('a')],
    ['invalidateTag', (cache) => cache.invalidateTag('red')],
  ])('is undefined after %s, even one that comes while the store is read', async (_, change) => {
    const { cache, store, clock } = setUp((builder) => builder.timeToLive('1m').staleIfError('1h'))
    await cache.insert('a', 'old', RED)
    clock.now += 60_000
    const resume = stall(store, 'get', 'after')
    const seen = previousIn(cache)
    await change(cache)
    resume()
    expect(await seen).toBeUndefined()
  })
})

describe('no value is dropped unseen', () => {
  function listening(configure = (builder) => builder, store = undefined) {
    const dropped = []
    const local = Cache.builder().evictionListener((_, value) => dropped.push(value.id))
    return { dropped, ...setUp((builder) => configure(builder.local(local)), store) }
  }

  async function refreshing(store) {
    const fleet = listening((builder) => builder.refreshAfter('1m'), store)
    const loader = manualLoader()
    await fleet.cache.insert('a', { id: 'old' }, RED)
    fleet.clock.now += 60_000
    await fleet.cache.getWith('a', loader)
    await settle()
    return { ...fleet, refresh: loader.calls[0] }
  }

  test.each([
    ['invalidate', (cache) => cache.invalidate('a')],
    ['invalidateTag', (cache) => cache.invalidateTag('red')],
    ['invalidateAll', (cache) => cache.invalidateAll()],
    ['insert', (cache) => cache.insert('a', { id: 'new' })],
    ['close', (cache) => cache.close()],
  ])('%s aborts a refresh, whose value goes to the listener', async (_, change) => {
    const { cache, dropped, errors, refresh } = await refreshing()
    await change(cache)
    expect(refresh.context.signal.aborted).toBe(true)
    refresh.resolve({ id: 'late' })
    await settle()
    expect([dropped.sort(), errors]).toEqual([expect.arrayContaining(['late']), []])
    expect(dropped.filter((id) => id === 'late')).toHaveLength(1)
  })

  test("a refresh that another process's change has fenced", async () => {
    const lease = { commit: async () => false, release: async () => {} }
    const { dropped, refresh } = await refreshing({ ...fullMapStore(), claim: async () => ({ lease }) })
    refresh.resolve({ id: 'fenced' })
    await settle()
    expect(dropped).toEqual(['fenced'])
  })

  test('a refresh that is invalidated on its way to the store is reported once', async () => {
    const { cache, store, dropped, refresh } = await refreshing()
    const resume = stall(store, 'set', 'before')
    refresh.resolve({ id: 'kept' })
    await settle()
    const invalidation = cache.invalidate('a')
    resume()
    await invalidation
    await settle()
    expect(dropped).toEqual(['old', 'kept'])
  })

  test('a load whose caller has left, a value without a lifetime, and keys that nobody asked for', async () => {
    const { cache, dropped } = listening()
    const [loader, controller] = [manualLoader(), new AbortController()]
    const call = cache.getWith('a', loader, { signal: controller.signal })
    await settle()
    controller.abort('left')
    await expect(call).rejects.toBe('left')
    loader.calls[0].resolve({ id: 'late' })
    await settle()
    await expect(cache.getWith('b', () => ({ id: 'refused' }), { timeToLive: fail })).rejects.toThrow(
      'no source',
    )
    await cache.getAllWith(['c'], () => new Map(['c', 'extra'].map((id) => [id, { id }])))
    expect(dropped).toEqual(['late', 'refused', 'extra'])
  })
})

test('a stack overflow in nested loads rejects the callers, and leaves no key hanging', async () => {
  const cache = TieredCache.builder().build()
  const countDown = (from) => cache.getWith(`${from}`, () => (from === 0 ? 0 : countDown(from - 1)))
  await expect(countDown(20_000)).rejects.toThrow(RangeError)
  for (let from = 20_000; from > 18_000; from--) expect(await cache.getWith(`${from}`, () => from)).toBe(from)
})

test("a failure while another process's change is applied reaches onError, and not the store", async () => {
  const store = { ...fullMapStore(), subscribe: vi.fn() }
  const { cache, clock, errors } = setUp((builder) => builder.timeToLive('1m'), store)
  await cache.insert('a', 1)
  Object.defineProperty(clock, 'now', { get: fail })
  store.subscribe.mock.calls[0][0].onKey('a')
  expect(errors).toMatchObject([{ message: 'no source' }])
})

test('a lost subscription reaches onError, even right after a failed read', async () => {
  const store = { ...fullMapStore(), subscribe: vi.fn() }
  const { cache, errors } = setUp(undefined, store)
  breakStore(store)
  await cache.get('a')
  store.subscribe.mock.calls[0][0].onError(new Error('deaf'))
  expect(errors.map(({ message }) => message.split(': ')[1])).toEqual(['down', 'deaf'])
})

test('retries of a failed invalidation back off, and start afresh when the store says that it is back', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => vi.useRealTimers())
  const store = { ...fullMapStore(), subscribe: vi.fn() }
  const { cache } = setUp(undefined, store)
  const repair = breakStore(store)
  await expect(cache.invalidate('a')).rejects.toThrow('down')
  await vi.advanceTimersByTimeAsync(60_000)
  expect(cache.stats().tiers.store.errors).toBeLessThan(25)
  repair()
  store.subscribe.mock.calls[0][0].onAll()
  await vi.advanceTimersByTimeAsync(250)
  expect(cache.stats().tiers.store.pendingInvalidations).toBe(0)
})

test("the loader is traced, and a store's hit is not", async () => {
  const { cache, open } = setUp((builder) => builder.name('users'))
  const traces = []
  const subscribers = { asyncEnd: (trace) => traces.push(trace) }
  tracingChannel('cezve:load').subscribe(subscribers)
  onTestFinished(() => tracingChannel('cezve:load').unsubscribe(subscribers))
  await cache.getWith('a', async () => 1)
  await open().getWith('a', fail)
  expect(traces).toEqual([{ name: 'users', keys: ['a'], isRefresh: false, result: 1 }])
})

test('a printed cache shows its summary, and no key or value', async () => {
  const { cache } = setUp((builder) => builder.name('users'))
  await cache.insert('secret', 'secret')
  await Promise.all([cache.get('secret'), cache.get('other')])
  expect(inspect(cache)).toBe(
    'TieredCache { name: "users", maxCapacity: 10000, entryCount: 1, hitRatio: 0.5, stores: "store" }',
  )
})
