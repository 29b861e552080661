import type { ErrorHandler } from '../cache/report.js'
import { refuseExtraArguments } from '../cache/stray-arguments.js'
import { type Codec, checkCodec } from '../codecs/codec.js'
import { structuredCodec } from '../codecs/structured.js'
import { type Duration, parseDuration, parsePositiveDuration } from '../common/duration.js'
import { checkFunction, checkWholeNumber, wrongNumber, wrongType } from '../common/errors.js'
import { randomSeed } from '../common/hash.js'
import { formatSize, type Size } from '../common/size.js'
import { parseMemorySize } from '../memory/process-share.js'
import { FORMAT, type LocalSettings, type SharedSettings } from './handle.js'
import type { SharedCache } from './shared-cache.js'

const SMALLEST_MEMORY = 2 ** 16
const LARGEST_MEMORY = 2 ** 32
const SMALLEST_SHARD = 2 ** 15
/** So that a byte's place in a shard is a small integer. */
const LARGEST_SHARD = 2 ** 30
const MOST_SHARDS = 256
// More shards let more threads write at once, but a value has to fit in one.
const DEFAULT_SHARD_BYTES = 2 ** 21
const MOST_DEFAULT_SHARDS = 16

type Create<V> = (settings: SharedSettings, local: LocalSettings<V>) => SharedCache<V>

/** Collects a shared cache's settings. Each method checks its argument at once and returns this builder. */
export class SharedCacheBuilder<V> {
  readonly #create: Create<V>
  readonly #shared: { name?: string; timeToLive?: number; timeToIdle?: number; loadTimeout?: number } = {}
  #local: LocalSettings<V> = { codec: structuredCodec() as Codec<V> }
  #bytes: number | undefined
  #shards: number | undefined

  static {
    refuseExtraArguments(SharedCacheBuilder)
  }

  /** @internal */
  constructor(create: Create<V>) {
    this.#create = create
  }

  /**
   * Sets the size of the shared buffer, which holds the keys, the values and the cache's own structures.
   * Required.
   *
   * @param size Bytes, or text such as `'64 MiB'`. From 64 KiB to 4 GiB.
   */
  maxMemory(size: Size): this {
    const bytes = parseMemorySize('maxMemory', size)
    if (bytes < SMALLEST_MEMORY || bytes > LARGEST_MEMORY) {
      throw wrongNumber('maxMemory', size, 'a size from 64 KiB to 4 GiB')
    }
    this.#bytes = bytes
    return this
  }

  /**
   * Splits the buffer into this many shards, each with its own lock. An entry must fit in one shard, so use
   * fewer for large values. The default is one per 2 MiB, up to 16.
   */
  shards(count: number): this {
    checkWholeNumber('shards', count, 1, MOST_SHARDS)
    this.#shards = count
    return this
  }

  /** Names the cache in warnings, errors and metrics. */
  name(name: string): this {
    if (typeof name !== 'string' || name === '') throw wrongType('name', name, 'a string that is not empty')
    this.#shared.name = name
    return this
  }

  /** Makes each entry expire this long after any thread wrote it. */
  timeToLive(duration: Duration): this {
    this.#shared.timeToLive = parseDuration('timeToLive', duration)
    return this
  }

  /** Makes each entry expire this long after any thread last read or wrote it. Reads then take a lock. */
  timeToIdle(duration: Duration): this {
    this.#shared.timeToIdle = parseDuration('timeToIdle', duration)
    return this
  }

  /**
   * Rejects a thread's callers with a `TimeoutError` after this long, whether it is loading or waiting for another
   * thread.
   */
  loadTimeout(duration: Duration): this {
    const timeout = parsePositiveDuration('loadTimeout', duration)
    this.#shared.loadTimeout = Number.isFinite(timeout) ? timeout : undefined
    return this
  }

  /** Encodes the values that are neither strings nor bytes. The default is `structuredCodec()`. */
  codec(codec: Codec<V>): this {
    checkCodec('codec', codec)
    this.#local = { ...this.#local, codec }
    return this
  }

  /** The clock for lifetimes, in milliseconds. It must be the same in every thread, and never step back. */
  clock(now: () => number): this {
    this.#local = { ...this.#local, clock: checkFunction('clock', now) }
    return this
  }

  /** Called for this thread's errors that no caller gets. The default is `process.emitWarning`. */
  onError(handler: ErrorHandler<string>): this {
    this.#local = { ...this.#local, onError: checkFunction('onError', handler) }
    return this
  }

  /**
   * Creates an empty cache in a new buffer.
   *
   * @throws If `maxMemory` was not set, or the settings conflict.
   */
  build(): SharedCache<V> {
    const bytes = this.#bytes
    if (bytes === undefined) {
      throw new TypeError(
        "A SharedCache needs maxMemory, as its buffer cannot grow: add .maxMemory('64 MiB')",
      )
    }
    const shards = this.#shards ?? Math.min(Math.ceil(bytes / DEFAULT_SHARD_BYTES), MOST_DEFAULT_SHARDS)
    const [fewest, most] = [Math.ceil(bytes / LARGEST_SHARD), Math.floor(bytes / SMALLEST_SHARD)]
    if (shards < fewest || shards > most) {
      throw wrongNumber('shards', shards, `from ${fewest} to ${most} for a maxMemory of ${formatSize(bytes)}`)
    }
    const settings: SharedSettings = {
      ...this.#shared,
      format: FORMAT,
      buffer: new SharedArrayBuffer(bytes),
      shards,
      seed: randomSeed(),
      codecName: this.#local.codec.name,
      hasClock: this.#local.clock !== undefined,
    }
    return this.#create(Object.freeze(settings), this.#local)
  }
}
