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
 * Collects a cache's settings. Each method checks its argument at once and returns this builder.
 * `Cache.builder()` gives one, and it can build any number of separate caches.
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

  /** A name for warnings, errors and metrics. */
  name(name: string): this {
    if (typeof name !== 'string' || name === '') throw wrongType('name', name, 'a string that is not empty')
    return this.#with({ name })
  }

  /** The maximum number of entries, or their maximum total weight with a `weigher`. Without it there is no bound. */
  maxCapacity(capacity: number): this {
    return this.#with({ maxCapacity: checkMaxCapacity(capacity) })
  }

  /**
   * The most bytes that the cache retains: keys, values and its own structures. Values are estimated as
   * they are written, unless a `weigher` gives their bytes. Not together with `maxCapacity`.
   * A percentage, such as `'25%'`, is a share of V8's heap limit, or of the container's if that is lower.
   */
  maxMemory(size: Size): this {
    return this.#with({ maxMemory: checkMaxMemory(size) })
  }

  /**
   * Whether `maxMemory` corrects its estimates from the garbage collector's figures, for values that hide
   * memory in closures or private fields. It is on by default. A `weigher` is never corrected.
   */
  memoryCorrection(isOn: boolean): this {
    return this.#with({ memoryCorrection: checkBoolean('memoryCorrection', isOn) })
  }

  /** Makes room for this many entries at the start and keeps it, so that the cache need not grow until then. */
  initialCapacity(entries: number): this {
    checkWholeNumber('initialCapacity', entries, 0, MOST_ENTRIES)
    return this.#with({ initialCapacity: entries })
  }

  /** Weighs each value as it is written. Weight 0 is never evicted for size. Under `maxMemory`, it gives the value's bytes. */
  weigher(weigher: Weigher<K, V>): this {
    return this.#with({ weigher: checkFunction('weigher', weigher) })
  }

  /** Which entry leaves a full cache: `tinyLfu()`, the default, `lru()`, or one from `cezve/policies`. */
  evictionPolicy(policy: EvictionPolicy): this {
    if (typeof policy?.create !== 'function' || typeof policy.name !== 'string') {
      throw wrongType('evictionPolicy', policy, 'the result of calling a policy, such as tinyLfu() or lru()')
    }
    return this.#with({ evictionPolicy: policy })
  }

  /**
   * Called once for each value that leaves the cache, before the call that removed it returns. It also gets
   * loaded values that were neither stored nor given to a caller.
   */
  evictionListener(listener: EvictionListener<K, V>): this {
    return this.#with({ evictionListener: checkFunction('evictionListener', listener) })
  }

  /** An entry expires this long after it was written. */
  timeToLive(duration: Duration): this {
    return this.#with({ timeToLive: parseDuration('timeToLive', duration) })
  }

  /** An entry expires this long after it was last read or written. */
  timeToIdle(duration: Duration): this {
    return this.#with({ timeToIdle: parseDuration('timeToIdle', duration) })
  }

  /** Lifetimes that depend on the entry. Beside `timeToLive` or `timeToIdle`, the earliest deadline wins. */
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

  /** Shortens each time to live by a random part, up to `share` of it, so that entries do not expire together. */
  jitter(share: number): this {
    if (typeof share !== 'number' || !(share >= 0 && share < 1)) {
      throw wrongNumber('jitter', share, 'a share of the lifetime, from 0 to under 1, such as 0.1')
    }
    return this.#with({ jitter: share })
  }

  /** A loading call on an entry older than this returns it at once, and reloads it in the background. */
  refreshAfter(duration: Duration): this {
    return this.#with({ refreshAfter: parsePositiveDuration('refreshAfter', duration) })
  }

  /** For this long after an entry expires, a loading call whose loader fails or times out gives the old value. */
  staleIfError(duration: Duration): this {
    return this.#with({ staleIfError: parseDuration('staleIfError', duration) })
  }

  /** Keeps each entry's write time for `inspect`, at 8 bytes per entry and one clock reading per write. */
  recordAge(isOn = true): this {
    return this.#with({ recordAge: isOn === false ? undefined : true })
  }

  /** Compares keys by the primitive that this makes of them. Callbacks and iteration still get the keys. */
  keyBy(toPrimitive: (key: K) => Primitive): this {
    return this.#with({ keyBy: checkFunction('keyBy', toPrimitive) })
  }

  /** If a loader takes longer, its signal aborts and all waiting callers get a `TimeoutError`. */
  loadTimeout(duration: Duration): this {
    const timeout = parsePositiveDuration('loadTimeout', duration)
    return this.#with({ loadTimeout: timeout === Number.POSITIVE_INFINITY ? undefined : timeout })
  }

  /** Called for errors that no caller gets, such as a listener's. The default is `process.emitWarning`. */
  onError(handler: ErrorHandler<K>): this {
    return this.#with({ onError: checkFunction('onError', handler) })
  }

  /**
   * The clock for lifetimes, in milliseconds. The default is `performance.now()`, which may stop while the machine
   * sleeps. For values that expire by the wall clock, use `() => Date.now()`.
   */
  clock(now: () => number): this {
    return this.#with({ clock: checkFunction('clock', now) })
  }

  /**
   * Reuses each clock reading for up to `resolution` and 64 operations, which makes lifetimes nearly free.
   * An entry can then expire early or late by that much, and by as long as the event loop is blocked.
   */
  coarseClock(resolution: Duration): this {
    return this.#with({ clockResolution: parsePositiveDuration('coarseClock', resolution) })
  }

  /** Makes a cache. Throws if the settings contradict each other. */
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
