import { EXPIRED, EXPLICIT, REPLACED, type RemovalCause, SIZE } from '../engine/index.js'
import type { Core } from './core.js'

/** Counts since the cache was built. */
export interface CacheStats {
  /** Reads and loading calls that found a value. */
  readonly hits: number
  /** Reads and loading calls that found no value, including calls that joined a running load. */
  readonly misses: number
  /** Hits divided by hits plus misses, from 0 to 1. It is 0 before the first read. */
  readonly hitRatio: number
  /** How many loads were started. A bulk load counts once per key. */
  readonly loads: number
  /** Loads that threw, rejected, timed out or returned a value that cannot be stored. */
  readonly loadFailures: number
  /** Calls that joined a running load. */
  readonly coalesced: number
  /** Milliseconds spent in loaders, including those that failed. */
  readonly totalLoadTime: number
  /** An estimate of the milliseconds that hits have saved: the hits times the mean load time. It is not enumerable. */
  readonly savedLoadTime: number
  /** How many values have left the cache, by cause. */
  readonly removals: Readonly<Record<RemovalCause, number>>
}

export function statsOf<K, V>({ engine, loads }: Core<K, V>): CacheStats {
  const { hits, misses, removals } = engine
  return withSavedLoadTime({
    hits,
    misses,
    hitRatio: hits === 0 ? 0 : hits / (hits + misses),
    loads: loads.started,
    loadFailures: loads.failed,
    coalesced: loads.coalesced,
    totalLoadTime: loads.totalTime,
    removals: {
      expired: removals[EXPIRED],
      explicit: removals[EXPLICIT],
      replaced: removals[REPLACED],
      size: removals[SIZE],
    },
  })
}

/** @internal The figure follows from the others, and is not enumerable so that whole objects compare as counts. */
export function withSavedLoadTime<Counts extends Pick<CacheStats, 'hits' | 'loads' | 'totalLoadTime'>>(
  counts: Counts,
): Counts & { readonly savedLoadTime: number } {
  const value = (counts.hits * counts.totalLoadTime) / Math.max(counts.loads, 1)
  return Object.defineProperty(counts, 'savedLoadTime', { value }) as Counts & { savedLoadTime: number }
}
