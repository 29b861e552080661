import fc from 'fast-check'
import { describe, onTestFinished, test, vi } from 'vitest'
import { FullRun } from './full-run.js'
import { KEYS } from './keys.js'

const CONFIGS = [
  {},
  { maxCapacity: 5 },
  { maxCapacity: 20, weighted: true },
  { maxCapacity: 6, timeToLive: 100, timeToIdle: 40 },
  { maxCapacity: 1500, weighted: true, hooks: true, timeToLive: 2000 },
  { maxCapacity: 8, timeToLive: 100, jitter: 0.5, keyBy: true },
  { maxCapacity: 25, weighted: true, timeToLive: 100, refreshAfter: 30, staleIfError: 100 },
  { maxMemory: 50_000, timeToIdle: 100, refreshAfter: 30, staleIfError: 50, keyBy: true },
  { maxCapacity: 8, timeToLive: 100, timeToIdle: 40, coarseClock: 10, syncMemoize: true },
]

const key = fc.constantFrom(...KEYS)
const lifetime = fc.constantFrom(0, 1, 10, 35, 100, 1100, 40_000, Infinity)
const tag = fc.constantFrom('red', 'green', 'blue')
const shape = fc.record({ weight: fc.constantFrom(0, 1, 1, 2, 3, 5, 8, 21), lifetime })
const options = fc.record(
  { timeToLive: lifetime, tags: fc.uniqueArray(tag) },
  { requiredKeys: [], noNullPrototype: true },
)
const method = fc.constantFrom('getWith', 'tryGetWith', 'optionallyGetWith')
const outcome = fc.constantFrom('value', 'value', 'value', 'failure', 'failure', 'nothing')
const catchUp = fc.constantFrom('timer', 'uses', 'runPendingTasks')

/** For each step of a `FullRun`: how often it comes, and its arguments. */
const STEPS = {
  get: [20, key],
  insert: [30, key, shape, options],
  remove: [4, key],
  invalidateAll: [1],
  invalidateIf: [2, fc.integer({ min: 2, max: 9 })],
  invalidateTag: [3, tag],
  advance: [12, fc.constantFrom(0.25, 1, 9, 10, 28, 35, 100, 1000), catchUp],
  resize: [2, fc.constantFrom(0.2, 0.5, 1, 2)],
  runPendingTasks: [3],
  flood: [1, shape, options],
  load: [25, method, key, options],
  loadAll: [4, fc.array(key, { maxLength: 4 }), options],
  abort: [3, fc.nat()],
  finish: [27, fc.nat(), outcome, shape],
  call: [8, key, shape],
  forget: [1, key],
  mapGet: [3, key],
  mapSet: [4, key, shape, fc.constantFrom(undefined, undefined, 10, 100, 40_000)],
  mapDelete: [1, key],
  mapClear: [1],
  mapList: [1],
  restart: [2, fc.constantFrom(0, 0, 9, 35, 1000)],
}
const step = fc.oneof(
  ...Object.entries(STEPS).map(([name, [weight, ...args]]) => ({
    weight,
    arbitrary: fc.tuple(fc.constant(name), fc.tuple(...args)),
  })),
)

/** Runs random operations, loads and clock moves on caches with this policy, beside a plain model. */
export function modelSuite(policy, { runs = 4 } = {}) {
  describe(`${policy.name} beside the model`, () => {
    test.each(CONFIGS)('%j', (config) => {
      vi.useFakeTimers({ toFake: config.coarseClock ? ['Date', 'setTimeout', 'clearTimeout'] : ['Date'] })
      onTestFinished(() => vi.useRealTimers())
      const property = fc.asyncProperty(fc.array(step, { maxLength: 200, size: 'max' }), async (steps) => {
        const run = new FullRun(policy, config)
        for (const [name, args] of steps) await run.step(name, args)
        await run.step('runPendingTasks', [])
        run.cache.close()
      })
      return fc.assert(property, {
        seed: Number(process.env.MODEL_SEED ?? 1),
        numRuns: runs,
      })
    })
  })
}
