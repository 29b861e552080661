import { INSPECT, summarize } from '../../common/summary.js'
import type { HttpCache } from './http-cache.js'
import type { HttpCacheStats } from './stats.js'

/** The methods that the client and server caches share. You can export either cache with `cezve/metrics`. */
export interface HttpCacheControls {
  /** Removes every response, including those that are still being produced. Other entries of `storage` stay. */
  invalidateAll(): Promise<void>
  /** Returns the counts of hits and misses. On the client, each request in a chain of redirects counts. */
  stats(): HttpCacheStats
  /** The number of keys in memory, each with all its variants; `undefined` with `storage`. */
  entryCount(): number | undefined
  /** The size in bytes of the responses in memory; `undefined` with `storage`. */
  weightedSize(): number | undefined
}

export function controlsOf(cache: HttpCache, kind: string): HttpCacheControls {
  const summary = (): string => {
    const usage = cache.usage()
    const bound = usage
      ? { maxMemory: cache.limits.maxMemory, entryCount: usage.entryCount }
      : { storage: true }
    return summarize(kind, { name: 'http', ...bound, hitRatio: cache.counts.snapshot().hitRatio })
  }
  return {
    ...{ [INSPECT]: summary },
    invalidateAll: () => cache.invalidateAll(),
    stats: () => cache.counts.snapshot(),
    entryCount: () => cache.usage()?.entryCount,
    weightedSize: () => cache.usage()?.weightedSize,
  }
}

/** The URLs among further arguments. Others come from `forEach` or from an event, and mean nothing here. */
export function urlsAmong(values: readonly unknown[]): (string | URL)[] {
  return values.filter(
    (value) => value instanceof URL || (typeof value === 'string' && /^(?:https?:)?\//i.test(value)),
  ) as (string | URL)[]
}
