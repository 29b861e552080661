import type { MemoryStats } from '../cache/memory-stats.js'
import type { CacheSettings } from '../cache/settings.js'
import type { CacheStats } from '../cache/stats.js'

/** A figure, or a promise of it. */
type Result<T> = T | PromiseLike<T>

/** A cache, or any other object with `stats()`. Figures that it does not provide are left out. */
export interface MetricsSource {
  /** Any of the counts of `Cache.stats()`. They must never decrease. */
  stats(): Result<
    Partial<Omit<CacheStats, 'removals'>> & { readonly removals?: Readonly<Record<string, number>> }
  >
  /** The number of entries. */
  entryCount?(): Result<number | undefined>
  /** Their total weight. */
  weightedSize?(): Result<number | undefined>
  /** The bytes retained, split as in `Cache.memoryStats()`. */
  memoryStats?(): Result<Partial<Pick<MemoryStats, 'payloadBytes' | 'overheadBytes' | 'correctionFactor'>>>
  /** The name and the bound, as `Cache.policy()` returns them. */
  policy?(): Partial<Pick<CacheSettings, 'name' | 'maxCapacity' | 'maxMemory'>>
}

/** Options for exporting one cache's metrics. */
export interface MetricsOptions {
  /** The value of the `cache` label. By default, the name that the cache was built with. */
  readonly name?: string | undefined
  /** The first word of each metric's name; `"cezve"` by default. */
  readonly prefix?: string | undefined
}
