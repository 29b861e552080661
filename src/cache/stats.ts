import { EXPIRED, EXPLICIT, REPLACED, type RemovalCause, SIZE } from '../engine/index.js'
import type { Core } from './core.js'

/** Counts since the cache was built. */
export interface CacheStats {
  /** Reads and loading calls that found a value. */
  readonly hits: number
  /** Those that did not, callers who joined a running load included. */
  readonly misses: number
  /** Hits over hits and misses, from 0 to 1; 0 before the first read. */
  readonly hitRatio: number
  /** Loaders that were called. */
  readonly loads: number
  /** Those that threw, rejected, timed out or gave a value that was not acceptable. */
  readonly loadFailures: number
  /** Calls that joined a running load. */
  readonly coalesced: number
  /** Milliseconds that loaders took, failed ones too. */
  readonly totalLoadTime: number
  /** An estimate of the milliseconds that hits have saved: the hits times the mean load time. It is not enumerable. */
  readonly savedLoadTime: number
  /** Values that left, by cause. */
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
