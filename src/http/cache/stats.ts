/** Counts since the HTTP cache was made. */
export interface HttpCacheStats {
  /** Requests answered with a stored response, fresh or not. */
  readonly hits: number
  /** Requests for which the cache had no answer. */
  readonly misses: number
  /** Hits divided by hits plus misses, from 0 to 1; 0 before the first request. */
  readonly hitRatio: number
  /** The hits whose response was stale. */
  readonly staleHits: number
  /** The hits whose response the origin confirmed with a 304. */
  readonly revalidatedHits: number
  /** The hits that waited for another request's response. */
  readonly coalesced: number
  /** Requests that were not for the cache, by their method or a predicate. They are neither hits nor misses. */
  readonly bypassed: number
  /** Responses stored or renewed. */
  readonly inserts: number
  /** Errors passed to `onError`. */
  readonly errors: number
}

/** They only ever rise, as metrics take a fall for a restart. */
export class Counts {
  freshHits = 0
  staleHits = 0
  revalidatedHits = 0
  misses = 0
  coalesced = 0
  bypassed = 0
  inserts = 0
  errors = 0

  snapshot(): HttpCacheStats {
    const { freshHits, ...counts } = this
    const hits = freshHits + this.staleHits + this.revalidatedHits
    return { hits, hitRatio: hits === 0 ? 0 : hits / (hits + this.misses), ...counts }
  }
}
