import { resized } from '../../common/arrays.js'
import type { Slot, SlotColumn } from '../../common/slot.js'

/** A time for each slot, `Infinity` until it is set. */
export class TimeColumn implements SlotColumn {
  times = new Float64Array(0)

  get byteLength(): number {
    return this.times.byteLength
  }

  resize(length: number): void {
    this.times = resized(this.times, length).fill(Number.POSITIVE_INFINITY, this.times.length)
  }

  move(from: Slot, to: Slot): void {
    this.times[to] = this.times[from]
  }
}
