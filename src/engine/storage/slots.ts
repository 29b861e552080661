import { resizedInSteps } from '../../common/arrays.js'
import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import { finish, type Steps } from '../../common/steps.js'
import { CellColumn } from './cell-column.js'
import { KeyCopies } from './key-copies.js'

/** The sketch cannot count further, so neither need a slot. */
export const MOST_PENDING_READS = 15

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
  /** The bytes that columns have had as they were attached, all added up. */
  attachedBytes = 0
  /** Each slot's key and value, side by side so that a hit touches one cache line. Free slots have no value. */
  readonly cells = new CellColumn<K | V>()
  private keyCopies: KeyCopies<K> | undefined = undefined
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
    this.cells.resize(2)
  }

  /** The bytes of all columns, the attached ones too. */
  get byteLength(): number {
    const own = this.cells.byteLength + this.hashes.byteLength + this.reads.byteLength
    const attached = this.columns.reduce((sum, column) => sum + column.byteLength, 0)
    return own + (this.weights?.byteLength ?? 0) + attached
  }

  isUsed(slot: Slot): boolean {
    return this.cells.get((slot << 1) + 1) !== undefined
  }

  /** A slot that is free or cut off has `undefined`. */
  keyAt(slot: Slot): K {
    // `cells.get` written out, as V8 would leave it a call in a lookup that it compiled on a cold cache.
    const page = this.cells.onlyPage
    return (slot << 1 < page.length ? page[slot << 1] : this.cells.getPaged(slot << 1)) as K
  }

  valueAt(slot: Slot): V {
    return this.cells.get((slot << 1) + 1) as V
  }

  hashOf(slot: Slot): number {
    return this.hashes[slot]
  }

  weightOf(slot: Slot): number {
    return this.weights === undefined ? 1 : this.weights[slot]
  }

  setValue(slot: Slot, value: V): void {
    this.cells.set((slot << 1) + 1, value)
  }

  setWeight(slot: Slot, weight: number): void {
    this.totalWeight += weight - this.weightOf(slot)
    this.storeWeight(slot, weight)
  }

  countRead(slot: Slot): void {
    const reads = this.reads[slot]
    // Adds the sign bit. The processor would often guess a branch wrong.
    this.reads[slot] = reads + ((reads - MOST_PENDING_READS) >>> 31)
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
    this.setCells(slot, key, value)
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
    finish(this.fitColumns(capacity))
    this.capacity = capacity
  }

  /**
   * Sizes the columns for `capacity`. They may be longer than the slots need, so this can run ahead of a
   * growth or after a cut.
   */
  *fitColumns(capacity: number): Steps {
    const length = capacity + 1
    const attached = this.columns.map((column) => () => column.resize(length))
    for (const resize of [() => this.resizeOwnColumns(length), ...attached]) {
      for (const _step of resize() ?? []) {
        this.layoutChanges++
        yield
      }
      this.layoutChanges++
      yield
    }
  }

  attach<Column extends SlotColumn>(column: Column): Column {
    finish(column.resize(this.capacity + 1))
    this.columns.push(column)
    this.attachedBytes += column.byteLength
    this.layoutChanges++
    return column
  }

  detach(column: SlotColumn): void {
    this.columns.splice(this.columns.indexOf(column), 1)
    this.layoutChanges++
  }

  /** The keys that are there at the first step, in the order of their slots. */
  *keys(): Generator<K, undefined> {
    this.keyCopies ??= new KeyCopies(this)
    yield* this.keyCopies.keys()
  }

  private *resizeOwnColumns(length: number): Steps {
    this.cells.resize(length * 2)
    this.hashes = yield* resizedInSteps(this.hashes, length)
    this.reads = yield* resizedInSteps(this.reads, length)
    // A write between the steps may widen the weights.
    while (this.weights !== undefined && this.weights.length !== length) {
      const weights = this.weights
      const copy = yield* resizedInSteps(weights, length)
      if (weights === this.weights) this.weights = copy
    }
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

  private setCells(slot: Slot, key: K | undefined, value: V | undefined): void {
    if (this.keyCopies !== undefined) this.keyCopies = this.keyCopies.beforeChange(slot)
    this.cells.set(slot << 1, key)
    this.cells.set((slot << 1) + 1, value)
  }

  private release(slot: Slot): void {
    this.setCells(slot, undefined, undefined)
    if (slot >= this.frontier) return
    this.hashes[slot] = this.firstFree
    this.firstFree = slot
  }
}
