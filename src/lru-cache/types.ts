import type { EvictionPolicy } from '../policy/policy.js'

/** Why a value left. */
export type DisposeReason = 'evict' | 'set' | 'delete' | 'expire' | 'fetch'

/** Called for a value that has left the cache. */
export type Disposer<K, V> = (value: V, key: K, reason: DisposeReason) => void

/** Returns an entry's size: a whole number, 1 or more. */
export type SizeCalculator<K, V> = (value: V, key: K) => number

/** Loads a value for `fetch`. If it returns `undefined`, nothing is stored. */
export type Fetcher<K, V, FC = unknown> = (
  key: K,
  staleValue: V | undefined,
  options: FetcherOptions<K, V, FC>,
  // biome-ignore lint/suspicious/noConfusingVoidType: lru-cache takes a function that returns nothing
) => Promise<V | undefined | void> | V | undefined | void

/** Computes a value for `memo`. */
export type Memoizer<K, V, FC = unknown> = (
  key: K,
  staleValue: V | undefined,
  options: MemoizerOptions<K, V, FC>,
) => V

/** Options for `peek`. */
export interface PeekOptions {
  /** Whether a value that is past its `ttl` may be returned. */
  allowStale?: boolean | undefined
}

/** Options for `get`. */
export interface GetOptions extends PeekOptions {
  /** Whether a hit restarts the entry's `ttl`. */
  updateAgeOnGet?: boolean | undefined
}

/** Options for `set`. */
export interface SetOptions<K, V> {
  /** Milliseconds until the entry is stale. 0 means never. */
  ttl?: number | undefined
  /** The entry's size, in place of what `sizeCalculation` gives. */
  size?: number | undefined
  /** Returns the entry's size. */
  sizeCalculation?: SizeCalculator<K, V> | undefined
}

/** Options for `memo`. */
export interface MemoOptions<K, V, FC = unknown> extends GetOptions, SetOptions<K, V> {
  /** Whether to load the value even though the cache has a fresh one. */
  forceRefresh?: boolean | undefined
  /** Passed on to `fetchMethod` or `memoMethod`. */
  context?: FC
}

/** Options for `fetch`. */
export interface FetchOptions<K, V, FC = unknown> extends MemoOptions<K, V, FC> {
  /** Aborts the fetch that this call starts, for every caller that is waiting for it. */
  signal?: AbortSignal | undefined
}

/** The third argument of `memoMethod`. */
export interface MemoizerOptions<K, V, FC = unknown> {
  /** The call's options. Change `ttl` or `size` here to set them for this value. */
  options: GetOptions & SetOptions<K, V>
  /** The call's `context`. */
  context: FC
}

/** The third argument of `fetchMethod`. */
export interface FetcherOptions<K, V, FC = unknown> extends MemoizerOptions<K, V, FC> {
  /** Aborts when the caller's signal does, or when the key is set or deleted. */
  signal: AbortSignal
}

/** Options for `new LRUCache`. At least one of `max`, `maxSize` and `ttl` is needed. */
export interface Options<K, V, FC = unknown> extends GetOptions {
  /** The maximum number of entries. */
  max?: number | undefined
  /** The maximum total size. Each entry then needs a `size`, or the cache a `sizeCalculation`. */
  maxSize?: number | undefined
  /** A larger entry is not stored, and the key's old value is removed. By default, `maxSize`. */
  maxEntrySize?: number | undefined
  /** Returns each entry's size. */
  sizeCalculation?: SizeCalculator<K, V> | undefined
  /** Milliseconds until an entry is stale. 0 means never. */
  ttl?: number | undefined
  /** Called for each value that has left the cache, before the call that removed it returns. */
  dispose?: Disposer<K, V> | undefined
  /** Like `dispose`, and called after it. */
  disposeAfter?: Disposer<K, V> | undefined
  /** Loads values for `fetch`. */
  fetchMethod?: Fetcher<K, V, FC> | undefined
  /** Computes values for `memo`. */
  memoMethod?: Memoizer<K, V, FC> | undefined
  /** Which entry leaves a full cache. The default is `tinyLfu()`; `lru()` evicts exactly as lru-cache does. */
  evictionPolicy?: EvictionPolicy | undefined
}

/** What `info` returns. */
export interface LruEntry<V> {
  /** Its value, stale or not. */
  value: V
  /** The milliseconds that it has left, if it has a `ttl`. */
  ttl?: number
  /** The `Date.now()` from which `ttl` counts. */
  start?: number
  /** Its size, if the cache tracks sizes. */
  size?: number
}
