import { IS_CLOSED } from '../common/closed.js'
import { checkFunction } from '../common/errors.js'
import type { Size } from '../common/size.js'
import { INSPECT, summarize } from '../common/summary.js'
import type { Engine, EntryPredicate } from '../engine/index.js'
import type { LoadContext, Loader } from '../loading/attempt.js'
import type { BulkLoader } from '../loading/batch.js'
import { GET_WITH, OPTIONALLY_GET_WITH, refuseUnstorable, TRY_GET_WITH } from '../loading/load.js'
import { checkInsertOptions, checkTag, type InsertOptions, type LoadOptions } from '../loading/options.js'
import { CacheBuilder } from './builder.js'
import { Core } from './core.js'
import { EntrySelector } from './entry.js'
import { type EntryInfo, infoOf } from './inspect.js'
import { MapView } from './map-view.js'
import { type MemoryStats, memoryStatsOf } from './memory-stats.js'
import { type CacheSettings, checkMaxCapacity, checkMaxMemory, settingsOf, summaryOf } from './settings.js'
import { type CacheStats, statsOf } from './stats.js'
import { furtherNames, refuseAfterKey, refuseSettings } from './stray-arguments.js'

/** @internal For the package's other layers. */
export let coreOf: <K, V>(cache: Cache<K, V>) => Core<K, V>

/**
 * An in-memory cache. Create one with `Cache.builder()`. Keys are compared as in a `Map`. A value can be
 * anything but `undefined`, and is not copied.
 *
 * @example
 * const users = Cache.builder<string, User>().maxCapacity(10_000).timeToLive('10m').build()
 * const user = await users.getWith(id, (id, { signal }) => db.user(id, signal))
 */
export class Cache<K, V> implements Iterable<[K, V]>, Disposable {
  readonly #core: Core<K, V>
  readonly #engine: Engine<K, V>

  static {
    coreOf = (cache) => cache.#core
  }

  private constructor(core: unknown) {
    if (!(core instanceof Core))
      throw new TypeError('A cache is made with Cache.builder().build(), not with new Cache()')
    this.#core = core
    this.#engine = core.engine
  }

  /** Returns a builder for a new cache. Call its methods to choose the settings, and then `build()`. */
  static builder<K = unknown, V = unknown>(): CacheBuilder<K, V>
  static builder<K, V>(...stray: unknown[]): CacheBuilder<K, V> {
    refuseSettings(
      'Cache.builder()',
      stray,
      "write Cache.builder().maxCapacity(1000).timeToLive('5m').build()",
    )
    return new CacheBuilder((settings) => new Cache(new Core(settings)))
  }

  /** Returns the key's value, or `undefined`. A read makes the entry more popular and resets its idle time. */
  get(key: K): V | undefined
  get(key: K, stray?: unknown): V | undefined {
    const value = this.#engine.get(this.#engine.idOf(key))
    if (stray !== undefined && value === undefined) refuseAfterKey(key, stray)
    return value
  }

  /** Like `get`, but it does not count as a read: popularity, idle time and statistics stay as they are. */
  peek(key: K): V | undefined {
    return this.#engine.peek(this.#engine.idOf(key))
  }

  /** Returns whether the key has an entry that has not expired. This does not count as a read. */
  containsKey(key: K): boolean {
    return this.#engine.peek(this.#engine.idOf(key)) !== undefined
  }

  /**
   * Stores a value, like a `Map`'s `set`. If the key is loading, the loaded value will not be stored.
   *
   * @param options This entry's own `timeToLive`, `tags` or `cost`.
   * @throws A `TypeError` if the value is `undefined`, or an option is unknown.
   * @example
   * users.insert(user.id, user, { timeToLive: '1m', tags: ['team:7'] })
   */
  insert(key: K, value: V, options?: InsertOptions): void {
    this.#core.insert(this.#engine.idOf(key), key, value, checkInsertOptions(options))
  }

