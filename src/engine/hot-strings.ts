import { resized } from '../common/arrays.js'
import { MAP_ENTRY_BYTES } from '../common/large-map.js'
import type { Slot, SlotColumn } from '../common/slot.js'
import type { Slots } from './slots.js'

/** Up to this size, a `Map` rehashes in a few milliseconds and takes a few megabytes. */
export const MOST_SLOTS_WITH_HOT_STRINGS = 2 ** 16

/**
 * A shortcut in front of a small cache's index, for longer string keys that have had a hit. V8 keeps a
 * string's hash in the string, so a `Map` finds a key that the caller reuses without reading any of its
 * characters. But it makes each miss dearer, so a cache has it only while nearly all reads hit.
 */
export class HotStrings implements SlotColumn {
  readonly slotsByKey = new Map<unknown, Slot>()
  private readonly slots: Slots<unknown, unknown>
  private isListed = new Uint8Array(0)

  constructor(slots: Slots<unknown, unknown>) {
    this.slots = slots
  }

  get byteLength(): number {
    return this.isListed.byteLength + this.slotsByKey.size * MAP_ENTRY_BYTES
  }

  add(slot: Slot): void {
    if (this.isListed[slot] === 1) return
    this.slotsByKey.set(this.slots.keyAt(slot), slot)
    this.isListed[slot] = 1
  }

  remove(slot: Slot): void {
    if (this.isListed[slot] === 0) return
    this.slotsByKey.delete(this.slots.keyAt(slot))
    this.isListed[slot] = 0
  }

  resize(length: number): void {
    this.isListed = resized(this.isListed, length)
  }

  move(from: Slot): void {
    this.remove(from)
  }
}
