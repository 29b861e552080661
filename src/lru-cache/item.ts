/**
 * What the `Cache` holds for a key. The lifetime is kept here and not by the engine, which frees an expired
 * entry by itself: in lru-cache a stale entry stays, counts, and can still be read.
 */
export interface Item<K, V> {
  readonly key: K
  /** `undefined` while the item only holds the place of a running fetch. */
  readonly value: V | undefined
  /** 0 in a cache that tracks no sizes. */
  readonly size: number
  /** 0 is never. */
  readonly ttl: number
  /** The time from which `ttl` counts. */
  start: number
  /** Where it is in `Deadlines`. */
  place: number
}

export const NO_PLACE = -1
