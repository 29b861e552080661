import type { EntryView } from '../engine/index.js'

/** What `cache.inspect(key)` returns. Times are in milliseconds. */
export interface EntryInfo<V> {
  /** The cached value. */
  readonly value: V
  /**
   * The time since the value was written. Known with `recordAge()` or `refreshAfter`, and in a cache
   * whose only lifetime is one `timeToLive` for all entries; otherwise `undefined`.
   */
  readonly age: number | undefined
  /** The weigher's result, or 1 without a weigher. With `maxMemory`, the bytes of the key and the value. */
  readonly weight: number
  /** The time until the entry expires unless it is read or written again; `Infinity` for never. */
  readonly remainingLifetime: number
  /** The entry's tags, or an empty array. */
  readonly tags: string[]
}

export function infoOf<K, V>({ value, age, weight, remaining, tags = [] }: EntryView<K, V>): EntryInfo<V> {
  return { value, age, weight, remainingLifetime: remaining, tags }
}
