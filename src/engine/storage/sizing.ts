import type { Slot } from '../../common/slot.js'
import { finish, type Steps } from '../../common/steps.js'
import type { HashTable } from '../keys/hash-table.js'
import type { Slots } from './slots.js'

/** The most entries that a cache holds. The index and the hints have this many bits for a slot, and one more. */
export const MOST_ENTRIES = 2 ** 25

export const FEWEST_SLOTS = 16
/** Below this many slots, shrinking frees too little to be worth a move. */
const SMALLEST_TO_SHRINK = 256
/** From here on, resizing is done in steps, and the slots grow by half, not double: unused ones start to matter. */
export const MANY_SLOTS = 2 ** 16
/** Growth is prepared during the last 1/256 of the inserts, a step at each: about twice as many as it needs. */
const LEAD_SHIFT = 8
/** Slots for each entry that leave the lead free, with as much again to spare. */
export const WITH_LEAD = 1 + 2 / 2 ** LEAD_SHIFT
/** A step of growth copies every column, so it must be worth it. */
const SMALLEST_GROWTH = 1 + 1 / 32

/**
 * Decides how many slots there are. They grow with use, towards the number that the bound will need.
 * When three quarters are free, entries are moved down in batches and the rest is given back.
 */
export class Sizing {
  /** While set, sparse slots are kept: they have been made for entries that are on their way. */
  isReserved = false
  /** The capacity that the columns are being sized for, or have been, ahead of a `resize`. */
  prepared = 0
  /** Whether the next step may copy a whole column, and so should have a turn of the event loop to itself. */
  isNextStepLong = false

  /** While compacting: the capacity to shrink to. Otherwise 0. */
  private goal = 0
  /** While compacting: every slot above this is free. */
  private top = 0
  /** What is left of a resizing that is spread out, so that no single call stalls. */
  private steps: Steps | undefined = undefined

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    private readonly index: HashTable,
    private readonly initialCapacity: number,
  ) {
    this.resize(initialCapacity)
  }

  get hasSteps(): boolean {
    return this.steps !== undefined
  }

  get hasWork(): boolean {
    return this.hasSteps || this.isSparse
  }

  get isShrinking(): boolean {
    return this.hasSteps && !this.isGrowing
  }

  get isGrowing(): boolean {
    return this.prepared > this.slots.capacity
  }

  /** Whether the slots are so many, and so nearly full, that it is time to `prepareFor` their growth. */
  get isNearlyFull(): boolean {
    return this.slots.capacity >= MANY_SLOTS && this.isInLead && !this.isGrowing
  }

  get isInLead(): boolean {
    const { capacity, count } = this.slots
    return capacity - count <= capacity >> LEAD_SHIFT
  }

  private get isSparse(): boolean {
    const { capacity, count } = this.slots
    return (
      count < capacity >> 2 &&
      capacity >= SMALLEST_TO_SHRINK &&
      (capacity > this.initialCapacity || (capacity === this.initialCapacity && this.prepared > capacity)) &&
      !this.isReserved
    )
  }

  /** The number of slots to grow to; `expected` is the best guess at how many the full cache will use. */
  nextCapacity(expected: number): number {
    const capacity = this.slots.capacity
    const most = Math.max(FEWEST_SLOTS, capacity * (capacity < MANY_SLOTS ? 2 : 1.5))
    const least = capacity * SMALLEST_GROWTH + 1
    // Going a little further now spares a last small step.
    const wanted = expected < most * SMALLEST_GROWTH ** 2 ? Math.max(expected, least) : most
    return Math.min(Math.ceil(wanted), MOST_ENTRIES)
  }

  /** Compacts in one go, to more slots than there are entries. */
  shrinkTo(capacity: number): void {
    this.finishSteps()
    this.goal = 0
    this.compact(capacity, Number.POSITIVE_INFINITY)
    this.finishSteps()
  }

  /** Moves up to `budget` entries down, if the slots are sparse. */
  compactIfSparse(budget: number): void {
    if (!this.isSparse || this.hasSteps) return
    this.compact(Math.max(Math.ceil(this.slots.count * 1.5), FEWEST_SLOTS, this.initialCapacity), budget)
  }

  /** Moves up to `budget` entries down: below `capacity`, or the goal of the compaction that is under way. */
  compact(capacity: number, budget: number): void {
    const slots = this.slots
    if (this.goal === 0 || slots.hasHandedOut(this.goal + 1)) {
      this.goal = capacity
      this.top = slots.capacity
      slots.preferLowSlots()
    }
    let left = budget
    for (; this.top > this.goal; this.top--) {
      if (left <= 0 || slots.hasHandedOut(this.goal + 1)) return
      const isUsed = slots.isUsed(this.top as Slot)
      if (isUsed) this.index.relocate(this.top as Slot)
      left -= isUsed ? 1 : 1 / 32
    }
    if (slots.hasHandedOut(this.goal + 1)) return
    if (slots.capacity < MANY_SLOTS) {
      this.resize(this.goal)
    } else {
      slots.capacity = this.goal
      this.prepareFor(this.goal)
    }
  }

  /** Sets the number of slots. Any that are cut off must be free, and never handed out. */
  resize(capacity: number): void {
    this.goal = 0
    this.prepared = 0
    this.isNextStepLong = false
    this.steps = undefined
    this.slots.resize(capacity)
    finish(this.index.fitTo(capacity))
  }

  /** Completes the growth that was prepared, or else grows to `capacity`. */
  growTo(capacity: number): void {
    this.resize(this.isGrowing ? this.prepared : capacity)
  }

  /** Starts the slow part of a growth to `capacity`, for `step` to carry on. A `resize` completes it. */
  prepareFor(capacity: number): void {
    this.goal = 0
    this.prepared = capacity
    this.isNextStepLong = true
    this.steps = this.stepsTo(capacity)
  }

  /** Grows to `capacity` in steps. The cache is in use between them, and may call the growth off or complete it. */
  *reserve(capacity: number): Steps {
    this.isReserved = true
    if (capacity > this.slots.capacity) this.prepareFor(capacity)
    while (this.prepared === capacity && capacity > this.slots.capacity) {
      yield
      if (this.hasSteps) this.step()
      else if (this.prepared === capacity) this.resize(capacity)
    }
    yield
  }

  /** Does the next part of a resizing, which takes at most as long as copying one typed array. */
  step(): void {
    if (this.steps?.next().done) this.steps = undefined
  }

  /** As `step`, for a caller that cannot evict. A growth allocates, so it waits, or is dropped to let a shrink begin. */
  stepDown(): void {
    if (!this.isGrowing) this.step()
    else if (this.isSparse) this.steps = undefined
  }

  finishSteps(): void {
    while (this.hasSteps) this.step()
  }

  private *stepsTo(capacity: number): Steps {
    // The columns come first: in a shrink they free more than the new index takes.
    yield* this.slots.fitColumns(capacity)
    this.isNextStepLong = false
    yield* this.index.fitTo(capacity)
  }
}
