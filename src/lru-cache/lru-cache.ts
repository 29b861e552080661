import type { Cache } from '../cache/cache.js'
import { INSPECT, summarize } from '../common/summary.js'
import { Entries } from './entries.js'
import { checkCacheOptions, checkCallOptions, checkReadOptions } from './options.js'
import type * as types from './types.js'
import { refuseUnsupported } from './unsupported.js'

/**
 * A replacement for lru-cache 11's class that uses cezve's eviction policy. Options and methods that it lacks
 * throw a `TypeError` that says what to use instead.
 *
 * @example
 * const pages = new LRUCache<string, string>({ max: 500, ttl: 60_000 })
 * pages.set('/', html).get('/')
 */
export class LRUCache<K extends {}, V extends {}, FC = unknown> {
  /** The lifetime in milliseconds of the entries that are set from now on. 0 means no limit. */
  ttl: number
  /** Whether a value that is past its `ttl` may be returned. */
  allowStale: boolean
  /** Whether a hit restarts the entry's `ttl`. */
  updateAgeOnGet: boolean
  /** The largest size of an entry. A larger one is not stored. */
  maxEntrySize: number
  /** Returns each entry's size. */
  sizeCalculation: types.SizeCalculator<K, V> | undefined
  readonly #entries: Entries<K, V, FC>

  static {
    refuseUnsupported(LRUCache)
  }

  /**
   * Creates a cache from options, or from another `LRUCache` whose options it copies.
   *
   * @throws A `TypeError` if none of `max`, `maxSize` and `ttl` is given, or an option is not supported.
   */
  constructor(options: types.Options<K, V, FC> | LRUCache<K, V, FC>) {
    const own = options instanceof LRUCache ? options.#presentOptions() : options
    checkCacheOptions(own)
    this.ttl = own.ttl || 0
    this.allowStale = Boolean(own.allowStale)
    this.updateAgeOnGet = Boolean(own.updateAgeOnGet)
    this.maxEntrySize = own.maxEntrySize || own.maxSize || 0
    this.sizeCalculation = own.sizeCalculation
    // Read by name, as options may be inherited.
    const { max, maxSize, maxEntrySize, dispose, disposeAfter, fetchMethod, memoMethod, evictionPolicy } = own
    const fixed = {
      max,
      maxSize,
      maxEntrySize,
      dispose,
      disposeAfter,
      fetchMethod,
      memoMethod,
      evictionPolicy,
    }
    this.#entries = new Entries<K, V, FC>(this, fixed)
  }

  /** The maximum number of entries, or 0 if it was not set. */
  get max(): number {
    return this.#entries.store.max
  }

  /** The maximum total size, or 0 if it was not set. */
  get maxSize(): number {
    return this.#entries.store.maxSize
  }

  /** The number of entries, including stale ones. */
  get size(): number {
    return this.#entries.store.cache.entryCount()
  }

  /** The total size of the entries. */
  get calculatedSize(): number {
    return this.#entries.store.totalSize
  }

  /** The `dispose` function that the cache was created with. */
  get dispose(): types.Disposer<K, V> | undefined {
    return this.#entries.options.dispose
  }

  /** The `disposeAfter` function that the cache was created with. */
  get disposeAfter(): types.Disposer<K, V> | undefined {
    return this.#entries.options.disposeAfter
  }

  /** The `fetchMethod` that the cache was created with. */
  get fetchMethod(): types.Fetcher<K, V, FC> | undefined {
    return this.#entries.options.fetchMethod
  }

  /** The `memoMethod` that the cache was created with. */
  get memoMethod(): types.Memoizer<K, V, FC> | undefined {
    return this.#entries.options.memoMethod
  }

  /** Reads a value. A stale entry is removed, and its value is returned only with `allowStale`. */
  get(key: K, options?: types.GetOptions): V | undefined {
    checkReadOptions(options)
    return this.#entries.get(key, options)
  }

  /** Stores a value, or deletes the key if the value is `undefined`. A running fetch of the key is aborted. */
  set(key: K, value: V | undefined, options?: types.SetOptions<K, V>): this {
    if (options !== undefined) checkCallOptions(options)
    if (value === undefined) this.delete(key)
    else this.#entries.set(key, value, options)
    return this
  }

