import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite'
import { createCache } from 'cache-manager'
import { Cache } from 'cezve'
import { keyvStore } from 'cezve/keyv'
import Keyv5 from 'keyv'
import Keyv6 from 'keyv6'
import * as vitest from 'vitest'
import { range, setUp } from '../support/helpers.js'

const { describe, expect, test } = vitest

describe('@keyv/test-suite', () => {
  const cache = Cache.builder().maxCapacity(1000).build()
  vitest.beforeEach(() => cache.invalidateAll())
  keyvTestSuite(vitest, Keyv5, () => keyvStore(cache))
  keyvIteratorTests(vitest, Keyv5, () => keyvStore(cache))
})

describe.each([
  [5, Keyv5, { serialize: undefined, deserialize: undefined }, false],
  [6, Keyv6, { serialization: false }, [true, false]],
])('Keyv %i', (_, Keyv, unserialized, partlyDeleted) => {
  test('sets, gets and deletes, one key and many', async () => {
    const keyv = new Keyv(keyvStore(setUp().cache))
    expect(await keyv.set('a', { bytes: Buffer.from('x') })).toBe(true)
    expect(
      await keyv.setMany([
        { key: 'b', value: null },
        { key: 'c', value: 0 },
      ]),
    ).toEqual([true, true])
    expect(await keyv.getMany(['a', 'b', 'c', 'd'])).toEqual([
      { bytes: Buffer.from('x') },
      null,
      0,
      undefined,
    ])
    expect(await keyv.hasMany(['a', 'd'])).toEqual([true, false])
    expect([await keyv.delete('a'), await keyv.delete('a')]).toEqual([true, false])
    expect(await keyv.deleteMany(['b', 'd'])).toEqual(partlyDeleted)
    expect(await keyv.has('b')).toBe(false)
  })

  test("a ttl takes the place of the cache's, and the cache frees the entry", async () => {
    const { cache, clock, removed } = setUp((builder) => builder.timeToLive('1h'))
    const keyv = new Keyv(keyvStore(cache))
    await keyv.set('usual', 1)
    await keyv.set('zero', 1, 0)
    await keyv.set('long', 1, 7_200_000)
    clock.now = 3_000_000
    expect(await keyv.getMany(['usual', 'zero', 'long'])).toEqual([1, 1, 1])
    clock.now = 3_600_000
    expect(await keyv.getMany(['usual', 'zero', 'long'])).toEqual([undefined, undefined, 1])
    clock.now = 7_200_000
    cache.runPendingTasks()
    expect(removed.map(([, , cause]) => cause)).toEqual(['expired', 'expired', 'expired'])
  })

  test("namespaces share a cache, and leave each other's keys and its own alone", async () => {
    const { cache } = setUp()
    cache.insert(1, 'own')
    const keyvs = ['a', 'a:b', 'ab'].map((namespace) => new Keyv({ store: keyvStore(cache), namespace }))
    for (const [at, keyv] of keyvs.entries()) for (const key of ['b:c', 'c']) await keyv.set(key, at)
    const entries = []
    for await (const entry of keyvs[0].iterator()) entries.push(entry)
    expect(Object.fromEntries(entries)).toEqual({ 'b:c': 0, c: 0 })
    await keyvs[0].clear()
    expect(await Promise.all(keyvs.map((keyv) => keyv.get('c')))).toEqual([undefined, 1, 2])
    expect(cache.get(1)).toBe('own')
  })

  test('without serialization, gives the same object', async () => {
    const keyv = new Keyv({ store: keyvStore(setUp().cache), ...unserialized })
    const value = new Map()
    await keyv.set('a', value)
    expect(await keyv.get('a')).toBe(value)
  })

  test("the cache's bound holds", async () => {
    const { cache } = setUp((builder) => builder.maxCapacity(10))
    const keyv = new Keyv(keyvStore(cache))
    for (const n of range(100)) await keyv.set(`${n}`, n)
    expect([cache.entryCount(), await keyv.get('99')]).toEqual([10, 99])
  })
})

test('cache-manager works through it', async () => {
  const { cache, clock } = setUp()
  const manager = createCache({ stores: [new Keyv5(keyvStore(cache))], ttl: 600_000 })
  const load = vitest.vi.fn(async () => ({ name: 'Ada' }))
  for (const _ of range(2)) expect(await manager.wrap('user', load)).toEqual({ name: 'Ada' })
  expect(load).toHaveBeenCalledOnce()
  expect(await manager.ttl('user')).toBeGreaterThan(Date.now())
  await manager.mset([
    { key: 'a', value: 1 },
    { key: 'b', value: 2, ttl: 900_000 },
    { key: 'c', value: 3 },
  ])
  await manager.mdel(['c'])
  expect(await manager.mget(['a', 'b', 'c'])).toEqual([1, 2, undefined])
  clock.now = 600_000
  expect(await manager.mget(['user', 'a', 'b'])).toEqual([undefined, undefined, 2])
  await manager.clear()
  await manager.disconnect()
  expect([...cache]).toEqual([])
})

describe('a lifetime that Keyv 5 passes on unchecked', () => {
  test.each([
    ['5000', 5000],
    ['5m', 300_000],
    [null, Number.POSITIVE_INFINITY],
  ])('is used if it is %j', async (ttl, remaining) => {
    const { cache } = setUp()
    await new Keyv5(keyvStore(cache)).set('a', 1, ttl)
    expect(cache.inspect([...cache.keys()][0]).remainingLifetime).toBe(remaining)
  })

  test.each([[{ ttl: 60 }], ['soon'], [Number.NaN], [true], [new Date()], [60n]])(
    'is refused if it is %o, and the old value goes',
    async (ttl) => {
      const keyv = new Keyv5(keyvStore(setUp().cache))
      const errors = []
      keyv.on('error', (error) => errors.push(error.message))
      await keyv.set('a', 'old')
      expect([await keyv.set('a', 'new', ttl), await keyv.get('a')]).toEqual([false, undefined])
      expect(errors).toEqual([expect.stringContaining('ttl must be')])
    },
  )
})

describe.each([
  [5, Keyv5],
  [6, Keyv6],
])('Keyv %i never reads the old value', (_, Keyv) => {
  test.each([[-1], [{ ttl: 60 }], ['soon'], [Number.NaN]])(
    'after a write with the lifetime %o',
    async (ttl) => {
      const keyv = new Keyv(keyvStore(setUp().cache)).on('error', () => {})
      await keyv.set('a', 'old')
      await keyv.set('a', 'new', ttl)
      expect(await keyv.get('a')).not.toBe('old')
    },
  )

  test('after a write that the weigher refuses', async () => {
    const { cache } = setUp((builder) => builder.weigher((_, record) => (record.includes('new') ? -1 : 1)))
    const keyv = new Keyv(keyvStore(cache)).on('error', () => {})
    await keyv.set('a', 'old')
    expect([await keyv.set('a', 'new'), await keyv.get('a')]).toEqual([false, undefined])
  })
})

test("keyvStore refuses Keyv's options, and can be passed to map", () => {
  const { cache } = setUp()
  expect(() => keyvStore(cache, { ttl: 1000 })).toThrow('give ttl and namespace to Keyv')
  expect(() => keyvStore(cache, 'users')).toThrow(TypeError)
  expect([cache, cache].map(keyvStore)).toHaveLength(2)
})

test('a builder is not a cache', () => {
  expect(() => keyvStore(Cache.builder())).toThrow('cache must be a cache from Cache.builder().build()')
})
