import { AsyncLocalStorage } from 'node:async_hooks'
import { getEventListeners } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { manualLoader, range, settle, setUp, watch } from '../support/helpers.js'

const METHODS = ['getWith', 'tryGetWith', 'optionallyGetWith']
const down = new Error('down')
afterEach(() => vi.useRealTimers())

describe.each(METHODS)('%s', (method) => {
  test.each([0, false, '', null, Number.NaN])(
    'loads %j once for all callers, and then hits',
    async (value) => {
      const { cache } = setUp()
      const loader = vi.fn(async () => value)
      expect(await Promise.all(range(100).map(() => cache[method]('a', loader)))).toEqual(
        Array(100).fill(value),
      )
      expect(await cache[method]('a', loader)).toBe(value)
      expect(loader).toHaveBeenCalledExactlyOnceWith('a', expect.anything())
    },
  )

  test('more loads than the capacity all finish', async () => {
    const { cache } = setUp((builder) => builder.maxCapacity(2))
    expect(await Promise.all(range(100).map((key) => cache[method](key, async () => key)))).toEqual(
      range(100),
    )
  })

  test('a loader that throws synchronously rejects, and a retry from the handler runs a loader', async () => {
    const { cache, errors } = setUp()
    const failing = cache[method]('a', () => {
      throw down
    })
    expect(await failing.catch((error) => cache[method]('a', () => error))).toBe(down)
    expect(errors).toEqual([])
  })

  test('bad arguments reject, on a hit too', async () => {
    const { cache } = setUp()
    cache.insert('a', 1)
    await expect(cache[method]('a', Promise.resolve(1))).rejects.toThrow(
      'loader must be a function, but got a promise',
    )
    await expect(cache[method]('a', () => 1, { signal: {} })).rejects.toThrow('signal must be an AbortSignal')
    await expect(cache[method]('a', () => 1, { signal: AbortSignal.abort(down) })).rejects.toBe(down)
  })
})

describe('a failing load', () => {
  test('tryGetWith: all share the error', async () => {
    const { cache } = setUp()
    const calls = range(5).map(() => watch(cache.tryGetWith('a', () => Promise.reject(down))))
    await settle()
    expect([calls, cache.stats().loads, cache.isEmpty()]).toEqual([Array(5).fill({ error: down }), 1, true])
  })

  test("getWith: a waiter takes over, with its own loader in its own caller's context", async () => {
    const { cache } = setUp()
    const request = new AsyncLocalStorage()
    const loaders = [() => Promise.reject(down), () => request.getStore(), () => 'unused']
    const calls = loaders.map((loader, id) => request.run(id, () => watch(cache.getWith('a', loader))))
    await settle()
    expect([calls, cache.get('a')]).toEqual([[{ error: down }, { value: 1 }, { value: 1 }], 1])
  })

  test('getWith: after three failures the rest share the last', async () => {
    const { cache } = setUp()
    const calls = range(6).map((id) => watch(cache.getWith('a', () => Promise.reject(id))))
    await settle()
    expect(calls.map(({ error }) => error)).toEqual([0, 1, 2, 2, 2, 2])
  })

  test('undefined is a TypeError, but for optionallyGetWith', async () => {
    const { cache } = setUp()
    const calls = METHODS.map((method) => watch(cache[method]('a', async () => undefined)))
    await settle()
    const refusal = {
      error: expect.objectContaining({
        name: 'TypeError',
        message: expect.stringContaining('optionallyGetWith'),
      }),
    }
    expect([calls, cache.isEmpty()]).toStrictEqual([[refusal, refusal, { value: undefined }], true])
  })

  test('a caller who needs a value takes over from an optional load that found none', async () => {
    const { cache } = setUp()
    const calls = [cache.optionallyGetWith('a', () => undefined), cache.tryGetWith('a', () => 2)]
    expect(await Promise.all(calls)).toEqual([undefined, 2])
  })
})