  /**
   * Returns the key's value, or loads and stores it. Concurrent calls for a key share one load. If the load
   * fails, only the caller who started it rejects, and the next caller runs its own loader. After three
   * failures in a row, the rest get the last error.
   *
   * @param loader Returns the value or a promise of it. `undefined` is a `TypeError`: see `optionallyGetWith`.
   * @param options A `signal` that cancels this call, and the options of `insert`.
   * @example
   * const user = await users.getWith(id, (id, { signal }) => db.user(id, signal))
   */
  getWith(key: K, loader: Loader<K, V, V>, options?: LoadOptions): Promise<V> {
    return this.#core.getOrLoad(key, loader, GET_WITH, options) as Promise<V>
  }

  /** Like `getWith`, but if the load fails, every waiting caller rejects with that error. */
  tryGetWith(key: K, loader: Loader<K, V, V>, options?: LoadOptions): Promise<V> {
    return this.#core.getOrLoad(key, loader, TRY_GET_WITH, options) as Promise<V>
  }

  /** Like `getWith`, for a value that may not exist. If the loader returns `undefined`, nothing is stored. */
  optionallyGetWith(
    key: K,
    loader: Loader<K, V | undefined, V>,
    options?: LoadOptions,
  ): Promise<V | undefined> {
    return this.#core.getOrLoad(key, loader, OPTIONALLY_GET_WITH, options)
  }

  /** Like `getWith`, for a synchronous loader. It returns the value itself, and throws what the loader throws. */
  getWithSync(key: K, loader: (key: K, context: LoadContext<V>) => V, options?: LoadOptions): V {
    return this.#core.getOrLoadSync(key, loader, GET_WITH, options, refuseUnstorable)
  }

  /**
   * Reads many keys. Those that are missing, and not already loading, are loaded in one call of `loader`.
   * If that fails, every waiting caller rejects.
   *
   * @returns The values in the order of `keys`. Keys that have no value are left out.
   * @example
   * await users.getAllWith(ids, async (missing) => new Map((await db.users(missing)).map((u) => [u.id, u])))
   */
  getAllWith(keys: Iterable<K>, loader: BulkLoader<K, V, V>, options?: LoadOptions): Promise<Map<K, V>> {
    return this.#core.getOrLoadAll(keys, loader, options)
  }

  /**
   * Returns an entry's value, age, weight, remaining lifetime and tags, or `undefined` if the key has no
   * entry. This does not count as a read.
   */
  inspect(key: K): EntryInfo<V> | undefined {
    const view = this.#engine.door.view(this.#engine.idOf(key))
    return view && infoOf(view)
  }

  /**
   * Selects a key, to insert a value if it has none or to update its value without a race.
   *
   * @example
   * await visits.entry('/home').andUpsertWith((old) => (old?.value ?? 0) + 1)
   */
  entry(key: K): EntrySelector<K, V> {
    return new EntrySelector(this.#core, key)
  }

  /** Removes an entry. If the key is loading, the loaded value will not be stored. */
  invalidate(key: K): void
  invalidate(key: K, ...others: unknown[]): void {
    this.#core.remove(this.#engine.idOf(key))
    if (others.length > 0) for (const other of furtherNames(key, others)) this.invalidate(other as K)
  }

  /** Like `invalidate`, but returns the value, or `undefined` if it was missing or expired. */
  remove(key: K): V | undefined {
    return this.#core.remove(this.#engine.idOf(key))
  }

  /**
   * Removes every entry, and keeps running loads from storing their values. It returns at once, and the
   * memory is freed in batches.
   */
  invalidateAll(): void {
    this.#core.invalidateAll()
  }

  /**
   * Removes the current entries that match, and keeps running loads from storing a value that matches. It
   * returns at once, and no read sees those entries again.
   *
   * @param predicate Called later, once per entry, so its answer should depend only on the key and the value.
   * @example
   * users.invalidateEntriesIf((id, user) => user.team === 7)
   */
  invalidateEntriesIf(predicate: EntryPredicate<K, V>): void {
    this.#core.invalidateIf(checkFunction('predicate', predicate))
  }

  /**
   * Removes the entries that were written or loaded with this tag, and keeps running loads with it from
   * storing their values. It returns at once, however many there are.
   */
  invalidateTag(tag: string): void
  invalidateTag(tag: string, ...others: unknown[]): void {
    for (const each of [checkTag(tag), ...furtherNames(tag, others)]) this.#core.invalidateTag(each)
  }

  /**
   * Iterates over the `[key, value]` pairs, in no particular order. This does not count as reading them. You
   * can change the cache while you iterate: no key comes twice, and removed, expired and newly added entries
   * are left out.
   */
  iter(): IterableIterator<[K, V]> {
    return this.#engine.entries()
  }

  /** Iterates over the keys, as `iter()` does over the entries. */
  *keys(): IterableIterator<K> {
    for (const [key] of this.iter()) yield key
  }

  /** Iterates over the values, as `iter()` does over the entries. */
  *values(): IterableIterator<V> {
    for (const [, value] of this.iter()) yield value
  }

  /** The same as `iter()`. */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.iter()
  }

