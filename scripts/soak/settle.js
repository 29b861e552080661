// Fills caches under maxMemory, beside a program that makes long-lived garbage, and measures what each retains.
// Unlike the soak, it forces no collection until the end: the caches get only those that V8 makes by itself.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { GCProfiler } from 'node:v8'
import { Cache, lru } from '../../dist/index.js'

const WRITES_PER_TURN = 500

async function retainedBytes() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc()
    await nextTurn()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/**
 * Each of `values` makes the values of one cache. `beside` is called after each round of writes, with its
 * number. Gives, for each cache, its factor and the share of `limit` that it retains, and the highest live heap.
 */
export async function settle(limit, { values, beside, isLru, isQuiet, turnovers = 8, leastWrites = 0 }) {
  const builder = Cache.builder().maxMemory(limit)
  const caches = values.map(() => (isLru ? builder.evictionPolicy(lru()) : builder).build())
  const requests = new Array(20_000)
  const hasTurnedOver = (cache, writes) => writes > (1 + turnovers) * Math.max(cache.entryCount(), 1000)
  const profiler = new GCProfiler()
  let peakBytes = 0
  for (let id = 0; id < leastWrites || !caches.every((cache) => hasTurnedOver(cache, id)); ) {
    profiler.start()
    for (const end = id + WRITES_PER_TURN; id < end; id++) {
      for (let at = 0; at < caches.length; at++) caches[at].insert(id, values[at](id))
      if (!isQuiet) requests[id % requests.length] = new Array(60).fill(id)
      beside?.(id)
    }
    await nextTurn()
    for (const { gcType, afterGC } of profiler.stop().statistics)
      if (gcType === 'MarkSweepCompact') peakBytes = Math.max(peakBytes, afterGC.heapStatistics.usedHeapSize)
  }
  const results = caches.map((cache) => ({ factor: cache.memoryStats().correctionFactor, peakBytes }))
  for (const [at, result] of results.entries()) {
    const before = await retainedBytes()
    caches[at].close()
    caches[at] = undefined
    result.share = (before - (await retainedBytes())) / limit
  }
  requests.length = 0
  return results
}