describe.each([
  ['invalidate', (cache) => cache.invalidate('a')],
  ['invalidateAll', (cache) => cache.invalidateAll()],
  ['a predicate', (cache) => cache.invalidateEntriesIf((key) => key === 'a')],
  ['an insert that expires', (cache) => cache.insert('a', 0, { timeToLive: 0 })],
])('%s during a load', (_, interrupt) => {
  function interrupted() {
    const { cache } = setUp()
    const loader = manualLoader()
    const waiting = range(2).map(() => watch(cache.tryGetWith('a', loader)))
    interrupt(cache)
    return { cache, loader, waiting }
  }

  test('its waiters get the value, which is not stored', async () => {
    const { cache, loader, waiting } = interrupted()
    loader.calls[0].resolve('old')
    await settle()
    expect([waiting, cache.peek('a')]).toEqual([Array(2).fill({ value: 'old' }), undefined])
  })

  test.each([
    ['resolve', [0, 1]],
    ['resolve', [1, 0]],
    ['reject', [0, 1]],
    ['reject', [1, 0]],
  ])('a later caller loads anew, whether the old load does %s, in the order %j', async (outcome, order) => {
    const { cache, loader } = interrupted()
    const later = [cache.getWith('a', loader)]
    for (const index of order) {
      loader.calls[index][index === 0 ? outcome : 'resolve'](['old', 'new'][index])
      await settle()
      later.push(cache.getWith('a', loader))
    }
    expect([await Promise.all(later), loader.calls.length]).toEqual([['new', 'new', 'new'], 2])
  })
})

test('an insert during a load wins, and a predicate that does not match changes nothing', async () => {
  const { cache } = setUp()
  const loads = ['a', 'b'].map((key) => cache.getWith(key, async () => 'loaded'))
  cache.insert('a', 'inserted')
  cache.invalidateEntriesIf((_key, value) => value === 'other')
  expect(await Promise.all(loads)).toEqual(['loaded', 'loaded'])
  expect(Object.fromEntries(cache)).toEqual({ a: 'inserted', b: 'loaded' })
})

describe('cancellation', () => {
  test("only the caller who aborts rejects, and the loader's signal aborts with the last", async () => {
    const { cache } = setUp()
    const loader = manualLoader()
    const controllers = range(2).map(() => new AbortController())
    const calls = controllers.map(({ signal }) => watch(cache.getWith('a', loader, { signal })))
    controllers[0].abort('first')
    await settle()
    expect([calls, loader.calls[0].context.signal.aborted]).toEqual([[{ error: 'first' }, {}], false])
    controllers[1].abort('second')
    expect(loader.calls[0].context.signal.reason).toBe('second')
    expect(await cache.getWith('a', () => 'afresh')).toBe('afresh')
    loader.calls[0].resolve('late')
    await settle()
    expect(cache.get('a')).toBe('afresh')
  })

  test('many callers put one listener on a signal, and none stays, however the loads end', async () => {
    const { cache } = setUp()
    const controller = new AbortController()
    const { signal } = controller
    const loaders = [async () => 1, async () => undefined, () => Promise.reject(down)]
    const calls = range(60).map((id) => cache.getWith(id % 3, loaders[id % 3], { signal }))
    expect(getEventListeners(signal, 'abort')).toHaveLength(1)
    await Promise.allSettled(calls)
    expect(getEventListeners(signal, 'abort')).toHaveLength(0)
    const hanging = range(3).map((id) => watch(cache.getWith(id + 10, manualLoader(), { signal })))
    controller.abort(down)
    await settle()
    expect([hanging, getEventListeners(signal, 'abort')]).toEqual([Array(3).fill({ error: down }), []])
  })

  test('a failure that nobody waits for goes to onError, unless it only echoes the abort', async () => {
    const { cache, errors } = setUp()
    const controller = new AbortController()
    const loader = manualLoader()
    watch(cache.getWith('fails', loader, { signal: controller.signal }))
    watch(
      cache.getWith('obeys', (_key, { signal }) => delay(1e6, 1, { signal }), { signal: controller.signal }),
    )
    controller.abort()
    loader.calls[0].reject(down)
    await settle()
    expect(errors).toEqual([{ error: down, source: 'loader', key: 'fails' }])
  })
})

describe('loadTimeout', () => {
  test.each([100, 2 ** 32])(
    'after %d ms all waiters reject, and the next call starts afresh',
    async (timeout) => {
      vi.useFakeTimers()
      const { cache } = setUp((builder) => builder.loadTimeout(timeout))
      const loader = manualLoader()
      const calls = METHODS.map((method) => watch(cache[method]('a', loader)))
      await vi.advanceTimersByTimeAsync(timeout - 1)
      expect(calls).toEqual([{}, {}, {}])
      await vi.advanceTimersByTimeAsync(1)
      expect(calls.map(({ error }) => error.name)).toEqual(Array(3).fill('TimeoutError'))
      expect(loader.calls[0].context.signal.reason).toBe(calls[0].error)
      expect(await cache.getWith('a', () => 2)).toBe(2)
      expect(vi.getTimerCount()).toBe(0)
      expect(cache.stats()).toMatchObject({ loads: 2, loadFailures: 1, totalLoadTime: timeout })
    },
  )

  test('ends a loader that waits for its own key after an await', async () => {
    vi.useFakeTimers()
    const { cache } = setUp((builder) => builder.loadTimeout(100))
    const call = watch(cache.getWith('a', () => Promise.resolve().then(() => cache.getWith('a', () => 1))))
    await vi.advanceTimersByTimeAsync(100)
    expect(call.error.name).toBe('TimeoutError')
  })
})