  /** Returns a live view of the cache with the methods of a `Map`. Its `set` also accepts `{ ttl }`. */
  asMap(): Map<K, V>
  asMap(...stray: unknown[]): Map<K, V> {
    refuseSettings('asMap()', stray, 'the view has the settings that its cache was built with')
    return new MapView(this)
  }

  /**
   * Returns the number of entries, including those that `staleIfError` keeps. It may include some that have
   * expired, or that a predicate or a tag has invalidated. For an exact count, call `runPendingTasks()`
   * first.
   */
  entryCount(): number {
    return this.#engine.entryCount
  }

  /**
   * Returns the total weight of the entries that `entryCount()` counts. With `maxMemory`, that is the size of
   * their keys and values in bytes.
   */
  weightedSize(): number {
    return this.#engine.weightedSize
  }

  /** Returns whether `entryCount()` is 0. */
  isEmpty(): boolean {
    return this.#engine.entryCount === 0
  }

  /** Returns the cache's settings, such as its size limit and lifetimes. */
  policy(): CacheSettings {
    return settingsOf(this.#core.settings, this.#engine.limit)
  }

  /**
   * Changes `maxCapacity`, and evicts down to it before returning.
   *
   * @throws A `TypeError` if the cache was built with `maxMemory`.
   */
  setMaxCapacity(capacity: number): void {
    if (this.#core.settings.maxMemory !== undefined) {
      throw new TypeError('setMaxCapacity is for a cache without maxMemory; this one takes setMaxMemory')
    }
    this.#engine.setLimit(checkMaxCapacity(capacity))
  }

  /**
   * Changes `maxMemory`, and evicts down to it before returning.
   *
   * @throws A `TypeError` if the cache was built without `maxMemory`.
   */
  setMaxMemory(size: Size): void {
    if (this.#core.settings.maxMemory === undefined) {
      throw new TypeError(
        'setMaxMemory is for a cache that was built with maxMemory; this one takes setMaxCapacity',
      )
    }
    this.#engine.setLimit(checkMaxMemory(size))
  }

  /** Returns how many bytes the cache uses, and for what. It is cheap enough to call every second. */
  memoryStats(): MemoryStats {
    return memoryStatsOf(this.#core)
  }

  /** Returns the counts of hits, misses, loads and removals since the cache was built. */
  stats(): CacheStats {
    return statsOf(this.#core)
  }

  /**
   * Frees all expired and invalidated entries now, and calls the eviction listener for them. The cache also
   * does this by itself, so you need it only for exact counts, as in tests.
   */
  runPendingTasks(): void {
    this.#engine.runPendingTasks()
  }

  /**
   * Removes every entry, calls the eviction listener for each, and stops the cache's timer. From then on the
   * cache stores nothing, but loading calls still work. Closing is optional: an unused cache is garbage
   * collected.
   */
  close(): void {
    this.#core.close()
  }

  /** @internal */
  get [IS_CLOSED](): boolean {
    return this.#engine.isClosed
  }

  /** The same as `close()`, for `using`. */
  [Symbol.dispose](): void {
    this.close()
  }

  /** @internal */
  [INSPECT](): string {
    return summarize('Cache', summaryOf(this))
  }
}
