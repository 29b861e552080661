import { lru } from 'cezve'
import { LRUCache } from 'cezve/lru-cache'
import fc from 'fast-check'
import { LRUCache as Original } from 'lru-cache'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'

beforeEach(() => vi.useFakeTimers({ toFake: ['performance', 'Date'] }))
afterEach(() => vi.useRealTimers())

const KEYS = ['a', 'b', 'c', 'd', 'e', 0, Number.NaN, 1.5, {}]
const some = (fields) => fc.record(fields, { requiredKeys: [] })
const key = fc.nat(KEYS.length - 1)
const value = fc.constantFrom('x', 'yy', 'zzz', 'four', 'sevenly', 'a long value', '', 0, null, undefined)
const sizeCalculation = (held) => String(held).length || 1
const reading = { allowStale: fc.boolean(), updateAgeOnGet: fc.boolean() }
const writing = { ttl: fc.constantFrom(0, 1, 5, 20, 2.5, -1) }
const loading = some({ ...reading, ...writing, forceRefresh: fc.boolean(), context: fc.nat(2) })

const step = (name, ...args) => fc.tuple(fc.constant(name), ...args)
const steps = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: step('set', key, value, some({ ...writing, size: fc.nat(9) })) },
    { weight: 3, arbitrary: step('set', key, value) },
    { weight: 4, arbitrary: step('get', key, some(reading)) },
    { weight: 5, arbitrary: step('fetch', key, loading) },
    { weight: 4, arbitrary: step('resolve', fc.nat(3), value, some(writing)) },
    { weight: 3, arbitrary: step('wait', fc.nat(6)) },
    step('peek', key, some({ allowStale: fc.boolean() })),
    step('memo', key, loading),
    step('delete', key),
    step('reject', fc.nat(3)),
    step('abort', fc.nat(3)),
    fc.constantFrom(['purgeStale'], ['purgeStale'], ['clear']),
  ),
  { minLength: 30, maxLength: 80 },
)
const lifetimes = some({ ttl: fc.constantFrom(0, 4, 10), ...reading })
const boundsOf = (max, maxSize) =>
  fc.oneof(
    fc.record({ max }),
    fc.record({ max, maxEntrySize: fc.constant(5), sizeCalculation: fc.constant(sizeCalculation) }),
    fc.record(
      { max, maxSize, maxEntrySize: fc.constant(6), sizeCalculation: fc.constant(sizeCalculation) },
      { requiredKeys: ['maxSize', 'sizeCalculation'] },
    ),
  )

const turn = () => new Promise(setImmediate)
const sorted = (list) => list.map((item) => JSON.stringify(item)).sort()

/** Drives one cache, and tells all that a program could see after each step. */
class Program {
  events = []
  loads = []

  constructor(Class, options) {
    const note = (name) => (held, id, reason) => this.events.push([name, held, KEYS.indexOf(id), reason])
    this.cache = new Class({
      ...options,
      dispose: note('dispose'),
      disposeAfter: note('disposeAfter'),
      memoMethod: (_id, old, { context }) => (context === 2 ? undefined : `${old}${context}`.slice(-4)),
      fetchMethod: (id, old, { options, context }) => {
        this.events.push(['fetchMethod', KEYS.indexOf(id), old, context])
        const { controller } = this
        return new Promise((resolve, reject) => this.loads.push({ resolve, reject, options, controller }))
      },
    })
  }

  act(name, first, second, third) {
    const { cache } = this
    if (name === 'fetch') {
      this.controller = new AbortController()
      const note = (result) => this.events.push(['fetched', first, result])
      cache
        .fetch(KEYS[first], { ...second, signal: this.controller.signal })
        .then(note, (error) => note(`${error}`))
    } else if (name === 'resolve') {
      const [load] = this.loads.splice(first, 1)
      if (load) Object.assign(load.options, third)
      load?.resolve(second)
    } else if (name === 'reject') this.loads.splice(first, 1)[0]?.reject(new Error('down'))
    else if (name === 'abort') this.loads[first]?.controller.abort(new Error('gone'))
    else if (name !== 'wait') return cache[name](KEYS[first], second, third)
  }

  async step([name, ...args], seesRunningFetches) {
    const { cache } = this
    let result
    try {
      result = this.act(name, ...args)
    } catch (error) {
      result = error.name
    }
    await turn()
    const visited = []
    cache.forEach((held, id) => {
      visited.push([KEYS.indexOf(id), held])
    })
    const events = this.events.splice(0)
    const isOrdered = (event) => name !== 'clear' && name !== 'purgeStale' && event[0] !== 'fetched'
    return {
      result: result === cache ? 'the cache' : result,
      events: [events.filter(isOrdered), sorted(events)],
      entries: [[...cache], [...cache.keys()], [...cache.values()], visited].map(sorted),
      keys: KEYS.map((id) => [cache.has(id), cache.peek(id), cache.info(id)]),
      counts: seesRunningFetches && [
        cache.size,
        cache.calculatedSize,
        KEYS.map((id) => cache.getRemainingTTL(id)),
      ],
    }
  }
}

async function compare(options, own, script, seesRunningFetches) {
  vi.advanceTimersByTime(1)
  const original = new Program(Original, { ...options, perf: performance, ttlResolution: 0 })
  const adapter = new Program(LRUCache, { ...options, ...own })
  for (const step of script) {
    if (step[0] === 'wait') vi.advanceTimersByTime(step[1])
    const expected = await original.step(step, seesRunningFetches)
    expect(await adapter.step(step, seesRunningFetches)).toEqual(expected)
  }
}

const settings = { seed: 11, numRuns: 200 }

test('with lru(), every result, eviction and disposal is that of lru-cache', async () => {
  const bounds = boundsOf(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 6, max: 20 }))
  const property = fc.asyncProperty(bounds, lifetimes, steps, (bound, lifetime, script) =>
    compare({ ...bound, ...lifetime }, { evictionPolicy: lru() }, script, true),
  )
  await fc.assert(property, settings)
})

test('with the default policy and room for all, the results are the same too', async () => {
  const bounds = boundsOf(fc.constant(100), fc.constant(1000))
  const property = fc.asyncProperty(
    bounds,
    lifetimes,
    steps,
    fc.boolean(),
    (bound, lifetime, all, fetches) => {
      // Here a running fetch is no entry, so `size` does not count it and it never goes stale.
      const script = all.filter(([name]) => name !== (fetches ? 'purgeStale' : 'fetch'))
      return compare({ ...bound, ...lifetime }, {}, script, !fetches)
    },
  )
  await fc.assert(property, { ...settings, numRuns: settings.numRuns / 2 })
})
