import { resizedInSteps } from '../../common/arrays.js'
import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'
import { MOST_ENTRIES } from '../storage/sizing.js'
import type { Slots } from '../storage/slots.js'

/** From this many pending invalidations on, each new one pays for its share of a sweep. */
export const COMFORTABLY_PENDING = 16

// A stamp counts invalidations in seven bits, which is ample: under twice the number above are pending.
const COUNT_BITS = 0x7f
const MATCHED = 0x80
/** One round of the sweep, in `position`. */
const LAP = MOST_ENTRIES * 2

interface Invalidation {
  /** Absent when every entry is invalidated. */
  readonly matches: ((slot: Slot) => boolean) | undefined
  readonly time: number
  /** The sweep's position by which it has seen every entry that was there. */
  readonly doneAt: number
}

/**
 * Invalidations of many entries that the sweep has not finished. Each slot has a stamp that tells how
 * many of them it has passed, or was written after; a read or the sweep tests it against the rest.
 * This exists only while something is pending.
 */
export class Invalidations implements SlotColumn {
  /** The entries that `invalidateAll` has reached and that still hold a slot, and their weight. */
  clearedCount = 0
  clearedWeight = 0
  readonly pending: Invalidation[] = []
  private stamps = new Uint8Array(0)
  private issued = 0
  private issuedAtLastClear = 0
  private cursor = NO_SLOT
  private laps = 0
  private isJudging = false

  constructor(private readonly slots: Slots<unknown, unknown>) {}

  get byteLength(): number {
    return this.stamps.byteLength
  }

  private get position(): number {
    return this.laps * LAP + this.cursor
  }

  add(matches: Invalidation['matches'], time: number): void {
    this.pending.push({ matches, time, doneAt: this.position + LAP })
    this.issued++
    if (matches !== undefined) return
    this.issuedAtLastClear = this.issued
    this.clearedCount = this.slots.count
    this.clearedWeight = this.slots.totalWeight
  }

  onWrite(slot: Slot): void {
    this.stamps[slot] = this.issued & COUNT_BITS
  }

  onRemove(slot: Slot): void {
    if (this.clearedCount === 0 || this.issued - this.unseenBy(slot) >= this.issuedAtLastClear) return
    this.clearedWeight = --this.clearedCount === 0 ? 0 : this.clearedWeight - this.slots.weightOf(slot)
  }

  /** When the entry was invalidated, or `Infinity` if it was not. No predicate is asked about it twice. */
  invalidationTimeOf(slot: Slot): number {
    for (let unseen = this.unseenBy(slot); unseen > 0; unseen--) {
      const { matches, time } = this.pending[this.pending.length - unseen]
      if (matches === undefined || this.stamps[slot] & MATCHED) return time
      // A predicate that reads the cache must not set off predicates in turn.
      if (this.isJudging) return Number.POSITIVE_INFINITY
      if (this.judge(matches, slot)) {
        this.stamps[slot] |= MATCHED
        return time
      }
      this.stamps[slot] = (this.stamps[slot] + 1) & COUNT_BITS
    }
    return Number.POSITIVE_INFINITY
  }

  /** The next slot for the sweep, used or free, or none when the sweep is over. The last one must be dealt with. */
  nextToSweep(): Slot {
    while (this.pending[0].doneAt <= this.position) {
      this.pending.shift()
      if (this.pending.length === 0) return NO_SLOT
    }
    if (this.cursor < this.slots.capacity) return ++this.cursor as Slot
    this.cursor = NO_SLOT
    this.laps++
    return this.nextToSweep()
  }

  *resize(length: number): Steps {
    this.stamps = yield* resizedInSteps(this.stamps, length)
  }

  move(): void {
    throw new Error('Entries cannot move during a sweep, which would then miss them')
  }

  private unseenBy(slot: Slot): number {
    return (this.issued - this.stamps[slot]) & COUNT_BITS
  }

  private judge(matches: (slot: Slot) => boolean, slot: Slot): boolean {
    this.isJudging = true
    try {
      return matches(slot)
    } finally {
      this.isJudging = false
    }
  }
}
