import { resizedInSteps } from '../common/arrays.js'
import type { Slot } from '../common/slot.js'
import type { Steps } from '../common/steps.js'

/** Slots side by side, each of which knows its position. Random draws from it, and LRU-K keeps a heap in it. */
export class SlotArray {
  length = 0
  private slots = new Int32Array(0)
  private positions = new Int32Array(0)

  get byteLength(): number {
    return this.slots.byteLength + this.positions.byteLength
  }

  at(position: number): Slot {
    return this.slots[position] as Slot
  }

  positionOf(slot: Slot): number {
    return this.positions[slot]
  }

  set(position: number, slot: Slot): void {
    this.slots[position] = slot
    this.positions[slot] = position
  }

  push(slot: Slot): void {
    this.set(this.length++, slot)
  }

  /** Puts the last slot in the place of `slot`, and returns it. */
  remove(slot: Slot): Slot {
    const last = this.at(--this.length)
    this.set(this.positions[slot], last)
    return last
  }

  *resize(length: number): Steps {
    this.slots = yield* resizedInSteps(this.slots, length)
    this.positions = yield* resizedInSteps(this.positions, length)
  }

  move(from: Slot, to: Slot): void {
    this.set(this.positions[from], to)
  }
}
