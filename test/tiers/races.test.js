import { Cache } from 'cezve'
import { TieredCache } from 'cezve/tiers'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { manualLoader, range, seededRandom, settle } from '../support/helpers.js'
import { fullMapStore } from './map-store.js'
import { breakStore, setUp, stall } from './set-up.js'

const RED = { tags: ['red'] }

afterEach(() => vi.useRealTimers())

describe.each([
  ['invalidate', (cache) => cache.invalidate('a'), undefined],
  ['invalidateTag', (cache) => cache.invalidateTag('red'), undefined],
  ['invalidateAll', (cache) => cache.invalidateAll(), undefined],
  ['insert', (cache) => cache.insert('a', 'new'), 'new'],
])('%s', (_, change, left) => {
  test.each(['get', 'optionallyGetWith'])("beats a store's slow reply to %s", async (method) => {
    const { cache: writer, store, clock } = setUp()
    await writer.insert('a', 'old', RED)
    const builder = TieredCache.builder().clock(() => clock.now)
    const cache = builder.store(fullMapStore()).store(store).build()
    const resume = stall(store, 'get', 'after')
    const slow = cache[method]('a', () => undefined)
    await settle()
    await change(cache)
    const later = cache[method]('a', () => undefined)
    resume()
    await slow
    expect([await later, await cache.get('a')]).toEqual([left, left])
  })

  test('beats a running load, whose caller still gets its value', async () => {
    const { cache, open } = setUp()
    const loader = manualLoader()
    const call = cache.getWith('a', loader, RED)
    await settle()
    await change(cache)
    loader.calls[0].resolve('old')
    expect([await call, await cache.get('a'), await open().get('a')]).toEqual(['old', left, left])
  })

  test('keeps a running load out of a store that it failed to reach, where the lease is still good', async () => {
    const lease = { commit: vi.fn(async () => true), release: vi.fn(async () => {}) }
    const store = { ...fullMapStore(), claim: async () => ({ bytes: undefined, lease }) }
    const { cache } = setUp(undefined, store)
    const loader = manualLoader()
    const call = cache.getWith('a', loader, RED)
    await settle()
    const repair = breakStore(store)
    await expect(change(cache)).rejects.toThrow('down')
    loader.calls[0].resolve('old')
    expect(await call).toBe('old')
    expect([lease.commit.mock.calls.length, lease.release.mock.calls.length]).toEqual([0, 1])
    repair()
    await cache.close()
  })

  test('is not overtaken by a slow write from before it', async () => {
    const { cache, open, store } = setUp()
    const resume = stall(store, 'set', 'before')
    const writes = [cache.insert('a', 'old', RED), change(cache)]
    await settle()
    resume()
    await Promise.all(writes)
    expect([await cache.get('a'), await open().get('a')]).toEqual([left, left])
  })

  test('holds for reads before the store has it', async () => {
    const { cache, store } = setUp()
    await cache.insert('a', 'old', RED)
    const resumes = ['set', 'delete', 'deleteTag', 'clear'].map((method) => stall(store, method, 'before'))
    const done = change(cache)
    const read = cache.get('a')
    await settle()
    for (const resume of resumes) resume()
    await done
    expect([await read, await cache.get('a')]).toEqual([left, left])
  })

  test('rejects when the store is down, hides the old value, and removes it once the store is back', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    const { cache, open, store } = setUp((builder) => builder.local(Cache.builder().maxCapacity(0)))
    await cache.insert('a', 'old', RED)
    const repair = breakStore(store)
    await expect(change(cache)).rejects.toThrow('Store "store" did not take a change: down')
    await vi.advanceTimersByTimeAsync(2000)
    repair()
    expect([await cache.get('a'), await open().get('a')]).toEqual([undefined, 'old'])
    await vi.advanceTimersByTimeAsync(250)
    expect([await open().get('a'), cache.stats().tiers.store.pendingInvalidations]).toEqual([undefined, 0])
  })
})