test('a loader may load other keys, and its own is a clear error', async () => {
  const { cache } = setUp()
  const factorial = async (n) => (n === 0 ? 1 : n * (await cache.getWith(n - 1, factorial)))
  expect(await cache.getWith(5, factorial)).toBe(120)
  await expect(cache.getWith('a', () => cache.getWith('a', () => 1))).rejects.toThrow('would wait for itself')
  expect(() => cache.getWithSync('a', () => cache.getWithSync('a', () => 1))).toThrow('would wait for itself')
  expect(await cache.getWith('a', () => 2)).toBe(2)
})

describe('getWithSync', () => {
  test('loads once, recursively too', () => {
    const { cache } = setUp((builder) => builder.maxCapacity(10))
    const fibonacci = (n) =>
      n < 2 ? n : cache.getWithSync(n - 1, fibonacci) + cache.getWithSync(n - 2, fibonacci)
    expect(cache.getWithSync(20, fibonacci)).toBe(6765)
    expect(cache.getWithSync(20, () => 0)).toBe(6765)
  })

  test('throws for a failure, for undefined and for a promise, and stores nothing', () => {
    const { cache } = setUp()
    expect(() => cache.getWithSync('a', () => JSON.parse('{'))).toThrow(SyntaxError)
    expect(() => cache.getWithSync('a', () => undefined)).toThrow('optionallyGetWith')
    expect(() => cache.getWithSync('a', () => Promise.reject(down))).toThrow('getWith takes async loaders')
    expect(cache.getWithSync('a', () => cache.invalidate('a') ?? 1)).toBe(1)
    expect([cache.isEmpty(), cache.stats().loadFailures]).toEqual([true, 3])
  })

  test('takes the place of a running load', async () => {
    const { cache } = setUp()
    const loading = cache.getWith('a', async () => 'async')
    expect([cache.getWithSync('a', () => 'sync'), await loading, cache.get('a')]).toEqual([
      'sync',
      'async',
      'sync',
    ])
  })
})

test('a steady run of predicates that do not match does not keep a slow key out of the cache', async () => {
  const { cache } = setUp()
  const loader = manualLoader()
  for (const _ of range(5)) {
    cache.getWith('hot', loader)
    cache.invalidateEntriesIf((key) => key === 'other')
  }
  loader.calls[0].resolve(1)
  await settle()
  expect(cache.get('hot')).toBe(1)
})

test("spreading the loader's context keeps the signal", async () => {
  const { cache } = setUp()
  expect(await cache.getWith('a', (_key, context) => ({ ...context }))).toEqual({
    signal: expect.any(AbortSignal),
  })
})

test("the loader's context has one signal, however it is first looked at", async () => {
  const { cache } = setUp()
  const looks = [
    (context) => context.signal,
    (context) => Object.freeze(context).signal,
    (context) => Object.getOwnPropertyDescriptor(context, 'signal').value,
    (context) => Object.create(context).signal,
    (context) => Object.values(context)[0],
  ]
  for (const look of looks) {
    const [first, context] = await cache.getWith(look, (_key, context) => [look(context), context])
    expect(first).toBeInstanceOf(AbortSignal)
    expect(context.signal).toBe(first)
    expect(Object.keys(context)).toEqual(['signal'])
  }
})

test.each([
  [Number.NaN, 0 / 0],
  [0, -0],
])('calls on %d share a load, alone or beside others', async (key, same) => {
  for (const others of [[], ['other']]) {
    const { cache } = setUp()
    const values = await Promise.all(
      [...others, key, same].map((each) => cache.getWith(each, async () => ({}))),
    )
    expect(values.at(-1)).toBe(values.at(-2))
  }
})

test('a listener does not join the load that the write before it has superseded', async () => {
  let call
  const { cache } = setUp((builder) =>
    builder.evictionListener((key) => {
      call = cache.getWith(key, () => 'new')
    }),
  )
  cache.getWith('a', async () => 'old')
  cache.insert('a', 0, { timeToLive: 0 })
  expect(await call).toBe('new')
})
