/*
 * W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy").
 * A new entry waits in the window. When it leaves the window of a full cache, it is a candidate for the
 * main space, and gets in only if the sketch says that it is more popular than the victim it would
 * displace. In the main space an entry is on probation until it is read, and protected after that.
 *
 * Two things differ from the paper. A hit only counts a read in its slot; when eviction reaches an
 * entry with such reads, they go to the sketch and the entry gets a second chance, as in CLOCK. And the
 * window's size follows the traffic: see window-sizer.ts.
 */

import { NO_SLOT, type Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy, type Policy, type PolicyEntries, type Queues } from '../policy.js'
import { Popularity } from './popularity.js'
import {
  MOST_SECOND_CHANCES,
  PROTECTED_SHARE,
  STRICT_WINDOW_SHARE,
  WARM_FREQUENCY,
  WARM_LOSERS_PER_ADMISSION,
} from './tuning.js'
import { WindowSizer } from './window-sizer.js'

const WINDOW = 0
const PROBATION = 1
const PROTECTED = 2
/** Beyond this, the sketch and the index are out of the processor's nearer caches. */
const MOST_ENTRIES_IN_REACH = 2 ** 17

class TinyLfu implements Policy {
  private readonly entries: PolicyEntries
  private readonly queues: Queues
  private readonly popularity = new Popularity()
  private readonly window = new WindowSizer()
  private slotCount = 0
  private capacity = Number.POSITIVE_INFINITY
  private warmLosers = 0
  /** Only keeps V8 from dropping the reads of `touchAhead`. */
  touched = 0

  constructor(entries: PolicyEntries) {
    this.entries = entries
    this.queues = entries.createQueues(3)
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
    this.slotCount = length
    const tracked = this.isBounded ? length : 0
    this.popularity.resize(tracked)
    this.window.resize(tracked)
  }

  onMiss(hash: number, weight: number): void {
    if (!this.isBounded) return
    const count = this.entries.count
    if (count > MOST_ENTRIES_IN_REACH) this.touchAhead(hash)
    this.popularity.expectAtLeast(count)
    this.popularity.increment(hash)
    this.window.onMiss(hash, weight, count)
  }

  popularityOf(hash: number): number {
    return this.popularity.frequencyOf(hash)
  }

  restorePopularity(hash: number, popularity: number): void {
    // The insert that follows counts one more.
    const lacking = popularity - 1 - this.popularity.frequencyOf(hash)
    if (this.isBounded && lacking > 0) this.popularity.add(hash, lacking)
  }

  onInsert(slot: Slot): void {
    const queues = this.queues
    queues.push(WINDOW, slot)
    // The cache had room for this entry, so whatever overflows the window enters the main space unopposed.
    while (queues.weight(WINDOW) > this.window.size) {
      const oldest = queues.first(WINDOW)
      if (oldest === slot) break
      queues.moveTo(PROBATION, oldest)
    }
  }

  onRemove(slot: Slot): void {
    this.collectReads(slot)
    this.queues.remove(slot)
  }

  evict(incomingWeight: number): Slot {
    const queues = this.queues
    this.popularity.expect(this.entries.count)
    for (;;) {
      const candidate = this.findCandidate(incomingWeight)
      const victim = this.findVictim()
      if (victim === NO_SLOT) return this.reject(queues.first(WINDOW))
      if (candidate === NO_SLOT) return this.displace(victim)

      const weight = this.entries.weightOf(candidate)
      const mainCapacity = this.capacity - Math.max(this.window.size, incomingWeight)
      const lacking = Math.min(
        queues.weight(PROBATION) + queues.weight(PROTECTED) + weight - mainCapacity,
        weight,
      )
      if (lacking > 0 && !this.admits(candidate, victim, lacking)) return this.reject(candidate)
      queues.moveTo(PROBATION, candidate)
      if (lacking > 0) return this.displace(victim)
    }
  }

