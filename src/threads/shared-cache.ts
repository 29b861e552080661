import type { EntrySelector } from '../cache/entry.js'
import { createReporter } from '../cache/report.js'
import { type CacheSettings, summaryOf } from '../cache/settings.js'
import type { CacheStats } from '../cache/stats.js'
import { furtherNames, refuseAfterKey, refuseSettings } from '../cache/stray-arguments.js'
import { checkFunction, wrongType } from '../common/errors.js'
import { INSPECT, summarize } from '../common/summary.js'
import { ignoreRejection, isThenable } from '../common/values.js'
import type { Loader } from '../loading/attempt.js'
import { GET_WITH, type LoadMode, OPTIONALLY_GET_WITH, TRY_GET_WITH } from '../loading/load.js'
import {
  checkInsertOptions,
  checkLoadOptions,
  type InsertOptions,
  type LoadOptions,
} from '../loading/options.js'
import { SharedCacheBuilder } from './builder.js'
import { SharedEntrySelector } from './entry.js'
import {
  type AttachOptions,
  checkAttachOptions,
  checkHandle,
  type LocalSettings,
  type SharedCacheHandle,
  type SharedSettings,
} from './handle.js'
import { removeOrphans } from './loading/leases.js'
import { SharedComputes } from './loading/shared-computes.js'
import { SharedLoads } from './loading/shared-loads.js'
import { ENTRY_COUNT, PAYLOAD_BYTES } from './memory/layout.js'
import { pack, unpack, unpackCopy } from './memory/packing.js'
import { memoryStatsOf, type SharedMemoryStats, statsOf } from './stats.js'
import { Store, withoutTags } from './store.js'

/** Options for one write. A shared cache has no tags. */
export type SharedInsertOptions = Omit<InsertOptions, 'tags'>
/** Options for one loading call. A shared cache has no tags. */
export type SharedLoadOptions = Omit<LoadOptions, 'tags'>

/** So that a function that writes its own key is an error, not an endless loop. Rivals never get near it. */
const MOST_UPDATE_TRIES = 100_000

/**
 * One cache for all the threads of a process, in a `SharedArrayBuffer`. Keys are strings, and every read returns a copy
 * of the value.
 *
 * @example
 * const pages = SharedCache.builder<string>().maxMemory('64 MiB').timeToLive('1m').build()
 * new Worker(file, { workerData: pages.handle })
 * // In the worker:
 * const pages = SharedCache.attach<string>(workerData)
 */
export class SharedCache<V> implements Iterable<[string, V]> {
  readonly #store: Store<V>
  readonly #loads: SharedLoads<V>
  readonly #computes: SharedComputes<V>

  private constructor(settings: SharedSettings, local: LocalSettings<V>) {
    if (local?.codec === undefined) {
      throw new TypeError(
        'A SharedCache is made with SharedCache.builder().build() or SharedCache.attach(handle)',
      )
    }
    this.#store = new Store(settings, local)
    const report = createReporter(settings.name, local.onError)
    this.#loads = new SharedLoads(this.#store, report)
    this.#computes = new SharedComputes(this.#store, report)
  }

