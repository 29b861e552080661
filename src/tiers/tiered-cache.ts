import { createReporter } from '../cache/report.js'
import { type CacheSettings, settingsOf, summaryOf } from '../cache/settings.js'
import { furtherNames, refuseAfterKey, refuseSettings } from '../cache/stray-arguments.js'
import { IS_CLOSED } from '../common/closed.js'
import { INSPECT, summarize } from '../common/summary.js'
import type { Loader } from '../loading/attempt.js'
import type { BulkLoader } from '../loading/batch.js'
import { GET_WITH, OPTIONALLY_GET_WITH, TRY_GET_WITH } from '../loading/load.js'
import { checkTag } from '../loading/options.js'
import { allThenFirstFailure } from './all-then-first-failure.js'
import { TieredCacheBuilder } from './builder.js'
import { Envelopes } from './envelope.js'
import type { TieredInsertOptions, TieredLoadOptions } from './lifetime.js'
import { LocalTier } from './local-tier.js'
import { Fetcher } from './reading/fetcher.js'
import { Filler } from './reading/filler.js'
import { checkKey, Reader } from './reading/reader.js'
import type { TieredSettings } from './settings.js'
import { statsOf, type TieredCacheStats } from './stats.js'
import { Tier } from './tier.js'
import { Writer } from './writer.js'

/**
 * An in-memory cache in front of any number of stores, such as Redis or a disk. The local cache and each
 * store are its tiers. Keys are strings.
 *
 * If a store fails, reads and loads treat it as a miss, and inserts and invalidations reject.
 *
 * @example
 * const users = TieredCache.builder<User>()
 *   .local(Cache.builder<string, User>().maxCapacity(10_000))
 *   .store(redisStore(client, { prefix: 'users' }))
 *   .timeToLive('10m')
 *   .build()
 */
export class TieredCache<V> implements AsyncDisposable {
  readonly #settings: TieredSettings<V>
  readonly #local: LocalTier<V>
  readonly #tiers: readonly Tier[]
  readonly #fetcher: Fetcher<V>
  readonly #reader: Reader<V>
  readonly #writer: Writer<V>
  #closing: Promise<void> | undefined

  private constructor(settings: TieredSettings<V>) {
    if (!(settings?.stores instanceof Map))
      throw new TypeError('A tiered cache is made with TieredCache.builder().build(), not with new')
    const report = createReporter(settings.local.name, settings.onError)
    const envelopes = new Envelopes(settings.codec, settings.compression, settings.maxValueSize)
    const local = new LocalTier(settings.local, report)
    const tiers = Array.from(settings.stores, ([label, store]) => new Tier(label, store, report))
    const filler = new Filler(local, tiers, envelopes, settings, report)
    this.#settings = settings
    this.#local = local
    this.#tiers = tiers
    this.#fetcher = new Fetcher(local, tiers, envelopes, filler, settings)
    this.#reader = new Reader(local, this.#fetcher, settings, report)
    this.#writer = new Writer(local, tiers, envelopes, settings, report)
    this.#writer.subscribe()
  }

  /** Returns a builder for a new tiered cache. */
  static builder<V = unknown>(): TieredCacheBuilder<V>
  static builder<V>(...stray: unknown[]): TieredCacheBuilder<V> {
    refuseSettings(
      'TieredCache.builder()',
      stray,
      "write TieredCache.builder().store(store).timeToLive('5m').build()",
    )
    return new TieredCacheBuilder((settings) => new TieredCache(settings))
  }

  /**
   * Returns the value from the first tier that has the key, or `undefined`. The local cache keeps a copy for
   * the rest of its lifetime.
   */
  get(key: string): Promise<V | undefined>
  get(key: string, stray?: unknown): Promise<V | undefined> {
    // Other caches take a loader here.
    if (typeof stray === 'function') return this.optionallyGetWith(key, stray as Loader<string, V, V>)
    const read = this.#reader.get(key)
    if (stray === undefined) return read
    return read.then((value) => {
      if (value === undefined) refuseAfterKey(key, stray)
      return value
    })
  }

  /**
   * Writes a value to the local cache at once, and resolves when every store has it. If the key is loading,
   * the loaded value will not be stored.
   *
   * @throws If the value cannot be encoded, or a store fails. The store's error is the `cause`.
   */
  async insert(key: string, value: V, options?: TieredInsertOptions<V>): Promise<void> {
    await this.#writer.insert(checkKey(key), value, options)
  }

