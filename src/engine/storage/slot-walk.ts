import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import type { Slots } from './slots.js'

/**
 * Visits the slots of a cache that goes on changing. Iteration copies all keys first, which stalls a large
 * cache; this is attached as a column instead, and so hears of the entries that compaction moves behind it.
 */
export class SlotWalk implements SlotColumn {
  readonly byteLength = 0
  private cursor = 1
  private last: number
  private readonly movedAway = new Set<Slot>()
  private movedInTurn: Iterator<Slot> | undefined = undefined

  constructor(private readonly slots: Slots<unknown, unknown>) {
    this.last = slots.capacity
    slots.attach(this)
  }

  get isDone(): boolean {
    return this.cursor > this.last && this.movedAway.size === 0
  }

  /** The next slot, or `NO_SLOT` if that one is free. */
  step(): Slot {
    const slot = this.cursor <= this.last ? (this.cursor++ as Slot) : this.takeMoved()
    return this.slots.isUsed(slot) ? slot : NO_SLOT
  }

  close(): void {
    this.last = 0
    this.movedAway.clear()
    this.slots.detach(this)
  }

  resize(length: number): void {
    this.last = Math.min(this.last, length - 1)
  }

  move(from: Slot, to: Slot): void {
    const wasDue = this.isAhead(from) || this.movedAway.delete(from)
    if (wasDue && !this.isAhead(to)) this.movedAway.add(to)
  }

  private isAhead(slot: Slot): boolean {
    return slot >= this.cursor && slot <= this.last
  }

  /** One iterator serves throughout: a new one would skip all the deleted places again. */
  private takeMoved(): Slot {
    this.movedInTurn ??= this.movedAway.values()
    const slot: Slot = this.movedInTurn.next().value
    this.movedAway.delete(slot)
    return slot
  }
}
