/*
 * A shortcut in front of a small cache's index, for longer string keys. V8 keeps a string's hash in the
 * string, so a `Map` finds a key that the caller reuses without reading any of its characters. But it is
 * slower than the index on a string that was made for the call, and on every miss. So the `Map` exists only
 * while keys are reused and nearly all reads hit.
 */
import { resized } from '../../common/arrays.js'

import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import type { Slots } from '../storage/slots.js'
import { ReuseProbe } from './reuse-probe.js'

/** Up to this size, a `Map` rehashes in a few milliseconds and takes a few megabytes. */
const MOST_SLOTS = 2 ** 16
/** A hit earns one credit and a miss costs this many, so credit grows above 94% of hits. */
const CREDIT_PER_MISS = 16
/** The credit at which the `Map` may start, and the most that is kept. It is dropped when none is left. */
const FULL_CREDIT = 16_384

/** A quarter past a power of two, where a `Map` that has just doubled is far from halving again. */
const FIRST_SIZE_TO_SPREAD = 1280

/** Three words and half a bucket a place, in a `Map` that is about two fifths full. */
const BYTES_PER_KEY = 70

export class HotStrings implements SlotColumn {
  private readonly slots: Slots<unknown, unknown>
  private readonly isFrugal: boolean
  private slotsByKey: Map<unknown, Slot> | undefined = undefined
  private isListed: Uint8Array | undefined = undefined
  private probe: ReuseProbe | undefined = undefined
  private credit = 0
  private sizeToSpread = 0

  constructor(slots: Slots<unknown, unknown>, isFrugal: boolean) {
    this.slots = slots
    this.isFrugal = isFrugal
  }

  get byteLength(): number {
    return (this.isListed?.byteLength ?? 0) + (this.slotsByKey?.size ?? 0) * BYTES_PER_KEY
  }

  /** Where this finds nothing, the index may. */
  find(key: unknown): Slot {
    if (this.slotsByKey === undefined) return NO_SLOT
    const slot = this.slotsByKey.get(key)
    if (slot === undefined) return this.chargeMiss()
    this.credit = (this.credit + 1) | 0
    // Tells V8 that it is an integer.
    return (slot | 0) as Slot
  }

  /** The index has looked for a longer string, and found `slot` or none. */
  onLookup(key: string, slot: Slot): void {
    if (this.slotsByKey !== undefined) {
      if (slot !== NO_SLOT) this.add(slot)
    } else if (slot === NO_SLOT) {
      this.chargeMiss()
    } else if (++this.credit >= FULL_CREDIT) {
      this.considerStart(key, slot)
    }
  }

  remove(slot: Slot): void {
    if (this.isListed === undefined || this.isListed[slot] === 0) return
    this.slotsByKey?.delete(this.slots.keyAt(slot))
    this.isListed[slot] = 0
  }

  resize(length: number): void {
    if (length - 1 > MOST_SLOTS) this.stop()
    this.isListed &&= resized(this.isListed, length)
  }

  move(from: Slot): void {
    this.remove(from)
  }

  private add(slot: Slot): void {
    const isListed = this.isListed as Uint8Array
    if (isListed[slot] === 1) return
    isListed[slot] = 1
    const slotsByKey = (this.slotsByKey as Map<unknown, Slot>).set(this.slots.keyAt(slot), slot)
    if (slotsByKey.size === this.sizeToSpread) this.spread(slotsByKey)
    // The miss that `find` has just charged was no miss of the cache's.
    this.credit += CREDIT_PER_MISS
  }

  /**
   * V8 lets a `Map` fill to two keys a bucket, and compares the characters of each key that a lookup passes.
   * Using up its free places makes it double early, which halves those comparisons.
   */
  private spread(slotsByKey: Map<unknown, Slot>): void {
    for (let places = slotsByKey.size * 0.6; places >= 0; places--) slotsByKey.set(this, NO_SLOT).delete(this)
    this.sizeToSpread *= 2
  }

  private chargeMiss(): Slot {
    this.credit = Math.max(Math.min(this.credit, FULL_CREDIT) - CREDIT_PER_MISS, 0)
    if (this.credit === 0) this.stop()
    return NO_SLOT
  }

  private considerStart(key: string, slot: Slot): void {
    const mayStart = !this.isFrugal && this.slots.capacity <= MOST_SLOTS
    this.probe ??= new ReuseProbe()
    const isWorthIt = mayStart && this.probe.areKeysReused(key, this.slots.keyAt(slot))
    if (isWorthIt === false) this.credit = 0
    if (isWorthIt !== true) return
    this.slotsByKey = new Map()
    this.sizeToSpread = FIRST_SIZE_TO_SPREAD
    this.isListed = new Uint8Array(this.slots.capacity + 1)
  }

  private stop(): void {
    this.slotsByKey = undefined
    this.isListed = undefined
  }
}
