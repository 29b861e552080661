import { runInNewContext } from 'node:vm'
import { Cache, memoize } from 'cezve'
import { SharedCache } from 'cezve/threads'
import Keyv from 'keyv'
import { describe, expect, test } from 'vitest'
import { setUp } from '../support/helpers.js'

describe.each([
  ['Cache', Cache],
  ['SharedCache', SharedCache],
])('%s', (_name, Kind) => {
  const builder = () => Kind.builder().maxMemory('1 MiB')

  test.each([
    [() => Kind.builder({ max: 100 }), 'builder() takes no argument, but got an object; write'],
    [() => Kind.builder(100), 'but got 100'],
    [() => Kind.builder('64 MiB'), 'but got "64 MiB"'],
    [() => builder().build({ ttl: 5 }), 'each setting is a method'],
    [() => builder().build(async (key) => key), 'getWith(key, loader)'],
    [() => builder().timeToLive(5, 'minutes'), 'timeToLive got one argument too many: "minutes"'],
    [() => builder().maxMemory(2 ** 20, { ttl: 5 }), 'one argument too many'],
    [
      () =>
        builder()
          .build()
          .get('a', () => 1),
      'write getWith(key, loader)',
    ],
    [() => builder().build().get('a', { allowStale: true }), 'get takes only a key'],
    [() => builder().build().insert('a', 1, new Date()), 'an object with any of timeToLive'],
    [() => builder().build().insert('a', 1, Promise.resolve({})), 'but got a promise'],
  ])('refuses what it would ignore: %s', (call, message) => {
    expect(call).toThrow(TypeError)
    expect(call).toThrow(message)
  })

  test('refuses a lifetime on the op of a computation', async () => {
    const cache = builder().build()
    const computed = cache.entry('a').andComputeWith(() => ({ op: 'put', value: 1, timeToLive: 5 }))
    await expect(computed).rejects.toThrow('write andComputeWith(compute, { timeToLive')
    expect(cache.isEmpty()).toBe(true)
  })

  test('invalidates each of several keys', () => {
    const cache = builder().build()
    for (const key of 'abc') cache.insert(key, 1)
    cache.invalidate('a', 'b')
    expect([...cache.keys()]).toEqual(['c'])
  })

  test('its methods work as callbacks', () => {
    const [cache] = Array.from({ length: 1 }, Kind.builder).map((each) => each.maxMemory('1 MiB').build({}))
    for (const key of 'abc') cache.insert(key, key)
    expect(['a', 'x'].map(cache.get, cache)).toEqual(['a', undefined])
    expect(Array.from(['x', 'a'], cache.get, cache)).toEqual([undefined, 'a'])
    new Map([['b', 'a']]).forEach(cache.invalidate, cache)
    new Set(['c']).forEach(cache.invalidate, cache)
    expect([...cache.keys()]).toEqual(['b'])
  })

  test("its get works as another cache's loader, and as a listener", async () => {
    const far = builder().build()
    const get = far.get.bind(far)
    expect(await builder().build().optionallyGetWith('a', get)).toBeUndefined()
    expect(get('a', { requestId: 7 })).toBeUndefined()
    expect(get('a', { allowStale: false })).toBeUndefined()
  })

  test('it can be built in a promise chain', async () => {
    const settings = (await Promise.resolve(true).then(Kind.builder)).maxMemory('1 MiB')
    const cache = await Promise.resolve('ready').then(settings.build.bind(settings))
    expect(cache.policy().maxMemory).toBe(2 ** 20)
  })
})

test('invalidateTag invalidates each of several tags', () => {
  const { cache } = setUp()
  for (const key of 'abc') cache.insert(key, 1, { tags: [key] })
  cache.invalidateTag('a', 'b')
  expect([...cache.keys()]).toEqual(['c'])
})

test('recordAge(false) records none', () => {
  const { cache } = setUp((builder) => builder.recordAge().recordAge(false))
  cache.insert('a', 1)
  expect(cache.inspect('a').age).toBeUndefined()
})

test('a misspelt hook is refused in an object from another realm', () => {
  const hooks = runInNewContext('({ create: () => 1, updat: () => 1 })')
  expect(() => Cache.builder().expireAfter(hooks)).toThrow('"updat"')
})

test('the hooks may be a module that has other exports too', () => {
  const hooks = Object.assign(Object.create(null), { create: () => 5, LIFETIME: 5 })
  const { cache } = setUp((builder) => builder.expireAfter(hooks))
  cache.insert('a', 1)
  expect(cache.inspect('a').remainingLifetime).toBe(5)
})

describe('asMap().set', () => {
  test.each([
    [{ ttl: 1000 }, 1000],
    [{ timeToLive: '1s' }, 1000],
    [1000, 1000],
    ['1s', 1000],
    [{ ttl: 0 }, Number.POSITIVE_INFINITY],
    [{ ttl: -5 }, undefined],
    [{ ttl: undefined }, 50],
    [null, 50],
    [new Map([[1, 2]]), 50],
  ])('with %o gives a lifetime of %s', (third, lifetime) => {
    const { cache } = setUp((builder) => builder.timeToLive(50))
    cache.asMap().set('a', 'old').set('a', 'new', third)
    expect(cache.inspect('a')?.remainingLifetime).toBe(lifetime)
  })

  test.each([
    [{ ttl: Number.NaN }, 'ttl must be a duration'],
    [{ ttl: 1, timeToLive: 2 }, 'got both'],
    [{ maxAge: 5 }, '"maxAge"'],
    [new Date(), 'timeToLive'],
  ])('refuses %o', (third, message) => {
    expect(() => setUp().cache.asMap().set('a', 1, third)).toThrow(message)
  })

  test('takes the lifetime that Keyv passes to a Map', async () => {
    const { cache } = setUp()
    await new Keyv({ store: cache.asMap() }).set('a', 1, 60_000)
    expect([...cache.keys()].map((key) => cache.inspect(key).remainingLifetime)).toEqual([60_000])
  })

  test('leaves no old value when Keyv passes an unusable lifetime', async () => {
    const keyv = new Keyv({ store: setUp().cache.asMap() })
    await keyv.set('a', 'old')
    await keyv.set('a', 'new', 'soon')
    expect(await keyv.get('a')).toBeUndefined()
  })

  test('the view itself takes no settings', () => {
    expect(() => setUp().cache.asMap({ ttl: 5 })).toThrow('asMap() takes no argument')
  })
})

test("memoize's key gets this, from invalidate too", () => {
  let calls = 0
  const price = memoize(
    function (sku) {
      return `${this.id}/${sku}/${++calls}`
    },
    Cache.builder(),
    {
      key(sku) {
        return `${this.id}:${sku}`
      },
    },
  )
  const [north, south] = ['north', 'south'].map((id) => ({ id, price }))
  expect([north.price(7), south.price(7)]).toEqual(['north/7/1', 'south/7/2'])
  expect(() => north.price.invalidate(7)).toThrow(TypeError)
  price.invalidate.call(north, 7)
  expect([north.price(7), south.price(7)]).toEqual(['north/7/3', 'south/7/2'])
})
