import type { Slot } from '../../common/slot.js'
import { finish, type Steps } from '../../common/steps.js'
import { builtIn, type EvictionPolicy, type Policy, type PolicyEntries } from '../policy.js'
import { Admission, MOST_SECOND_CHANCES, WINDOW } from './admission.js'
import { Popularity } from './popularity.js'
import { Tallies } from './tallies.js'
import { WindowSizer } from './window-sizer.js'

/** Beyond this, the sketch and the index are out of the processor's nearer caches. */
const MOST_ENTRIES_IN_REACH = 2 ** 17

/** W-TinyLFU for a `Cache`: the rules of admission.ts, with tables that follow the cache's size. */
class TinyLfu extends Admission implements Policy {
  readonly growsByDoubling = true
  /** Only keeps V8 from dropping the reads of `touchAhead`. */
  touched = 0
  private slotCount = 0
  /** The slots that were in use at the first eviction, which the sketch has yet to be told of. */
  private firstSlots = 0
  private nextToCount = 1

  constructor(
    private readonly host: PolicyEntries,
    tallies = new Tallies(),
  ) {
    super(host, host.createQueues(3), new Popularity(tallies), new WindowSizer(tallies), tallies)
  }

  get byteLength(): number {
    return this.popularity.byteLength + this.window.byteLength
  }

  private get isBounded(): boolean {
    return this.capacity !== Number.POSITIVE_INFINITY
  }

  setCapacity(capacity: number): void {
    const wasBounded = this.isBounded
    if (capacity < this.capacity) this.popularity.expectFewer(capacity / this.capacity)
    this.capacity = capacity
    this.window.setCapacity(capacity)
    if (this.isBounded !== wasBounded) this.onResize(this.slotCount)
  }

  onResize(length: number): void {
    finish(this.resizeInSteps(length))
  }

  *resizeInSteps(length: number): Steps {
    this.slotCount = length
    const tracked = this.isBounded ? length : 0
    this.window.resize(tracked)
    yield* this.popularity.resize(tracked)
  }

  override onMiss(hash: number, weight: number): void {
    // A sketch that doubles copies its counts, and their error adds up. So it waits until the cache has filled.
    if (this.firstSlots === 0 || !this.isBounded) {
      this.popularity.expectAtLeast(this.host.count)
      return
    }
    if (this.slotCount > MOST_ENTRIES_IN_REACH) this.touchAhead(hash)
    super.onMiss(hash, weight)
  }

  popularityOf(hash: number): number {
    return this.popularity.frequencyOf(hash) + (this.firstSlots === 0 ? 1 : 0)
  }

  restorePopularity(hash: number, popularity: number): void {
    // The insert that follows counts one more.
    if (this.isBounded) this.popularity.raiseTo(hash, popularity - 1)
  }

  onRemove(slot: Slot): void {
    this.collectReads(slot)
    this.queues.remove(slot)
  }

  evict(incomingWeight: number): Slot {
    if (this.firstSlots === 0 || this.nextToCount <= this.firstSlots) this.countFirstEntries()
    const slot = this.choose(incomingWeight)
    this.queues.remove(slot)
    return slot
  }

  /** Counts the misses that filled the cache, a batch at each eviction. Low slots are the first victims. */
  private countFirstEntries(): void {
    this.firstSlots = Math.min(this.firstSlots || this.host.count, this.slotCount - 1)
    const end = Math.min(this.nextToCount + MOST_SECOND_CHANCES, this.firstSlots + 1)
    for (; this.nextToCount < end; this.nextToCount++)
      this.popularity.increment(this.host.hashOf(this.nextToCount as Slot))
  }

  /** An eviction waits for memory in several places. Reading them all in a row makes the waits overlap. */
  private touchAhead(missed: number): void {
    const { host, popularity } = this
    const candidate = host.hashOf(this.queues.first(WINDOW))
    this.touched =
      popularity.touch(missed) ^
      popularity.touch(candidate) ^
      (host.touchIndex?.(candidate) ?? 0) ^
      this.window.touch(missed, candidate)
  }
}

/**
 * The default policy. It keeps the entries that are used most often, and adapts to traffic where recent use matters
 * more.
 */
export function tinyLfu(): EvictionPolicy
export function tinyLfu(stray?: unknown): EvictionPolicy {
  return builtIn('tinyLfu', (entries) => new TinyLfu(entries), stray)
}
