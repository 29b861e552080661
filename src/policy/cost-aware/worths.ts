/*
 * What an entry is worth: the cost of the misses that it is likely to spare, for the room that it takes.
 *
 *     worth = (frequency + 1) / (max(1.5 × age, gap) + 0.5)^0.8 × cost / weight
 *
 * Time is counted in misses, 16 ticks for as many as the cache has entries. The age is the time since the
 * last use, and the gap is a moving mean of the time between uses.
 */
import { resizedInSteps } from '../../common/arrays.js'
import type { Slot } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'

/** From this age on an entry is worth nothing, so no cost keeps an unused one for good. */
const WORTHLESS_AGE = 512
/** The gap of a key that has been used once. */
export const LONGEST_GAP = 80
/** Ticks are kept in 16 bits. */
export const TICK_BITS = 0xffff
/** A microsecond. Loads that take no time on the clock still rank by their use. */
const LEAST_COST = 0.001
/** What 32 bits hold with room to spare. */
const GREATEST_COST = 1e30
/** The typical cost follows about this many of the latest. */
const COSTS_FOLLOWED = 256

/** One load sways the window no more than this many ordinary ones. */
const GREATEST_RELATIVE_COST = 8

/** For each half tick, the part of the worth that depends on time. */
const DECAY = Float64Array.from({ length: 3 * WORTHLESS_AGE }, (_, halves) => (halves / 2 + 0.5) ** -0.8)

export class Worths {
  lastUses = new Uint16Array(0)
  frequencies = new Uint8Array(0)
  gaps = new Uint8Array(0)
  /** 0 where it is not known. */
  costs = new Float32Array(0)
  /** A geometric mean, which one freak load hardly moves. */
  private typicalCost = 1
  private meanCost = 1
  private costsSeen = 0

  get byteLength(): number {
    return (
      this.lastUses.byteLength + this.frequencies.byteLength + this.gaps.byteLength + this.costs.byteLength
    )
  }

  ageOf(slot: Slot, now: number): number {
    return (now - this.lastUses[slot]) & TICK_BITS
  }

  /** The worth before it is divided by the weight. */
  of(slot: Slot, now: number): number {
    const age = this.ageOf(slot, now)
    if (age >= WORTHLESS_AGE) return 0
    const decay = DECAY[Math.max(3 * age, 2 * this.gaps[slot])]
    return (this.frequencies[slot] + 1) * decay * (this.costs[slot] || this.typicalCost)
  }

  onUse(slot: Slot, frequency: number, now: number): void {
    this.gaps[slot] = Math.round((this.gaps[slot] + 3 * Math.min(this.ageOf(slot, now), LONGEST_GAP)) / 4)
    this.frequencies[slot] = frequency
    this.lastUses[slot] = now
  }

  setCost(slot: Slot, given: number): void {
    const cost = Math.min(Math.max(given, LEAST_COST), GREATEST_COST)
    this.costs[slot] = cost
    this.costsSeen = Math.min(this.costsSeen + 1, COSTS_FOLLOWED)
    const counted = this.costsSeen === 1 ? cost : Math.min(cost, this.typicalCost * COSTS_FOLLOWED)
    this.meanCost += (counted - this.meanCost) / this.costsSeen
    if (cost !== this.typicalCost)
      this.typicalCost *= Math.exp(Math.log(cost / this.typicalCost) / this.costsSeen)
  }

  relativeCostOf(slot: Slot): number {
    return Math.min(this.costs[slot] / this.meanCost, GREATEST_RELATIVE_COST)
  }

  *resize(length: number): Steps {
    this.lastUses = yield* resizedInSteps(this.lastUses, length)
    this.frequencies = yield* resizedInSteps(this.frequencies, length)
    this.gaps = yield* resizedInSteps(this.gaps, length)
    this.costs = yield* resizedInSteps(this.costs, length)
  }

  move(from: Slot, to: Slot): void {
    for (const column of [this.lastUses, this.frequencies, this.gaps, this.costs]) column[to] = column[from]
  }
}
