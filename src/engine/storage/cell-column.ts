import { newCells, resizedCells } from '../../common/arrays.js'
import type { Slot, SlotColumn } from '../../common/slot.js'

/** Any value for each slot, `undefined` until it is set. */
export class CellColumn<T> implements SlotColumn {
  cells = newCells<T>(1)

  get byteLength(): number {
    return this.cells.length * 8
  }

  take(slot: Slot): T | undefined {
    const cell = this.cells[slot]
    this.cells[slot] = undefined
    return cell
  }

  resize(length: number): void {
    this.cells = resizedCells(this.cells, length)
  }

  move(from: Slot, to: Slot): void {
    this.cells[to] = this.take(from)
  }
}
