import { resizedInSteps } from '../../common/arrays.js'
import type { Slot, SlotColumn } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'

/** A time for each slot, `Infinity` until it is set. */
export class TimeColumn implements SlotColumn {
  /** 0 stands for `Infinity`, as filling a new column would stall a large cache. The time 0 is kept as -0. */
  private times = new Float64Array(0)

  get byteLength(): number {
    return this.times.byteLength
  }

  get(slot: Slot): number {
    const time = this.times[slot]
    return time !== 0 ? time : Object.is(time, 0) ? Number.POSITIVE_INFINITY : 0
  }

  set(slot: Slot, time: number): void {
    this.times[slot] = time === 0 ? -0 : time
  }

  *resize(length: number): Steps {
    this.times = yield* resizedInSteps(this.times, length)
  }

  move(from: Slot, to: Slot): void {
    this.times[to] = this.times[from]
  }
}
