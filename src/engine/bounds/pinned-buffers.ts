import { LargeMap, MAP_ENTRY_BYTES } from '../../common/large-map.js'
import type { Slot } from '../../common/slot.js'
import { CellColumn } from '../storage/cell-column.js'
import type { Slots } from '../storage/slots.js'
import type { Meter } from '../types.js'

const PIN_BYTES = 48 + MAP_ENTRY_BYTES
const LIST_BYTES = 48

interface Pin {
  readonly buffer: object
  readonly bytes: number
  holders: number
}

/**
 * The buffers that entries view a part of, such as the pool blocks behind small `Buffer`s. A view keeps
 * its whole buffer alive, so each counts in full, once, for as long as any entry holds it. So does an
 * object that the meter has found in several entries.
 */
export class PinnedBuffers {
  bufferBytes = 0
  bookkeepingBytes = 0
  private readonly pins = new LargeMap<object, Pin>()
  private readonly held: CellColumn<Pin | Pin[]>

  constructor(
    slots: Slots<unknown, unknown>,
    private readonly meter: Meter,
  ) {
    this.held = slots.attach(new CellColumn())
  }

  hold(slot: Slot, buffers: readonly object[]): void {
    if (buffers.length === 1) {
      this.held.set(slot, this.pin(buffers[0]))
    } else {
      this.held.set(
        slot,
        buffers.map((buffer) => this.pin(buffer)),
      )
      this.bookkeepingBytes += LIST_BYTES + 8 * buffers.length
    }
  }

  release(slot: Slot): void {
    const held = this.held.take(slot)
    if (Array.isArray(held)) {
      for (const pin of held) this.unpin(pin)
      this.bookkeepingBytes -= LIST_BYTES + 8 * held.length
    } else if (held !== undefined) {
      this.unpin(held)
    }
  }

  private pin(buffer: object): Pin {
    let pin = this.pins.get(buffer)
    if (pin === undefined) {
      pin = { buffer, bytes: this.meter.bytesOfPart(buffer), holders: 0 }
      this.pins.add(buffer, pin)
      this.bufferBytes += pin.bytes
      this.bookkeepingBytes += PIN_BYTES
    }
    pin.holders++
    return pin
  }

  private unpin(pin: Pin): void {
    if (--pin.holders > 0) return
    this.pins.delete(pin.buffer)
    this.bufferBytes -= pin.bytes
    this.bookkeepingBytes -= PIN_BYTES
  }
}