test('with the store down, loaders serve and onError is not flooded', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  const { cache, store, errors } = setUp()
  breakStore(store)
  for (const i of range(50)) expect(await cache.getWith(`${i}`, () => i)).toBe(i)
  expect((await cache.getAllWith(['x', 'y'], () => new Map([['x', 1]]))).size).toBe(1)
  expect(errors).toMatchObject([{ source: 'store', message: 'Store "store" did not read: down' }])
  expect(cache.stats().tiers.store.errors).toBe(102)
})

test('a write that gets through is not undone by the retry of an earlier invalidation', async () => {
  const { cache, open, store } = setUp()
  const repair = breakStore(store)
  await expect(cache.invalidate('a')).rejects.toThrow('down')
  repair()
  await cache.insert('a', 'new')
  await cache.close()
  expect(await open().get('a')).toBe('new')
})

test('too many undelivered invalidations become one clearing', async () => {
  const { cache, store } = setUp()
  await cache.insert('0', 'old')
  const repair = breakStore(store)
  await Promise.allSettled(range(10_050).map((i) => cache.invalidate(`${i}`)))
  expect(cache.stats().tiers.store.pendingInvalidations).toBe(50)
  repair()
  await cache.close()
  expect(store.entries.size).toBe(0)
})

test('a slow invalidateTag still hides a reply when a later invalidateAll overtakes it', async () => {
  const { cache, open, store } = setUp()
  await open().insert('a', 'old', RED)
  const [resumeTag, resumeRead] = [stall(store, 'deleteTag', 'before'), stall(store, 'get', 'after')]
  const invalidation = cache.invalidateTag('red')
  const read = cache.get('a')
  await cache.invalidateAll()
  resumeRead()
  expect(await read).toBeUndefined()
  resumeTag()
  await invalidation
})

test('close rejects when an invalidation is still undelivered', async () => {
  const { cache, store } = setUp()
  breakStore(store)
  await expect(cache.invalidate('a')).rejects.toThrow('down')
  await expect(cache.close()).rejects.toThrow('have not reached it')
})

test("a store's messages drop the copies in all nearer tiers, and so does starting", async () => {
  const [near, far] = [fullMapStore(), fullMapStore()]
  await TieredCache.builder().store(near).build().insert('a', 'from an earlier run')
  far.subscribe = vi.fn()
  const cache = TieredCache.builder().store(near).store(far).build()
  expect(await cache.get('a')).toBeUndefined()
  const [[listener]] = far.subscribe.mock.calls
  for (const send of [() => listener.onKey('a'), () => listener.onTag('red'), () => listener.onAll()]) {
    await cache.insert('a', 'old', RED)
    far.entries.clear()
    send()
    expect(await cache.get('a')).toBeUndefined()
    await settle()
    expect(near.entries.size).toBe(0)
  }
})

test.each(range(8, 1))(
  'no read gives a value from before a change, whatever the delays (seed %i)',
  async (seed) => {
    const random = seededRandom(seed)
    const pause = async () => {
      while (random() < 0.6) await settle()
    }
    const slowStore = () => {
      const store = fullMapStore()
      for (const [name, method] of Object.entries(store)) {
        if (typeof method === 'function')
          store[name] = (...args) =>
            pause()
              .then(() => method(...args))
              .finally(pause)
      }
      return store
    }
    const builder = TieredCache.builder().local(Cache.builder().maxCapacity(2))
    const cache = builder.store(slowStore()).store(slowStore()).build()
    const source = [0, 0, 0, 0]
    const calls = []
    for (const step of range(1000, 1)) {
      const at = Math.floor(random() * source.length)
      const [key, options, least] = [`${at}`, { tags: [`tag ${at}`] }, source[at]]
      const check = (value = least) => expect(value).toBeGreaterThanOrEqual(least)
      const change = (call) => {
        source[at] = step
        return call
      }
      const actions = [
        () => cache.get(key).then(check),
        () => cache.getWith(key, () => Promise.resolve(source[at]).finally(pause), options).then(check),
        () => change(cache.insert(key, step, options)),
        () => change(cache.invalidate(key)),
        () => change(cache.invalidateTag(options.tags[0])),
        () => change(cache.invalidateAll()),
      ]
      calls.push(actions[Math.floor(random() ** 3 * actions.length)]())
      await pause()
    }
    await Promise.all(calls)
  },
)
