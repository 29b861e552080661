import { newCells, resized, resizedCells } from '../../common/arrays.js'
import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'

/** The sketch cannot count further, so neither need a slot. */
const MOST_PENDING_READS = 15
/** A count of reads after one more. Looking it up spares a branch that the processor would often guess wrong. */
export const AFTER_READ = Uint8Array.from({ length: MOST_PENDING_READS + 1 }, (_, reads) =>
  Math.min(reads + 1, MOST_PENDING_READS),
)

/**
 * The entries, as columns indexed by slot: there is no object for an entry. Features keep further
 * columns of their own, and `attach` them here to have them follow the slots.
 */
export class Slots<K, V> {
  /** Slots run from 1 to this. */
  capacity = 0
  count = 0
  totalWeight = 0
  /** Counts the times that a column came, went or changed its size. */
  layoutChanges = 0
  /** Each slot's key and value, side by side so that a hit touches one cache line. Free slots have no value. */
  cells = newCells<K | V>(2)
  /** Each key's hash. A free slot holds the next free slot here. */
  private hashes = new Int32Array(1)
  /** Each entry's reads that the policy has yet to collect. */
  reads = new Uint8Array(1)
  /** Absent when every entry weighs 1, and 32 bits wide until a weight does not fit. */
  private weights: Uint32Array | Float64Array | undefined
  private readonly columns: SlotColumn[] = []
  /** Free slots below `frontier` are on this list; from there on, they are found by looking. */
  private firstFree = NO_SLOT
  private frontier = 1

  constructor(isWeighted: boolean) {
    this.weights = isWeighted ? new Uint32Array(1) : undefined
  }

  /** The bytes of all columns, the attached ones too. */
  get byteLength(): number {
    const own = this.cells.length * 8 + this.hashes.byteLength + this.reads.byteLength
    const attached = this.columns.reduce((sum, column) => sum + column.byteLength, 0)
    return own + (this.weights?.byteLength ?? 0) + attached
  }

  isUsed(slot: Slot): boolean {
    return this.cells[(slot << 1) + 1] !== undefined
  }

  keyAt(slot: Slot): K {
    return this.cells[slot << 1] as K
  }

  valueAt(slot: Slot): V {
    return this.cells[(slot << 1) + 1] as V
  }

  hashOf(slot: Slot): number {
    return this.hashes[slot]
  }

  weightOf(slot: Slot): number {
    return this.weights === undefined ? 1 : this.weights[slot]
  }

  setValue(slot: Slot, value: V): void {
    this.cells[(slot << 1) + 1] = value
  }

  setWeight(slot: Slot, weight: number): void {
    this.totalWeight += weight - this.weightOf(slot)
    this.storeWeight(slot, weight)
  }

  countRead(slot: Slot): void {
    this.reads[slot] = AFTER_READ[this.reads[slot]]
  }

  takeReads(slot: Slot): number {
    const reads = this.reads[slot]
    this.reads[slot] = 0
    return reads
  }

  /** Stores an entry. There must be a free slot. */
  add(key: K, value: V, hash: number, weight: number): Slot {
    const slot = this.takeFreeSlot()
    this.fill(slot, key, value, hash)
    if (this.weights !== undefined) this.storeWeight(slot, weight)
    this.count++
    this.totalWeight += weight
    return slot
  }

  /** Puts an entry in a slot, whose weight stays as it was. */
  fill(slot: Slot, key: K, value: V, hash: number): void {
    this.cells[slot << 1] = key
    this.cells[(slot << 1) + 1] = value
    this.hashes[slot] = hash
    this.reads[slot] = 0
  }

  remove(slot: Slot): void {
    // Fractional weights leave rounding errors in the total, which must not outlive the entries.
    this.totalWeight = --this.count === 0 ? 0 : this.totalWeight - this.weightOf(slot)
    this.release(slot)
  }

  /** From now on, free slots are handed out from the lowest up. */
  preferLowSlots(): void {
    this.firstFree = NO_SLOT
    this.frontier = 1
  }

  /** Whether a slot has been handed out, since `preferLowSlots`, that is not below `slot`. */
  hasHandedOut(slot: number): boolean {
    return this.frontier > slot
  }

  /** Moves an entry to a free slot, and returns that slot. */
  relocate(from: Slot): Slot {
    const to = this.takeFreeSlot()
    this.fill(to, this.keyAt(from), this.valueAt(from), this.hashOf(from))
    if (this.weights !== undefined) this.storeWeight(to, this.weightOf(from))
    this.reads[to] = this.reads[from]
    for (const column of this.columns) column.move(from, to)
    this.release(from)
    return to
  }

  /** Changes the number of slots. Those that are cut off must be free, and never handed out. */
  resize(capacity: number): void {
    for (const _step of this.fitColumns(capacity));
    this.capacity = capacity
  }

  /**
   * Sizes the columns for `capacity`, one at each step. They may be longer than the slots need, so this can
   * run ahead of a growth or after a cut.
   */
  *fitColumns(capacity: number): Generator<void> {
    const length = capacity + 1
    const columns = [...this.columns]
    this.cells = resizedCells(this.cells, length * 2)
    this.layoutChanges++
    yield
    this.hashes = resized(this.hashes, length)
    this.reads = resized(this.reads, length)
    this.weights &&= resized(this.weights, length)
    this.layoutChanges++
    yield
    for (const column of columns) {
      column.resize(length)
      this.layoutChanges++
      yield
    }
  }

  attach<Column extends SlotColumn>(column: Column): Column {
    column.resize(this.capacity + 1)
    this.columns.push(column)
    this.layoutChanges++
    return column
  }

  detach(column: SlotColumn): void {
    this.columns.splice(this.columns.indexOf(column), 1)
    this.layoutChanges++
  }

  /** The keys of all entries, in the order of their slots. */
  keys(): K[] {
    const keys = newCells<K>(this.count + 1)
    for (let slot = 1 as Slot, found = 0; found < this.count; slot++) {
      if (this.isUsed(slot)) keys[found++] = this.keyAt(slot)
    }
    keys.pop()
    return keys as K[]
  }

  private takeFreeSlot(): Slot {
    const slot = this.firstFree
    if (slot === NO_SLOT) {
      while (this.isUsed(this.frontier as Slot)) this.frontier++
      return this.frontier++ as Slot
    }
    this.firstFree = this.hashes[slot] as Slot
    return slot
  }

  private storeWeight(slot: Slot, weight: number): void {
    let weights = this.weights as Uint32Array | Float64Array
    if (weight >>> 0 !== weight && weights instanceof Uint32Array) {
      weights = new Float64Array(weights)
      this.weights = weights
      this.layoutChanges++
    }
    weights[slot] = weight
  }

  private release(slot: Slot): void {
    this.cells[slot << 1] = undefined
    this.cells[(slot << 1) + 1] = undefined
    if (slot >= this.frontier) return
    this.hashes[slot] = this.firstFree
    this.firstFree = slot
  }
}
