/*
 * A hierarchical timer wheel (Varghese and Lauck, "Hashed and Hierarchical Timing Wheels"). Read a time
 * as a number in base 32. A slot waits at the level of the highest digit in which its time differs from
 * the wheel's, in the bucket for that digit. When the wheel reaches a bucket, its slots are handed back:
 * those that are due leave, and the others are scheduled again, on a finer level. So scheduling and
 * cancelling take constant time, and empty stretches are skipped, however long they are.
 */
import { LinkedLists } from '../../common/linked-lists.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'

const DIGIT_BITS = 5
const BUCKETS = 1 << DIGIT_BITS
const LEVELS = 9
/** The milliseconds that one bucket of each level covers. */
const SPANS = Float64Array.from({ length: LEVELS }, (_, level) => BUCKETS ** level)
/** About 1,100 years after the cache's first clock reading. Later times are never reached. */
const HORIZON = BUCKETS ** LEVELS
/** Times are split here, as JavaScript's bit operators take 32 bits. */
const LOW_LEVELS = 6
const LOW_SPAN = BUCKETS ** LOW_LEVELS

export class TimerWheel {
  /** No slot is due before this time. */
  nextDue = Number.POSITIVE_INFINITY
  /** The column that has to follow the slots. */
  readonly buckets = new LinkedLists(LEVELS * BUCKETS)
  /** The start of the bucket that is being handed back, or was last. */
  private time = 0
  private current = 0

  /** Schedules a slot, in place of any earlier schedule. */
  schedule(slot: Slot, dueTime: number): void {
    this.cancel(slot)
    if (dueTime >= HORIZON) return
    // Rounded up, so that a slot that is not yet due never goes back into the bucket that it came from.
    const tick = Math.max(Math.ceil(dueTime), this.time)
    const level = highestDifferingDigit(tick, this.time)
    const position = Math.floor(tick / SPANS[level])
    this.buckets.append(level * BUCKETS + (position & (BUCKETS - 1)), slot)
    this.nextDue = Math.min(this.nextDue, position * SPANS[level])
  }

  cancel(slot: Slot): void {
    if (this.buckets.isLinked(slot)) this.buckets.unlink(slot)
  }

  /** A slot whose bucket has been reached by `now`, if there is one. Schedule it again or cancel it. */
  peekReached(now: number): Slot {
    if (now < this.nextDue) return NO_SLOT
    if (this.buckets.first(this.current) === NO_SLOT) {
      const bucket = this.findEarliestBucket()
      if (now < this.nextDue) return NO_SLOT
      this.time = this.nextDue
      this.current = bucket
    }
    return this.buckets.first(this.current)
  }

  /** Also makes `nextDue` the start of that bucket. */
  private findEarliestBucket(): number {
    for (let level = 0; level < LEVELS; level++) {
      const position = Math.floor(this.time / SPANS[level])
      const digit = position & (BUCKETS - 1)
      for (let ahead = 0; digit + ahead < BUCKETS; ahead++) {
        const bucket = level * BUCKETS + digit + ahead
        if (this.buckets.first(bucket) === NO_SLOT) continue
        this.nextDue = (position + ahead) * SPANS[level]
        return bucket
      }
    }
    this.nextDue = Number.POSITIVE_INFINITY
    return 0
  }
}

function highestDifferingDigit(a: number, b: number): number {
  const high = (a / LOW_SPAN) ^ (b / LOW_SPAN)
  return high === 0 ? highestDigit((a ^ b) & (LOW_SPAN - 1)) : LOW_LEVELS + highestDigit(high)
}

function highestDigit(bits: number): number {
  return ((31 - Math.clz32(bits | 1)) / DIGIT_BITS) | 0
}