  /**
   * Returns the key's value from any tier, or loads it and stores it in every tier. Concurrent calls share
   * one load, and with a Redis or disk store so do processes. If the load fails, only the caller who started
   * it rejects, and the next caller runs its own loader.
   *
   * @example
   * const user = await users.getWith(id, (id, { signal }) => db.user(id, signal))
   */
  getWith(key: string, loader: Loader<string, V, V>, options?: TieredLoadOptions<V>): Promise<V> {
    return this.#reader.getOrLoad(key, loader, GET_WITH, options) as Promise<V>
  }

  /** Like `getWith`, but if the load fails, every waiting caller in this process rejects with that error. */
  tryGetWith(key: string, loader: Loader<string, V, V>, options?: TieredLoadOptions<V>): Promise<V> {
    return this.#reader.getOrLoad(key, loader, TRY_GET_WITH, options) as Promise<V>
  }

  /** Like `getWith`, for a value that may not exist. If the loader returns `undefined`, nothing is stored. */
  optionallyGetWith(
    key: string,
    loader: Loader<string, V | undefined, V>,
    options?: TieredLoadOptions<V>,
  ): Promise<V | undefined> {
    return this.#reader.getOrLoad(key, loader, OPTIONALLY_GET_WITH, options)
  }

  /**
   * Reads many keys, asking each store for them together. It calls `loader` with those that no tier has and
   * nobody is loading.
   *
   * @returns The values in the order of `keys`. Keys that have no value are left out.
   */
  getAllWith(
    keys: Iterable<string>,
    loader: BulkLoader<string, V, V>,
    options?: TieredLoadOptions<V>,
  ): Promise<Map<string, V>> {
    return this.#reader.getOrLoadAll(keys, loader, options)
  }

  /**
   * Removes a key from every tier. If the key is loading, the loaded value will not be stored.
   *
   * @throws If a store fails. The cache then keeps retrying the removal in the background.
   */
  invalidate(key: string): Promise<void>
  async invalidate(key: string, ...others: unknown[]): Promise<void> {
    await this.#writer.removeEach('key', [key, ...furtherNames(key, others)].map(checkKey))
  }

  /** Reads a key and then invalidates it. The two steps are not atomic: two callers can both get the value. */
  async remove(key: string): Promise<V | undefined> {
    let value = this.#local.engine.peek(key)
    if (value === undefined && this.#tiers.length > 0) value = await this.get(key)
    await this.invalidate(key)
    return value
  }

  /** Removes every entry from every tier, and keeps running loads from storing their values. */
  invalidateAll(): Promise<void> {
    return this.#writer.remove({ kind: 'all' })
  }

  /**
   * Removes the entries with this tag from every tier, and keeps running loads with it from storing their
   * values.
   */
  invalidateTag(tag: string): Promise<void>
  async invalidateTag(tag: string, ...others: unknown[]): Promise<void> {
    await this.#writer.removeEach('tag', [checkTag(tag), ...furtherNames(tag, others)])
  }

  /**
   * Returns the settings. `timeToLive` applies to every tier. The size limit, the idle time and the eviction
   * policy are those of the local cache.
   */
  policy(): CacheSettings {
    const { local, timeToLive } = this.#settings
    return {
      ...settingsOf(local, this.#local.engine.limit),
      timeToLive: typeof timeToLive === 'number' && Number.isFinite(timeToLive) ? timeToLive : undefined,
    }
  }

  /** Returns this process's counts of loads, and of hits and misses by tier. It does not ask any store. */
  stats(): TieredCacheStats {
    return statsOf(this.#local, this.#tiers, this.#fetcher)
  }

  /**
   * Empties the local cache, aborts refreshes, waits for pending writes and closes the stores, which keep
   * their entries. Loading calls still work afterwards, but store nothing.
   *
   * @throws If an invalidation could not be delivered to a store.
   */
  async close(): Promise<void> {
    if (this.#closing === undefined) {
      this.#local.close()
      this.#closing = allThenFirstFailure(this.#tiers.map((tier) => tier.close()))
    }
    await this.#closing
  }

  /** @internal */
  get [IS_CLOSED](): boolean {
    return this.#closing !== undefined
  }

  /** @internal The bound and the count are the local cache's. */
  [INSPECT](): string {
    const entryCount = (): number => this.#local.engine.entryCount
    const summary = summaryOf({ policy: () => this.policy(), stats: () => this.stats(), entryCount })
    return summarize('TieredCache', {
      ...summary,
      stores: this.#tiers.map(({ label }) => label).join(', ') || undefined,
    })
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}
