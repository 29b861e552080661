import { type Duration, parseDuration, parsePositiveDuration } from '../common/duration.js'
import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkWholeNumber,
  wrongNumber,
  wrongType,
} from '../common/errors.js'
import type { Size } from '../common/size.js'
import type { EvictionListener, ExpiryHooks, Primitive, Weigher } from '../engine/index.js'
import { MOST_ENTRIES } from '../engine/index.js'
import { MemoryMeter } from '../memory/meter.js'
import { type EvictionPolicy, strayArgumentOf } from '../policy/policy.js'
import { tinyLfu } from '../policy/tiny-lfu/tiny-lfu.js'
import type { Cache } from './cache.js'
import type { ErrorHandler } from './report.js'
import { checkMaxCapacity, checkMaxMemory, type Settings } from './settings.js'
import { refuseExtraArguments, refuseSettings } from './stray-arguments.js'

const HOOKS = ['create', 'read', 'update'] as const
/** With every feature on, and the index and the sketch at their emptiest. */
const MOST_BYTES_PER_SLOT = 128

/**
 * Collects a cache's settings. Get one from `Cache.builder()`. It can build any number of separate caches.
 *
 * Each method returns this builder, or throws a `TypeError` or `RangeError` if its argument is invalid.
 */
export class CacheBuilder<K, V> {
  readonly #create: (settings: Settings<K, V>) => Cache<K, V>
  #settings: Settings<K, V> = { evictionPolicy: tinyLfu() }

  static {
    refuseExtraArguments(CacheBuilder)
  }

  /** @internal */
  constructor(create: (settings: Settings<K, V>) => Cache<K, V>) {
    this.#create = create
  }

  /** Names the cache in warnings, errors and metrics. */
  name(name: string): this {
    if (typeof name !== 'string' || name === '') throw wrongType('name', name, 'a string that is not empty')
    return this.#with({ name })
  }

  /**
   * Limits the number of entries, or their total weight if there is a `weigher`. A cache with neither this
   * nor `maxMemory` grows without limit.
   *
   * @param capacity 0 stores nothing.
   */
  maxCapacity(capacity: number): this {
    return this.#with({ maxCapacity: checkMaxCapacity(capacity) })
  }

  /**
   * Limits the memory that the cache uses for its keys, values and own structures. Use it instead of
   * `maxCapacity`. Each value's size is estimated when it is written, unless a `weigher` returns it.
   *
   * @param size Bytes, text such as `'256 MiB'`, or a percentage such as `'25%'` of V8's heap limit (or of
   * the container's memory limit, if that is lower). At least 16 KiB, or 0 to store nothing.
   */
  maxMemory(size: Size): this {
    return this.#with({ maxMemory: checkMaxMemory(size) })
  }

  /**
   * Sets whether `maxMemory` corrects its estimates after garbage collections, for values that hide memory in
   * closures or private fields. It is on by default. Sizes from a `weigher` are never corrected.
   */
  memoryCorrection(isOn: boolean): this {
    return this.#with({ memoryCorrection: checkBoolean('memoryCorrection', isOn) })
  }

  /** Makes room for this many entries at the start, so that the cache need not grow while it fills. */
  initialCapacity(entries: number): this {
    checkWholeNumber('initialCapacity', entries, 0, MOST_ENTRIES)
    return this.#with({ initialCapacity: entries })
  }

  /**
   * Gives each entry a weight when it is written, so that `maxCapacity` limits the total weight. An entry of
   * weight 0 is never evicted. With `maxMemory`, return the value's size in bytes.
   *
   * @example
   * Cache.builder<string, Row[]>().maxCapacity(100_000).weigher((query, rows) => rows.length)
   */
  weigher(weigher: Weigher<K, V>): this {
    return this.#with({ weigher: checkFunction('weigher', weigher) })
  }

  /**
   * Chooses which entry a full cache evicts: `tinyLfu()` (the default), `lru()`, or one from
   * `cezve/policies`.
   */
  evictionPolicy(policy: EvictionPolicy): this {
    if (typeof policy?.create !== 'function' || typeof policy.name !== 'string') {
      throw wrongType('evictionPolicy', policy, 'the result of calling a policy, such as tinyLfu() or lru()')
    }
    return this.#with({ evictionPolicy: policy })
  }

