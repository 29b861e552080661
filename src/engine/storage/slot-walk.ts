import type { Slot, SlotColumn } from '../../common/slot.js'
import type { EntryView, EntryWalk } from '../door.js'
import type { EntryTable } from '../entry-table.js'

/**
 * Visits the slots of a cache that goes on changing. Iteration keeps a copy of the keys, which takes memory;
 * this is attached as a column instead, and so hears of the entries that compaction moves behind it.
 */
export class SlotWalk<K, V> implements EntryWalk<K, V>, SlotColumn {
  readonly byteLength = 0
  private cursor = 1
  private last: number
  private readonly movedAway = new Set<Slot>()
  private movedInTurn: Iterator<Slot> | undefined = undefined

  constructor(
    private readonly table: EntryTable<K, V>,
    private readonly viewAt: (slot: Slot, now: number) => EntryView<K, V> | undefined,
  ) {
    this.last = table.slots.capacity
    table.slots.attach(this)
  }

  get isDone(): boolean {
    return this.cursor > this.last && this.movedAway.size === 0
  }

  *next(slots: number): Generator<EntryView<K, V>> {
    const now = this.table.now()
    for (let left = slots; left > 0 && !this.isDone; left--) {
      const slot = this.cursor <= this.last ? (this.cursor++ as Slot) : this.takeMoved()
      const view = this.table.slots.isUsed(slot) ? this.viewAt(slot, now) : undefined
      if (view !== undefined) yield view
    }
  }

  close(): void {
    this.last = 0
    this.movedAway.clear()
    this.table.slots.detach(this)
  }

  resize(length: number): undefined {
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