  /** Returns a builder for a new shared cache. */
  static builder<V = unknown>(): SharedCacheBuilder<V>
  static builder<V>(...stray: unknown[]): SharedCacheBuilder<V> {
    refuseSettings('SharedCache.builder()', stray, "write SharedCache.builder().maxMemory('64 MiB').build()")
    return new SharedCacheBuilder((settings, local) => {
      const cache = new SharedCache(settings, local)
      for (const shard of cache.#store.shards) shard.table.wipe()
      return cache
    })
  }

  /**
   * Opens a cache that was built in another thread of this process.
   *
   * @param handle That cache's `handle`, received through `workerData` or `postMessage`.
   * @param options This thread's `onError`, and its `codec` and `clock` if the cache was built with them.
   * @example
   * const pages = SharedCache.attach<string>(workerData)
   */
  static attach<V = unknown>(handle: SharedCacheHandle, options: AttachOptions<V> = {}): SharedCache<V> {
    const settings = checkHandle(handle)
    return new SharedCache(settings, checkAttachOptions(settings, options))
  }

  /** Identifies this cache to `SharedCache.attach`. Send it through `workerData` or `postMessage`. */
  get handle(): SharedCacheHandle {
    return this.#store.settings
  }

  /** Returns a copy of the key's value, or `undefined`. A read makes the entry more popular and resets its idle time. */
  get(key: string): V | undefined
  get(key: string, stray?: unknown): V | undefined {
    const value = this.#store.get(key)
    if (stray !== undefined && value === undefined) refuseAfterKey(key, stray)
    return value
  }

  /** Like `get`, but it does not count as a read. */
  peek(key: string): V | undefined {
    return unpack(this.#store.peekPacked(key), this.#store.codec)
  }

  /** Returns whether the key has an entry that has not expired. This does not count as a read. */
  containsKey(key: string): boolean {
    return this.#store.contains(key)
  }

  /**
   * Stores a copy of a value. If any thread is loading the key, the loaded value will not be stored.
   *
   * @throws A `TypeError` if the value cannot be encoded. The old value then stays.
   */
  insert(key: string, value: V, options?: SharedInsertOptions): void {
    this.#store.insert(key, value, withoutTags(checkInsertOptions(options)))
  }

  /**
   * Atomically replaces a value with the result of `change`, and returns that result. `undefined` removes the entry. No
   * lock is held during `change`, so it runs again if another thread changed the value in the meantime.
   *
   * @example
   * counts.update('visits', (count = 0) => count + 1)
   */
  update<Next extends V | undefined>(
    key: string,
    change: (old: V | undefined) => Next,
    options?: SharedInsertOptions,
  ): Next {
    const store = this.#store
    const place = store.placeOf(key)
    checkFunction("update's function", change)
    const checked = withoutTags(checkInsertOptions(options))
    for (let tries = 0; tries < MOST_UPDATE_TRIES; tries++) {
      const expected = store.peekPacked(key)
      const next = change(unpackCopy(expected, store.codec))
      if (isThenable(next)) {
        ignoreRejection(next)
        throw wrongType(
          "update's result",
          next,
          'a plain value (entry(key).andUpsertWith takes async functions)',
        )
      }
      const packed = next === undefined ? undefined : pack(key, next as V, store.codec)
      if (store.swap(place, expected, packed, checked)) return next
    }
    throw new Error(
      `update's value changed under it ${MOST_UPDATE_TRIES} times; its function must not write its key`,
    )
  }

  /**
   * Returns the key's value, or loads and stores it. Calls for a key share one load across all threads. If that fails,
   * only the caller who started it rejects, and the next caller runs its own loader.
   */
  getWith(key: string, loader: Loader<string, V, V>, options?: SharedLoadOptions): Promise<V> {
    return this.#getOrLoad(key, loader, GET_WITH, options) as Promise<V>
  }

  /**
   * Like `getWith`, but if the load fails, every waiting caller rejects. Other threads get a copy of the
   * error.
   */
  tryGetWith(key: string, loader: Loader<string, V, V>, options?: SharedLoadOptions): Promise<V> {
    return this.#getOrLoad(key, loader, TRY_GET_WITH, options) as Promise<V>
  }

  /** Like `getWith`, for a value that may not exist: if the loader returns `undefined`, nothing is stored. */
  optionallyGetWith(
    key: string,
    loader: Loader<string, V | undefined, V>,
    options?: SharedLoadOptions,
  ): Promise<V | undefined> {
    return this.#getOrLoad(key, loader, OPTIONALLY_GET_WITH, options)
  }

  /** Selects a key, to insert a value if it has none or to update its value without a race between threads. */
  entry(key: string): EntrySelector<string, V> {
    return new SharedEntrySelector(this.#store, this.#loads, this.#computes, key)
  }

  /** Removes an entry. If any thread is loading the key, the loaded value will not be stored. */
  invalidate(key: string): void
  invalidate(key: string, ...others: unknown[]): void {
    for (const each of [key, ...furtherNames(key, others)]) this.#store.remove(each, false)
  }

  /** Like `invalidate`, but returns the value, or `undefined` if it was missing or expired. */
  remove(key: string): V | undefined {
    return this.#store.remove(key, true)
  }

  /** Removes every entry, and keeps running loads from storing their values, for all threads in one step. */
  invalidateAll(): void {
    this.#store.invalidateAll()
  }

  /**
   * Iterates over the `[key, value]` pairs, in no particular order. This does not count as reading them. The
   * cache may change meanwhile: no key comes twice, and removed or expired entries are left out, but new ones
   * may be included.
   */
  *iter(): IterableIterator<[string, V]> {
    for (const key of this.#store.candidateKeys()) {
      const value = this.peek(key)
      if (value !== undefined) yield [key, value]
    }
  }

  /** Iterates over the keys, without decoding any value. */
  *keys(): IterableIterator<string> {
    for (const key of this.#store.candidateKeys()) if (this.containsKey(key)) yield key
  }

  /** Iterates over the values, as `iter()` does over the entries. */
  *values(): IterableIterator<V> {
    for (const entry of this.iter()) yield entry[1]
  }

  /** The same as `iter()`. */
  [Symbol.iterator](): IterableIterator<[string, V]> {
    return this.iter()
  }

  /**
   * Returns the number of entries. It may include expired ones, unless you call `runPendingTasks()` first.
   */
  entryCount(): number {
    return this.#store.sum((table) => table.words[ENTRY_COUNT])
  }

  /** Returns the size in bytes of the keys and values that `entryCount()` counts. */
  weightedSize(): number {
    return this.#store.sum((table) => table.words[PAYLOAD_BYTES])
  }

  /** Returns whether `entryCount()` is 0. */
  isEmpty(): boolean {
    return this.entryCount() === 0
  }

  /** Returns the cache's settings, such as its size limit and lifetimes. */
  policy(): CacheSettings {
    const { buffer, loadTimeout, name, timeToIdle, timeToLive } = this.#store.settings
    const unset = { maxCapacity: undefined, refreshAfter: undefined, staleIfError: undefined }
    const maxMemory = buffer.byteLength
    return { ...unset, name, maxMemory, timeToLive, timeToIdle, loadTimeout, evictionPolicy: 'tinyLfu' }
  }

  /** Returns the counts of hits, misses, loads and removals, for all threads together. */
  stats(): CacheStats {
    return statsOf(this.#store)
  }

  /** Returns how the buffer's bytes are used. */
  memoryStats(): SharedMemoryStats {
    return memoryStatsOf(this.#store)
  }

  /** Frees all expired and invalidated entries now. Writes also do this, a little at a time. */
  runPendingTasks(): void {
    const store = this.#store
    store.sweep()
    for (const shard of store.shards) shard.locked((table) => removeOrphans(table, store.seats))
  }

  /** @internal */
  [INSPECT](): string {
    return summarize('SharedCache', summaryOf(this))
  }

  /** Every failure is a rejection, bad arguments too. */
  #getOrLoad(
    key: string,
    loader: Loader<string, V | undefined, V>,
    mode: LoadMode,
    options: SharedLoadOptions | undefined,
  ): Promise<V | undefined> {
    try {
      checkFunction('loader', loader)
      const checked = withoutTags(checkLoadOptions(options))
      const value = this.#store.get(key)
      return value === undefined
        ? this.#loads.load(key, loader, mode, checked, false)
        : Promise.resolve(value)
    } catch (error) {
      return Promise.reject(error)
    }
  }
}