  /**
   * Calls `listener` once for each value that leaves the cache, with the cause. It also gets loaded values
   * that were neither stored nor given to a caller. If it throws or rejects, the error goes to `onError`.
   *
   * @example
   * builder.evictionListener((host, connection, cause) => connection.close())
   */
  evictionListener(listener: EvictionListener<K, V>): this {
    return this.#with({ evictionListener: checkFunction('evictionListener', listener) })
  }

  /**
   * Makes each entry expire this long after it was written. By default, entries do not expire.
   *
   * @param duration Milliseconds, or text such as `'10m'`. 0 expires at once, and `Infinity` never.
   */
  timeToLive(duration: Duration): this {
    return this.#with({ timeToLive: parseDuration('timeToLive', duration) })
  }

  /**
   * Makes each entry expire this long after it was last read or written.
   *
   * @param duration Milliseconds, or text such as `'10m'`.
   */
  timeToIdle(duration: Duration): this {
    return this.#with({ timeToIdle: parseDuration('timeToIdle', duration) })
  }

  /**
   * Sets each entry's lifetime from its key and value. If `timeToLive` or `timeToIdle` is also set, the
   * earliest deadline wins.
   *
   * @param hooks Give `update` as well as `create`, or an overwritten entry keeps its old deadline.
   * @example
   * const lifetimeOf = (user: string, token: Token) => token.expiresInSeconds * 1000
   * builder.expireAfter({ create: lifetimeOf, update: lifetimeOf })
   */
  expireAfter(hooks: ExpiryHooks<K, V>): this {
    // An instance of a class may have fields of its own beside the hooks.
    if (typeof hooks !== 'object' || hooks === null || isLiteral(hooks))
      checkOptions('expireAfter', hooks, HOOKS)
    const given = HOOKS.filter((name) => hooks[name] !== undefined)
    if (given.length === 0)
      throw wrongType('expireAfter', hooks, 'an object with a create, read or update function')
    for (const name of given) checkFunction(`expireAfter.${name}`, hooks[name])
    return this.#with({ expireAfter: hooks })
  }

  /**
   * Shortens each time to live by a random amount, so that entries written together do not expire together.
   *
   * @param share From 0 to under 1. With 0.1, a lifetime is up to 10% shorter.
   */
  jitter(share: number): this {
    if (typeof share !== 'number' || !(share >= 0 && share < 1)) {
      throw wrongNumber('jitter', share, 'a share of the lifetime, from 0 to under 1, such as 0.1')
    }
    return this.#with({ jitter: share })
  }

  /**
   * Reloads old entries in the background. When `getWith` or another loading call finds an entry older than
   * this, it returns the value at once and runs its loader to replace it. `get` never starts a refresh.
   *
   * @param duration Milliseconds, or text such as `'1m'`. It must be shorter than `timeToLive`.
   */
  refreshAfter(duration: Duration): this {
    return this.#with({ refreshAfter: parsePositiveDuration('refreshAfter', duration) })
  }

  /**
   * Keeps each value for this long after it expires. If a loader fails or times out during that time, the
   * call returns the old value, and the error goes to `onError`.
   */
  staleIfError(duration: Duration): this {
    return this.#with({ staleIfError: parseDuration('staleIfError', duration) })
  }

  /**
   * Keeps each entry's write time, so that `inspect` can report its age. This takes 8 bytes per entry and one
   * clock reading per write.
   */
  recordAge(isOn = true): this {
    return this.#with({ recordAge: isOn === false ? undefined : true })
  }

  /**
   * Compares keys by value: two keys are the same if `toPrimitive` returns the same for both. Callbacks and
   * iteration still get the original keys.
   *
   * @example
   * Cache.builder<[shop: string, sku: number], Price>().keyBy((key) => JSON.stringify(key))
   */
  keyBy(toPrimitive: (key: K) => Primitive): this {
    return this.#with({ keyBy: checkFunction('keyBy', toPrimitive) })
  }

