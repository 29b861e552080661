import { withSavedLoadTime } from '../cache/stats.js'
import type { LocalTier } from './local-tier.js'
import type { Fetcher } from './reading/fetcher.js'
import type { Tier } from './tier.js'

/** One tier's counts. A store is asked once for all the callers that wait for a key. */
export interface TierStats {
  /** Lookups that found a value in this tier. */
  readonly hits: number
  /** Lookups that found no value in this tier, including those that failed. */
  readonly misses: number
  /** Hits divided by hits plus misses, from 0 to 1. It is 0 before the first lookup. */
  readonly hitRatio: number
  /** Calls to the store that failed, and values that could not be read. */
  readonly errors: number
  /** Invalidations that the store has not confirmed yet. */
  readonly pendingInvalidations: number
}

/** Counts since the tiered cache was built. */
export interface TieredCacheStats {
  /** Lookups that some tier answered. */
  readonly hits: number
  /** Lookups that no tier answered, and calls that joined a running read or load. */
  readonly misses: number
  /** Hits divided by hits plus misses, from 0 to 1. It is 0 before the first lookup. */
  readonly hitRatio: number
  /** Loaders that this process called. */
  readonly loads: number
  /** Loads that threw, rejected, or returned `undefined` to a call that needs a value. */
  readonly loadFailures: number
  /** Calls that joined a running read or load. */
  readonly coalesced: number
  /** Milliseconds spent in loaders, including those that failed. */
  readonly totalLoadTime: number
  /** An estimate of the milliseconds that hits have saved: the hits times the mean load time. It is not enumerable. */
  readonly savedLoadTime: number
  /** The counts of each tier, under `local` and each store's label. */
  readonly tiers: Readonly<Record<string, TierStats>>
}

/** @internal */
export function statsOf<V>(
  local: LocalTier<V>,
  tiers: readonly Tier[],
  fetcher: Fetcher<V>,
): TieredCacheStats {
  const { engine, loads, reads } = local
  const storeHits = tiers.reduce((sum, tier) => sum + tier.counts.hits, 0)
  const ofStores = tiers.map(({ label, counts: { hits, misses, errors }, owed }) => [
    label,
    { ...withRatio(hits, misses), errors, pendingInvalidations: owed },
  ])
  return withSavedLoadTime({
    // A load that is taken over asks the stores again, for a miss that was counted once.
    ...withRatio(engine.hits + storeHits, Math.max(engine.misses - storeHits, 0)),
    loads: fetcher.loads,
    loadFailures: fetcher.loadFailures,
    coalesced: loads.coalesced + reads.coalesced,
    totalLoadTime: fetcher.totalLoadTime,
    tiers: {
      local: { ...withRatio(engine.hits, engine.misses), errors: 0, pendingInvalidations: 0 },
      ...Object.fromEntries(ofStores),
    },
  })
}

function withRatio(hits: number, misses: number): Pick<TierStats, 'hits' | 'misses' | 'hitRatio'> {
  return { hits, misses, hitRatio: hits === 0 ? 0 : hits / (hits + misses) }
}
