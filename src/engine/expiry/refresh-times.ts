import { resizedInSteps } from '../../common/arrays.js'
import type { Slot, SlotColumn } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'
import { TimeColumn } from '../storage/time-column.js'

/** The share of the interval by which a refresh may come early. */
const SPREAD = 0.1
/** So few refreshes at once do no harm, and they come exactly when due. */
const UNSPREAD_WRITES = 16
const FIRST_RETRY_MS = 1000
/** Retries back off to this, or to the interval if that is longer. */
const LONGEST_RETRY_MS = 60_000
const MOST_COUNTED_FAILURES = 64

/** When each entry is next due for a refresh. */
export class RefreshTimes implements SlotColumn {
  private readonly due = new TimeColumn()
  private failures = new Uint8Array(0)
  private burstEnd = Number.NEGATIVE_INFINITY
  private burstWrites = 0

  constructor(private readonly interval: number) {}

  get byteLength(): number {
    return this.due.byteLength + this.failures.byteLength
  }

  isDue(slot: Slot, now: number): boolean {
    return now >= this.due.get(slot)
  }

  /** `age` is how old the value is already. */
  onWrite(slot: Slot, now: number, age: number): void {
    this.failures[slot] = 0
    this.due.set(slot, now - age + this.spread(this.interval, now))
  }

  onFailure(slot: Slot, now: number): void {
    const failures = this.failures[slot]
    this.failures[slot] = Math.min(failures + 1, MOST_COUNTED_FAILURES)
    const delay = Math.min(this.interval, FIRST_RETRY_MS) * 2 ** failures
    this.due.set(slot, now + this.spread(Math.min(delay, Math.max(this.interval, LONGEST_RETRY_MS)), now))
  }

  *resize(length: number): Steps {
    yield* this.due.resize(length)
    this.failures = yield* resizedInSteps(this.failures, length)
  }

  move(from: Slot, to: Slot): void {
    this.due.move(from, to)
    this.failures[to] = this.failures[from]
  }

  /** Shortens a delay by a random part when many come together, so that they do not all end together. */
  private spread(delay: number, now: number): number {
    if (now > this.burstEnd) {
      this.burstEnd = now + this.interval * SPREAD
      this.burstWrites = 0
    }
    return ++this.burstWrites <= UNSPREAD_WRITES ? delay : delay * (1 - SPREAD * Math.random())
  }
}