  /**
   * Limits how long a load may take. After that, the loader's signal aborts and all waiting callers reject
   * with a `TimeoutError`. There is no limit by default.
   */
  loadTimeout(duration: Duration): this {
    const timeout = parsePositiveDuration('loadTimeout', duration)
    return this.#with({ loadTimeout: timeout === Number.POSITIVE_INFINITY ? undefined : timeout })
  }

  /**
   * Sets the handler for errors that no caller gets, such as those of a background refresh or the eviction
   * listener. By default, they become process warnings.
   *
   * @example
   * builder.onError((error, { source, key }) => console.error(`${source} of ${key} failed`, error))
   */
  onError(handler: ErrorHandler<K>): this {
    return this.#with({ onError: checkFunction('onError', handler) })
  }

  /**
   * Sets the clock for lifetimes. The default is `performance.now()`, which may stop while the machine
   * sleeps. For values that expire by the wall clock, use `() => Date.now()`.
   *
   * @param now Returns the time in milliseconds.
   */
  clock(now: () => number): this {
    return this.#with({ clock: checkFunction('clock', now) })
  }

  /**
   * Speeds up a cache with lifetimes by reusing each clock reading for up to `resolution` or 64 operations.
   * An entry can then expire early or late by up to `resolution`, plus any time that the event loop was
   * blocked.
   */
  coarseClock(resolution: Duration): this {
    return this.#with({ clockResolution: parsePositiveDuration('coarseClock', resolution) })
  }

  /**
   * Creates an empty cache with these settings.
   *
   * @throws A `TypeError` or `RangeError` if settings conflict, such as `maxCapacity` with `maxMemory`.
   */
  build(): Cache<K, V> {
    checkAgreement(this.#settings)
    const { maxMemory, memoryCorrection = true, name, weigher } = this.#settings
    if (maxMemory === undefined) return this.#create(this.#settings)
    const meter = new MemoryMeter(name, memoryCorrection && weigher === undefined)
    return this.#create({ ...this.#settings, meter })
  }

  /** @internal A builder that later changes to this one do not reach. Throws as `build` would. */
  copy(): CacheBuilder<K, V> {
    checkAgreement(this.#settings)
    return new CacheBuilder(this.#create).#with(this.#settings)
  }

  #with(changes: Partial<Settings<K, V>>): this {
    this.#settings = { ...this.#settings, ...changes }
    return this
  }
}

/** Whether an object was written as `{ … }`, in any realm. */
function isLiteral(object: object): boolean {
  const prototype = Object.getPrototypeOf(object)
  return prototype !== null && Object.getPrototypeOf(prototype) === null
}

function checkAgreement<K, V>(settings: Settings<K, V>): void {
  const { initialCapacity = 0, maxCapacity, maxMemory, refreshAfter, timeToLive, weigher } = settings
  const { evictionPolicy } = settings
  // As in `lru(100)`, which without a bound of the cache's own would hold everything.
  if ((maxCapacity ?? maxMemory) === undefined)
    refuseSettings(
      `${evictionPolicy.name}()`,
      [strayArgumentOf(evictionPolicy)],
      'give the bound with maxCapacity()',
    )
  if (maxCapacity !== undefined && maxMemory !== undefined) {
    throw new TypeError(
      `A cache takes maxCapacity or maxMemory, but got both: ${maxCapacity} and ${maxMemory} bytes`,
    )
  }
  if (weigher === undefined && maxCapacity !== undefined && initialCapacity > maxCapacity) {
    throw wrongNumber('initialCapacity', initialCapacity, `at most maxCapacity, which is ${maxCapacity}`)
  }
  if (maxMemory !== undefined && initialCapacity > maxMemory / MOST_BYTES_PER_SLOT) {
    const most = Math.floor(maxMemory / MOST_BYTES_PER_SLOT)
    throw wrongNumber(
      'initialCapacity',
      initialCapacity,
      `at most ${most}, for its slots to fit a maxMemory of ${maxMemory} bytes`,
    )
  }
  if (
    refreshAfter !== undefined &&
    timeToLive !== undefined &&
    refreshAfter >= timeToLive &&
    Number.isFinite(timeToLive)
  ) {
    throw wrongNumber(
      'refreshAfter',
      refreshAfter,
      `shorter than timeToLive, which is ${timeToLive} ms, or entries expire first`,
    )
  }
}