  /** Whether the key has a value that is not stale. Does not count as a use. */
  has(key: K, options?: Record<string, never>): boolean {
    checkReadOptions(options)
    return this.#peek(key, false) !== undefined
  }

  /** Reads a value without counting a use or removing anything. */
  peek(key: K, options?: types.PeekOptions): V | undefined {
    checkReadOptions(options)
    return this.#peek(key, options?.allowStale ?? this.allowStale)
  }

  /** Removes an entry, and returns whether there was one. A running fetch of the key is aborted. */
  delete(key: K): boolean {
    return this.#entries.delete(key, 'delete')
  }

  /** Removes every entry, and aborts every running fetch. */
  clear(): void {
    this.#entries.clear()
  }

  /** Reads a value, or loads it with `fetchMethod`. Concurrent calls for a key share one load. */
  async fetch(key: K, options: types.FetchOptions<K, V, FC> = {}): Promise<V | undefined> {
    return this.#fetch(key, options)
  }

  /** Like `fetch`, but rejects if there is no value. */
  async forceFetch(key: K, options: types.FetchOptions<K, V, FC> = {}): Promise<V> {
    const value = await this.#fetch(key, options)
    if (value === undefined) throw new Error('fetch() returned undefined')
    return value
  }

  /** Reads a value, or computes it with `memoMethod`. */
  memo(key: K, options: types.MemoOptions<K, V, FC> = {}): V {
    checkReadOptions(options)
    const { memoMethod } = this.#entries.options
    if (!memoMethod) throw new Error('no memoMethod provided to constructor')
    const { context, forceRefresh, ...rest } = options
    const old = this.#entries.get(key, rest)
    if (old !== undefined && !forceRefresh) return old
    const value = memoMethod(key, old, { options: rest, context: context as FC })
    checkCallOptions(rest)
    if (value === undefined) this.delete(key)
    else this.#entries.set(key, value, rest)
    return value
  }

  /** The milliseconds that an entry has left: `Infinity` without a `ttl`, below 0 once stale, 0 for no entry. */
  getRemainingTTL(key: K): number {
    const { store } = this.#entries
    const item = store.cache.peek(key)
    return item === undefined ? 0 : store.remainingOf(item)
  }

  /** An entry's value, remaining `ttl` and size, even if it is stale. Does not count as a use. */
  info(key: K): types.LruEntry<V> | undefined {
    const { store, tracksSizes } = this.#entries
    const item = store.cache.peek(key)
    if (item?.value === undefined) return undefined
    const lifetime = item.ttl === 0 ? {} : { ttl: store.remainingOf(item), start: Date.now() }
    return { value: item.value, ...lifetime, ...(tracksSizes && { size: item.size }) }
  }

  /** Removes the stale entries, and returns whether there were any. */
  purgeStale(): boolean {
    const { store } = this.#entries
    let hasPurged = false
    for (const item of store.cache.values()) {
      if (store.isStale(item)) hasPurged = this.#entries.delete(item.key, 'expire')
    }
    return hasPurged
  }

