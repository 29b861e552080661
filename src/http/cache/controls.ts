import type { HttpCache } from './http-cache.js'
import type { HttpCacheStats } from './stats.js'

/** What the client's and the server's caches both offer. With these, either is a source for `cezve/metrics`. */
export interface HttpCacheControls {
  /** Drops every response, and keeps those on their way from being stored. Other entries of `storage` stay. */
  invalidateAll(): Promise<void>
  /** Hits and misses so far. On the client, each request of a chain of redirects counts. */
  stats(): HttpCacheStats
  /** The number of keys in memory, each with all its variants; `undefined` with `storage`. */
  entryCount(): number | undefined
  /** The bytes of those keys and their responses; `undefined` with `storage`. */
  weightedSize(): number | undefined
}

export function controlsOf(cache: HttpCache): HttpCacheControls {
  return {
    invalidateAll: () => cache.invalidateAll(),
    stats: () => cache.counts.snapshot(),
    entryCount: () => cache.usage()?.entryCount,
    weightedSize: () => cache.usage()?.weightedSize,
  }
}
