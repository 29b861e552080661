import { memoryUsage } from '../common/runtime.js'
import type { Door } from '../engine/index.js'
import { Estimate } from '../memory/estimator.js'
import type { Core } from './core.js'

/** A load with one waiter: its record, its promises and its place in the table. */
const FLIGHT_BYTES = 900
const MOST_SAMPLES = 256
/** Sampling stops early past this, so that large values do not make it slow. */
const MOST_VISITS = 100_000

/** How much memory a cache uses, in bytes. */
export interface MemoryStats {
  /** `payloadBytes` plus `overheadBytes`. */
  readonly totalBytes: number
  /** The bytes of the keys and values, with `correctionFactor` applied. */
  readonly payloadBytes: number
  /**
   * The real size of the keys and values divided by their estimated size, as measured after garbage
   * collections. It is 1 unless the cache has `maxMemory` and its values were found to hide memory.
   */
  readonly correctionFactor: number
  /** `'tracked'` under `maxMemory`. Otherwise `'sampled'`: scaled up from an estimate of up to 256 entries. */
  readonly payloadMethod: 'tracked' | 'sampled'
  /** The bytes of the cache's own structures: the sum of `structures`. */
  readonly overheadBytes: number
  /** `overheadBytes` divided by the number of entries, or 0 for an empty cache. */
  readonly overheadPerEntry: number
  /** The overhead, by the structure that takes it. */
  readonly structures: {
    /** The table that finds a key. */
    readonly index: number
    /** The arrays that hold the entries, including free space, and the cache's fixed parts. */
    readonly slots: number
    /** The eviction policy's record of how popular keys are, and of keys that it has evicted. */
    readonly sketch: number
    /** Expiry times, write times and the schedule for freeing expired entries. */
    readonly timers: number
    /** The policy's queues. */
    readonly queues: number
    /** The lists of the entries that have each tag. */
    readonly tags: number
    /** An estimate for the running loads, without what their loaders hold. */
    readonly loads: number
  }
  /** The whole process, from `process.memoryUsage()`. All 0 in a runtime that does not have it. */
  readonly process: {
    readonly heapUsed: number
    readonly heapTotal: number
    readonly arrayBuffers: number
    readonly external: number
    readonly rss: number
  }
}

export function memoryStatsOf<K, V>(core: Core<K, V>): MemoryStats {
  const { door } = core.engine
  const footprint = door.footprint()
  const count = footprint.entries
  const isTracked = core.settings.maxMemory !== undefined
  const usage = memoryUsage()
  const mostBytes = usage.heapUsed + usage.external || Number.POSITIVE_INFINITY
  const payloadBytes = isTracked
    ? footprint.payloadBytes + footprint.hiddenBytes
    : Math.min(Math.round(sampledEntryBytes(door) * count), mostBytes)
  const structures = { ...footprint.structures, loads: core.flightCount * FLIGHT_BYTES }
  const overheadBytes = Object.values(structures).reduce((sum, bytes) => sum + bytes)
  return {
    totalBytes: payloadBytes + overheadBytes,
    payloadBytes,
    correctionFactor: 1 + footprint.hiddenBytes / Math.max(footprint.payloadBytes, 1),
    payloadMethod: isTracked ? 'tracked' : 'sampled',
    overheadBytes,
    overheadPerEntry: count === 0 ? 0 : overheadBytes / count,
    structures,
    process: usage,
  }
}

function sampledEntryBytes<K, V>(door: Door<K, V>): number {
  // One estimate for all, so that an object that they share counts once.
  const estimate = new Estimate(false, true)
  let samples = 0
  for (const parts of door.sample(MOST_SAMPLES)) {
    for (const part of parts) estimate.add(part, Number.POSITIVE_INFINITY, 10 * MOST_VISITS)
    samples++
    if (estimate.visits > MOST_VISITS) break
  }
  return (estimate.bytes + estimate.viewedBytes) / Math.max(samples, 1)
}