  /** An eviction waits for memory in several places. Reading them all in a row makes the waits overlap. */
  private touchAhead(missed: number): void {
    const { entries, popularity } = this
    const candidate = entries.hashOf(this.queues.first(WINDOW))
    this.touched =
      popularity.touch(missed) ^
      popularity.touch(candidate) ^
      (entries.touchIndex?.(candidate) ?? 0) ^
      this.window.touch(missed, candidate)
  }

  /** The entry that has to leave the window for the incoming one, if any. */
  private findCandidate(incomingWeight: number): Slot {
    const queues = this.queues
    if (queues.weight(WINDOW) + incomingWeight <= this.window.size) return NO_SLOT
    for (let chances = MOST_SECOND_CHANCES; ; chances--) {
      const oldest = queues.first(WINDOW)
      if (oldest === NO_SLOT || chances === 0 || this.entries.takeReads(oldest) === 0) return oldest
      // Reads in the window often come in one burst, which says little about the future: they count once.
      this.popularity.increment(this.entries.hashOf(oldest))
      queues.moveTo(WINDOW, oldest)
    }
  }

  /** The entry that the main space would miss least, if it has any. */
  private findVictim(): Slot {
    const queues = this.queues
    const protectedCapacity = (this.capacity - this.window.size) * PROTECTED_SHARE
    for (let chances = MOST_SECOND_CHANCES; ; chances--) {
      const onProbation = queues.first(PROBATION)
      const mustDemote = onProbation === NO_SLOT || queues.weight(PROTECTED) > protectedCapacity
      const demoted = mustDemote && chances > 0 ? queues.first(PROTECTED) : NO_SLOT
      if (demoted !== NO_SLOT) {
        queues.moveTo(this.collectReads(demoted) ? PROTECTED : PROBATION, demoted)
      } else if (onProbation === NO_SLOT) {
        return queues.first(PROTECTED)
      } else if (this.collectReads(onProbation) && chances > 0) {
        queues.moveTo(PROTECTED, onProbation)
        this.window.onPromotion()
      } else {
        return onProbation
      }
    }
  }

  /** Whether a candidate is more popular than all the victims together that make up the weight it lacks. */
  private admits(candidate: Slot, victim: Slot, lacking: number): boolean {
    const { entries, popularity } = this
    const frequency = popularity.frequencyOf(entries.hashOf(candidate))
    let displaced = popularity.frequencyOfVictim(entries.hashOf(victim))
    let freed = entries.weightOf(victim)
    for (
      let slot = victim, more = MOST_SECOND_CHANCES;
      freed < lacking && displaced < frequency && more > 0;
      more--
    ) {
      slot = this.queues.next(slot)
      if (slot === NO_SLOT) break
      displaced += popularity.frequencyOf(entries.hashOf(slot))
      freed += entries.weightOf(slot)
    }
    const isStrict = displaced > 0 && this.window.size < this.capacity * STRICT_WINDOW_SHARE
    if (frequency > displaced + (isStrict ? 1 : 0)) return true
    if (frequency < WARM_FREQUENCY) return false
    this.warmLosers = (this.warmLosers + 1) % WARM_LOSERS_PER_ADMISSION
    return this.warmLosers === 0
  }

  private reject(candidate: Slot): Slot {
    this.window.onRejected(this.entries.hashOf(candidate))
    this.queues.remove(candidate)
    return candidate
  }

  private displace(victim: Slot): Slot {
    this.window.onEvicted(this.entries.hashOf(victim))
    this.queues.remove(victim)
    return victim
  }

  /** Moves an entry's pending reads to the sketch, and tells whether it had any. */
  private collectReads(slot: Slot): boolean {
    const reads = this.entries.takeReads(slot)
    if (reads > 0) this.popularity.add(this.entries.hashOf(slot), reads)
    return reads > 0
  }
}

/** Keeps the entries that are used most often, and as many recent ones as the traffic rewards. The default. */
export function tinyLfu(): EvictionPolicy {
  return builtIn('tinyLfu', (entries) => new TinyLfu(entries))
}
