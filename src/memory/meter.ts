import { lengthOfBuffer } from './binary.js'
import { SMALLEST_WATCHED_BOUND } from './correction/correction.js'
import { PLAIN_DOUBT } from './correction/heap-model.js'
import { Watch, type WatchedCache } from './correction/watcher.js'
import { Estimate, primitiveBytes } from './estimator.js'
import { ARRAY_BUFFER } from './layout.js'
import { type Measured, SharedObjects } from './shared-objects.js'
import { compactString } from './strings.js'

// A close look at a value costs several times the usual one. So the first values get one, then two in a row
// now and then, and all of them for as long as that finds something.
const FIRST_CLOSE_LOOKS = 128
const CLOSE_LOOK_PERIOD = 509
const CLOSE_LOOKS_AFTER_FIND = 1024
/** Shared objects are looked for from this write on, so that a few entries have the weights one would expect. */
const FIRST_WRITE_TO_SHARE = 64

/** How much a value may well hide: for each property or element, and in all if it has private parts. */
const DOUBT_PER_VISIT = 60
const DOUBT_IF_OPAQUE = 4096

/** Measures what is written to one cache that has a memory bound. */
export class MemoryMeter {
  private sharedParts: object[] | undefined = undefined
  private shared: SharedObjects | undefined = undefined
  private watch: Watch | undefined = undefined
  private limit = 0
  private writes = 0
  private looksCloselyUntil = FIRST_CLOSE_LOOKS

  constructor(
    private readonly name: string | undefined,
    private readonly isCorrected: boolean,
  ) {}

  attach(cache: WatchedCache): void {
    if (this.isCorrected) this.watch = new Watch(cache, this.name)
  }

  /** The form in which to keep a key or a value: the same, or an equal string that pins nothing. */
  compact<T>(item: T): T {
    return typeof item === 'string' ? (compactString(item) as T) : item
  }

  /** The bytes of an entry's parts, in compact form. It stops counting past `limit`. */
  measure(id: unknown, key: unknown, value: unknown, limit: number): number {
    if (isPrimitive(value) && isPrimitive(id) && isPrimitive(key)) {
      if (value !== undefined) this.watch?.onWrite(0)
      return primitiveBytes(id) + primitiveBytes(key) + primitiveBytes(value)
    }
    const estimate = this.estimate(id, key, value, limit)
    this.sharedParts = estimate.sharedParts
    const doubt = Math.min(estimate.visits * DOUBT_PER_VISIT, estimate.bytes * PLAIN_DOUBT)
    this.watch?.onWrite(estimate.isOpaque ? doubt + DOUBT_IF_OPAQUE : doubt)
    return estimate.bytes
  }

  /** What the last entry may share with others, and `measure` left out. */
  takeSharedParts(): object[] | undefined {
    const parts = this.sharedParts
    this.sharedParts = undefined
    return parts
  }

  bytesOfPart(part: object): number {
    return this.shared?.bytesOf(part) ?? ARRAY_BUFFER + lengthOfBuffer(part as ArrayBufferLike)
  }

  private estimate(id: unknown, key: unknown, value: unknown, limit: number): Estimate {
    this.limit = limit
    const writes = ++this.writes
    const isCorrected = this.watch?.isWatched
    if (writes > this.looksCloselyUntil && writes % CLOSE_LOOK_PERIOD > 1) {
      const shared = this.shared?.found === 0 ? undefined : this.shared
      return new Estimate(true, false, shared, isCorrected).add(id, limit).add(key, limit).add(value, limit)
    }
    if (writes >= FIRST_WRITE_TO_SHARE && limit >= SMALLEST_WATCHED_BOUND)
      this.shared ??= new SharedObjects((object) => this.measureShared(object))
    const found = this.shared?.found
    if (isPrimitive(id)) this.shared?.startNoting(id)
    const estimate = new Estimate(true, true, this.shared, isCorrected)
      .add(id, limit)
      .add(key, limit)
      .add(value, limit)
    this.shared?.stopNoting()
    if (estimate.hasUnlisted || this.shared?.found !== found)
      this.looksCloselyUntil = writes + CLOSE_LOOKS_AFTER_FIND
    return estimate
  }

  private measureShared(object: object): Measured {
    const known = { sight: () => {}, pinsFor: (inner: object) => this.shared?.pinsFor(inner) }
    const { bytes, sharedParts } = new Estimate(true, true, known).add(object, this.limit)
    return { bytes, parts: sharedParts && [...new Set(sharedParts)].filter((part) => part !== object) }
  }
}

function isPrimitive(value: unknown): boolean {
  return typeof value !== 'object' && typeof value !== 'function'
}
