// The correction on a real heap. Each program forces its collections, so that they come at the same writes each time.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const LIMIT = 8 * 2 ** 20
// V8 starts no major collection of its own, and neither other threads nor ageing code move the heap.
const STEADY_HEAP = ['--initial-old-space-size=256', '--single-threaded', '--no-flush-bytecode']

async function run(program, before = '') {
  const source = `
    import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
    ${before}
    const { Cache } = await import('cezve')
    const warnings = []
    process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message))
    class Invoice { #lines; constructor(id) { this.id = id; this.#lines = new Array(500).fill(id) } }
    const builder = () => Cache.builder().name('invoices').maxMemory(${LIMIT})
    const live = () => (gc(), gc(), process.memoryUsage().heapUsed)
    live()
    let id = 0
    function write(cache, rounds) {
      for (let round = 0; round < rounds; round++) {
        for (const end = id + 2000; id < end; id++) cache.insert(id, new Invoice(id))
        gc()
      }
    }
    console.log(JSON.stringify(await (async () => { ${program} })()))`
  const args = [...STEADY_HEAP, '--expose-gc', '--no-warnings', '--input-type=module', '-e', source]
  return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout)
}

test('private fields are found within one synchronous loop, shown, and warned of once', async () => {
  const { retained, stats, metrics, warnings } = await run(`
    const cache = builder().build()
    write(cache, 8)
    cache.runPendingTasks()
    const stats = cache.memoryStats()
    const { Registry } = await import('prom-client')
    const registry = new Registry()
    ;(await import('cezve/metrics')).exportToPrometheus(cache, registry)
    const metrics = await registry.metrics()
    // A warning comes on the next tick, and an import need not wait for one.
    await nextTurn()
    const full = live()
    cache.close()
    return { retained: full - live(), stats, metrics, warnings }`)
  expect(retained / LIMIT).toBeGreaterThan(0.7)
  expect(retained / LIMIT).toBeLessThan(1.25)
  expect(stats.correctionFactor).toBeGreaterThan(50)
  expect(Number(/^cezve_memory_correction_factor\S* (.*)/m.exec(metrics)[1])).toBeGreaterThan(50)
  expect(stats.totalBytes / LIMIT).toBeGreaterThan(0.8)
  expect(stats.totalBytes).toBeLessThanOrEqual(LIMIT)
  expect(warnings).toEqual([expect.stringMatching(/^CEZVE_HIDDEN_MEMORY .*cache "invoices".*weigher/)])
})

test('what no longer fits is shed in batches, with no further write too', async () => {
  const { evictedByWrites, mostAtOnce, evicted, count } = await run(`
    let [evicted, batch, mostAtOnce] = [0, 0, 0]
    const cache = builder().evictionListener(() => {
      evicted++
      if (batch === 0) queueMicrotask(() => (batch = 0))
      mostAtOnce = Math.max(mostAtOnce, ++batch)
    }).build()
    for (; id < 12_000; id++) cache.insert(id, new Invoice(id))
    const evictedByWrites = evicted
    gc()
    for (let turns = 0; turns < 5000 && cache.entryCount() > 2500; turns++) await sleep(1)
    return { evictedByWrites, mostAtOnce, evicted, count: cache.entryCount() }`)
  expect(evictedByWrites).toBe(0)
  expect(count).toBeLessThanOrEqual(2500)
  expect(evicted).toBe(12_000 - count)
  expect(mostAtOnce).toBeLessThanOrEqual(2048)
})

test.each([
  ['the correction is off', 'builder().memoryCorrection(false)', ''],
  ['there is a weigher', 'builder().weigher(() => 10)', ''],
  ['the bound is small', 'builder().maxMemory("2 MiB")', ''],
  [
    'the runtime has no GCProfiler',
    'builder()',
    'process.getBuiltinModule("node:v8").GCProfiler = undefined',
  ],
])('nothing is corrected when %s', async (_, builder, before) => {
  const program = `
    const cache = ${builder}.build()
    write(cache, 3)
    await nextTurn()
    return [cache.entryCount(), cache.memoryStats().correctionFactor, warnings]`
  expect(await run(program, before)).toEqual([6000, 1, []])
})

test('the log is not restarted between collections, as each profiler that was stopped goes on recording', async () => {
  const before = `
    const { prototype } = process.getBuiltinModule('node:v8').GCProfiler
    const { start } = prototype
    let starts = 0
    prototype.start = function () { starts++; start.call(this) }`
  const program = `
    let collections = 0
    new PerformanceObserver((list) => (collections += list.getEntries().length)).observe({ entryTypes: ['gc'] })
    const cache = builder().build()
    for (; id < 400_000; id++) cache.insert(id, { id })
    for (let turns = 0; turns < 5; turns++) await nextTurn()
    return { starts, collections }`
  const { starts, collections } = await run(program, before)
  expect(starts).toBeGreaterThan(2)
  expect(starts).toBeLessThan(collections + 5)
})

test('a corrected cache that is dropped is collected', async () => {
  const program = `
    const dropped = new WeakRef(((cache) => (write(cache, 3), cache))(builder().build()))
    const before = live()
    for (let round = 0; round < 3; round++) { await sleep(20); gc() }
    return [dropped.deref() === undefined, before - live() > ${LIMIT / 2}]`
  expect(await run(program)).toEqual([true, true])
})