  /**
   * Iterates over the entries, in no particular order. It skips those that are being fetched, and stale ones
   * unless `allowStale` is set.
   */
  *entries(): Generator<[K, V], void, unknown> {
    for (const { key, value } of this.#settled()) yield [key, value]
  }

  /** The keys of `entries()`. */
  *keys(): Generator<K, void, unknown> {
    for (const { key } of this.#settled()) yield key
  }

  /** The values of `entries()`. */
  *values(): Generator<V, void, unknown> {
    for (const { value } of this.#settled()) yield value
  }

  /** The same as `entries()`. */
  [Symbol.iterator](): Generator<[K, V], void, unknown> {
    return this.entries()
  }

  /** Calls a function for each entry, in no set order, including the old values of those being fetched. */
  forEach(visit: (value: V, key: K, cache: LRUCache<K, V, FC>) => unknown, thisArg: unknown = this): void {
    for (const { key, value } of this.#entries.visible()) visit.call(thisArg, value, key, this)
  }

  /** The `Cache` underneath, for its statistics and for `cezve/metrics`. Read and write through the `LRUCache`. */
  asCache(): Pick<Cache<K, unknown>, 'stats' | 'policy' | 'entryCount' | 'weightedSize' | 'memoryStats'> {
    return this.#entries.store.cache
  }

  /** `'LRUCache'`. */
  get [Symbol.toStringTag](): string {
    return 'LRUCache'
  }

  /** @internal */
  [INSPECT](): string {
    const { max, maxSize, totalSize, cache } = this.#entries.store
    const sizes = maxSize ? { calculatedSize: `${totalSize} of ${maxSize}` } : {}
    const { hitRatio } = cache.stats()
    return summarize('LRUCache', { max: max || undefined, size: cache.entryCount(), ...sizes, hitRatio })
  }

  #peek(key: K, allowStale: boolean): V | undefined {
    const { store } = this.#entries
    const item = store.cache.peek(key)
    return item !== undefined && (allowStale || !store.isStale(item)) ? item.value : undefined
  }

  #fetch(key: K, options: types.FetchOptions<K, V, FC>): V | undefined | Promise<V | undefined> {
    checkReadOptions(options)
    const entries = this.#entries
    return entries.options.fetchMethod ? entries.fetch(key, options) : entries.get(key, options)
  }

  *#settled(): Generator<{ key: K; value: V }, void> {
    for (const item of this.#entries.visible()) if (!this.#entries.fetches.has(item.key)) yield item
  }

  #presentOptions(): types.Options<K, V, FC> {
    const { ttl, allowStale, updateAgeOnGet, maxEntrySize, sizeCalculation } = this
    return { ...this.#entries.options, ttl, allowStale, updateAgeOnGet, maxEntrySize, sizeCalculation }
  }
}

/** The types that lru-cache has under the same names, with the same type parameters. */
export declare namespace LRUCache {
  type Count = number
  type Size = number
  type Milliseconds = number
  type DisposeReason = types.DisposeReason
  type Disposer<K, V> = types.Disposer<K, V>
  type SizeCalculator<K, V> = types.SizeCalculator<K, V>
  type Fetcher<K, V, FC = unknown> = types.Fetcher<K, V, FC>
  type FetcherOptions<K, V, FC = unknown> = types.FetcherOptions<K, V, FC>
  type Memoizer<K, V, FC = unknown> = types.Memoizer<K, V, FC>
  type MemoizerOptions<K, V, FC = unknown> = types.MemoizerOptions<K, V, FC>
  type Options<K, V, FC = unknown> = types.Options<K, V, FC>
  type OptionsBase<K, V, FC = unknown> = types.Options<K, V, FC>
  type OptionsMaxLimit<K, V, FC = unknown> = types.Options<K, V, FC> & { max: number }
  type OptionsSizeLimit<K, V, FC = unknown> = types.Options<K, V, FC> & { maxSize: number }
  type HasOptions<_K = unknown, _V = unknown, _FC = unknown> = Record<string, never>
  type GetOptions<_K = unknown, _V = unknown, _FC = unknown> = types.GetOptions
  type PeekOptions<_K = unknown, _V = unknown, _FC = unknown> = types.PeekOptions
  type SetOptions<K, V, _FC = unknown> = types.SetOptions<K, V>
  type FetchOptions<K, V, FC = unknown> = types.FetchOptions<K, V, FC>
  type FetchOptionsWithContext<K, V, FC> = types.FetchOptions<K, V, FC> & { context: FC }
  type FetchOptionsNoContext<K, V, FC = undefined> = types.FetchOptions<K, V, FC> & { context?: undefined }
  type MemoOptions<K, V, FC = unknown> = types.MemoOptions<K, V, FC>
  type MemoOptionsWithContext<K, V, FC> = types.MemoOptions<K, V, FC> & { context: FC }
  type MemoOptionsNoContext<K, V, FC = undefined> = types.MemoOptions<K, V, FC> & { context?: undefined }
  type Entry<V> = types.LruEntry<V>
}
