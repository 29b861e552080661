import { CacheBuilder } from '../cache/builder.js'
import { Cache, coreOf } from '../cache/cache.js'
import type { Settings } from '../cache/settings.js'
import { refuseExtraArguments } from '../cache/stray-arguments.js'
import { type Codec, checkCodec } from '../codecs/codec.js'
import { structuredCodec } from '../codecs/structured.js'
import { type Duration, parseDuration, parsePositiveDuration } from '../common/duration.js'
import { checkFunction, checkOptions, wrongNumber, wrongType } from '../common/errors.js'
import { parseSize, type Size } from '../common/size.js'
import { type CompressionAlgorithm, type CompressionOptions, checkCompression } from './compression.js'
import { checkLifetime, type Lifetime } from './lifetime.js'
import type { TieredErrorContext, TieredSettings } from './settings.js'
import { checkStore, type Store } from './store.js'
import type { TieredCache } from './tiered-cache.js'

const DEFAULT_LOCAL_CAPACITY = 10_000
const DEFAULT_MAX_VALUE_SIZE = 32 * 2 ** 20
const LARGEST_MAX_VALUE_SIZE = 2 ** 30
const DEFAULT_LEASE_WAIT_MS = 30_000

/** Collects a tiered cache's settings. Each method checks its argument at once and returns this builder. */
export class TieredCacheBuilder<V> {
  readonly #create: (settings: TieredSettings<V>) => TieredCache<V>
  #local = Cache.builder<string, V>().maxCapacity(DEFAULT_LOCAL_CAPACITY)
  /** These take the place of the local builder's own. */
  #shared: Partial<Settings<string, V>> = {}
  #settings: Omit<TieredSettings<V>, 'local'> = {
    stores: new Map(),
    codec: structuredCodec(),
    compression: undefined,
    onError: undefined,
    maxValueSize: DEFAULT_MAX_VALUE_SIZE,
    timeToLive: Number.POSITIVE_INFINITY,
    leaseWait: DEFAULT_LEASE_WAIT_MS,
    wallClock: () => Date.now(),
  }

  static {
    refuseExtraArguments(TieredCacheBuilder)
  }

  /** @internal */
  constructor(create: (settings: TieredSettings<V>) => TieredCache<V>) {
    this.#create = create
  }

  /**
   * Sets up the local, in-memory cache. Its lifetimes apply only to local copies. The default holds 10,000
   * entries.
   *
   * @param builder A `Cache.builder()` with your settings. Do not call `build()` on it.
   */
  local(builder: CacheBuilder<string, V>): this {
    if (!(builder instanceof CacheBuilder))
      throw wrongType(
        'local',
        builder,
        'a builder such as Cache.builder().maxCapacity(1000), without build()',
      )
    this.#local = builder
    return this
  }

  /**
   * Adds a store, such as `redisStore(client)` or `diskStore(disk)`. Reads try the stores in the order that
   * you add them.
   *
   * @param options A `label` that names the store in statistics and errors. The default is the store's own
   * name.
   */
  store(store: Store, options?: { readonly label?: string | undefined }): this {
    checkStore(store)
    if (options !== undefined) checkOptions("store's options", options, ['label'])
    const { stores } = this.#settings
    const isTaken = (label: string): boolean => label === 'local' || stores.has(label)
    const name = store.name ?? 'store'
    const label = options?.label ?? (isTaken(name) ? `${name}-${stores.size + 1}` : name)
    if (typeof label !== 'string' || label === '' || isTaken(label))
      throw wrongType('label', label, 'a string that is not empty, "local" or the label of another store')
    return this.#with({ stores: new Map(stores).set(label, store) })
  }

  /**
   * Makes each entry expire in every tier this long after it was written. By default, entries do not expire.
   *
   * @example
   * builder.timeToLive('10m')
   * builder.timeToLive((token) => token.expires_in * 1000)
   */
  timeToLive(lifetime: Lifetime<V>): this {
    return this.#with({ timeToLive: checkLifetime(lifetime) })
  }

  /**
   * Reloads old entries in the background. When `getWith` or another loading call finds an entry older than
   * this, it returns the value at once and runs its loader to replace it.
   */
  refreshAfter(duration: Duration): this {
    return this.#share({ refreshAfter: parsePositiveDuration('refreshAfter', duration) })
  }

  /** Keeps each value in every tier for this long after it expires, and returns it if its loader fails. */
  staleIfError(duration: Duration): this {
    return this.#share({ staleIfError: parseDuration('staleIfError', duration) })
  }

  /**
   * Limits how long a loading call may take, including the stores and any wait for another process. After
   * that, it rejects with a `TimeoutError`.
   */
  loadTimeout(duration: Duration): this {
    const timeout = parsePositiveDuration('loadTimeout', duration)
    return this.#share({ loadTimeout: Number.isFinite(timeout) ? timeout : undefined })
  }

  /** How long a call waits for another process's load before it runs its own loader. The default is 30 s. */
  leaseWait(duration: Duration): this {
    return this.#with({ leaseWait: parseDuration('leaseWait', duration) })
  }

  /** Sets how values become bytes for the stores. The default is `structuredCodec()`. */
  codec(codec: Codec<V>): this {
    return this.#with({ codec: checkCodec('codec', codec) })
  }

  /**
   * Compresses values of 1 KiB or more (see `options.threshold`) for the stores, off the main thread. A cache
   * reads compressed values without this setting.
   */
  compression(algorithm: CompressionAlgorithm, options?: CompressionOptions): this {
    return this.#with({ compression: checkCompression(algorithm, options === undefined ? {} : options) })
  }

  /**
   * Limits the size of an encoded value, before compression, that is written or decompressed. The default is
   * 32 MiB.
   */
  maxValueSize(size: Size): this {
    const maxValueSize = parseSize('maxValueSize', size)
    if (maxValueSize < 1 || maxValueSize > LARGEST_MAX_VALUE_SIZE)
      throw wrongNumber('maxValueSize', size, 'a size from 1 byte to 1 GiB')
    return this.#with({ maxValueSize })
  }

  /** Names the cache in warnings, errors and metrics. */
  name(name: string): this {
    if (typeof name !== 'string' || name === '') throw wrongType('name', name, 'a string that is not empty')
    return this.#share({ name })
  }

  /** Receives errors that have no caller to reject, such as a store that fails during a read. The default is `process.emitWarning`. */
  onError(handler: (error: unknown, context: TieredErrorContext) => unknown): this {
    return this.#with({ onError: checkFunction('onError', handler) })
  }

  /**
   * Sets the clock, which returns milliseconds and must read the same in all processes. By default, entries
   * in stores expire by `Date.now()`.
   */
  clock(now: () => number): this {
    return this.#share({ clock: checkFunction('clock', now) }).#with({ wallClock: now })
  }

  /**
   * Creates the cache, and subscribes to its stores' changes.
   *
   * @throws A `TypeError` or `RangeError` if the settings conflict.
   */
  build(): TieredCache<V> {
    // A cache is the only thing that a builder gives, so one is built for its checked settings.
    const model = this.#local.build()
    model.close()
    const local = { ...coreOf(model).settings, ...this.#shared }
    if (local.keyBy !== undefined)
      throw new TypeError('The local cache of a TieredCache cannot have keyBy: its keys are strings')
    const timeToLive = typeof this.#settings.timeToLive === 'number' ? this.#settings.timeToLive : Infinity
    if (local.refreshAfter !== undefined && local.refreshAfter >= timeToLive && Number.isFinite(timeToLive))
      throw wrongNumber(
        'refreshAfter',
        local.refreshAfter,
        `shorter than timeToLive, which is ${timeToLive} ms`,
      )
    // A local builder's handler also hears of the two sources that its type does not name.
    const onError = this.#settings.onError ?? (local.onError as TieredSettings<V>['onError'])
    return this.#create({ ...this.#settings, local, onError })
  }

  #with(changes: Partial<TieredSettings<V>>): this {
    this.#settings = { ...this.#settings, ...changes }
    return this
  }

  #share(changes: Partial<Settings<string, V>>): this {
    this.#shared = { ...this.#shared, ...changes }
    return this
  }
}
