/*
 * LRU-K (O'Neil, O'Neil and Weikum, "The LRU-K Page Replacement Algorithm for Database Disk Buffering").
 * The victim is the entry whose Kth last use is oldest; entries with fewer uses go first, in LRU order. The
 * history of an evicted key is retained in a ghost. No uses count as correlated.
 */
import { resized } from '../../common/arrays.js'
import { checkOptions, checkWholeNumber } from '../../common/errors.js'
import type { Slot } from '../../common/slot.js'
import { finish } from '../../common/steps.js'
import { Ghosts, NO_GHOST } from '../ghosts.js'
import { builtIn, type EvictionPolicy, type Policy, type PolicyEntries } from '../policy.js'
import { SlotArray } from '../slot-array.js'

const RETAINED = 0
const LARGEST_K = 8
const NEVER = 0

class LruK implements Policy {
  /** A binary heap by `rankOf`. */
  private readonly heap = new SlotArray()
  /** For each slot, the times of its last `k` uses, the latest first. A ghost's notes are the same. */
  private histories = new Float64Array(0)
  private ghosts: Ghosts
  private time = 0

  constructor(
    private readonly entries: PolicyEntries,
    private readonly k: number,
  ) {
    this.ghosts = new Ghosts(1, k)
  }

  get byteLength(): number {
    return this.heap.byteLength + this.histories.byteLength + this.ghosts.byteLength
  }

  onInsert(slot: Slot): void {
    const { ghosts, k } = this
    const ghost = ghosts.find(this.entries.hashOf(slot))
    for (let at = 0; at < k; at++) {
      this.histories[slot * k + at] = ghost === NO_GHOST ? NEVER : ghosts.notes[ghost * k + at]
    }
    if (ghost !== NO_GHOST) ghosts.remove(ghost)
    this.heap.push(slot)
    this.onRead(slot)
  }

  onRead(slot: Slot): void {
    const start = slot * this.k
    for (let at = start + this.k - 1; at > start; at--) this.histories[at] = this.histories[at - 1]
    this.histories[start] = ++this.time
    this.sift(slot)
  }

  onRemove(slot: Slot): void {
    const moved = this.heap.remove(slot)
    if (moved !== slot) this.sift(moved)
  }

  evict(): Slot {
    const { entries, ghosts, k } = this
    const slot = this.heap.at(0)
    const ghost = ghosts.add(RETAINED, entries.hashOf(slot), entries.weightOf(slot))
    for (let at = 0; at < k; at++) ghosts.notes[ghost * k + at] = this.histories[slot * k + at]
    this.onRemove(slot)
    return slot
  }

  onResize(length: number): void {
    finish(this.heap.resize(length))
    this.histories = resized(this.histories, length * this.k)
    this.ghosts = this.ghosts.resized(length)
  }

  onMove(from: Slot, to: Slot): void {
    this.heap.move(from, to)
    this.histories.copyWithin(to * this.k, from * this.k, (from + 1) * this.k)
  }

  private rankOf(slot: Slot): number {
    const kthLast = this.histories[(slot + 1) * this.k - 1]
    return kthLast === NEVER ? this.histories[slot * this.k] - Number.MAX_SAFE_INTEGER : kthLast
  }

  /** Moves an entry up or down the heap to where its rank belongs. */
  private sift(slot: Slot): void {
    const heap = this.heap
    const rank = this.rankOf(slot)
    let at = heap.positionOf(slot)
    for (; at > 0 && this.rankOf(heap.at((at - 1) >> 1)) > rank; at = (at - 1) >> 1) {
      heap.set(at, heap.at((at - 1) >> 1))
    }
    for (let child = 2 * at + 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && this.rankOf(heap.at(child + 1)) < this.rankOf(heap.at(child))) child++
      if (this.rankOf(heap.at(child)) >= rank) break
      heap.set(at, heap.at(child))
      at = child
    }
    heap.set(at, slot)
  }
}

/** Evicts the entry whose `k`th last use is oldest. Each use takes logarithmic time. */
export function lruK(
  options: {
    /** Which use to rank by, counting back from the latest, from 1 to 8. 2 by default. */
    readonly k?: number | undefined
  } = {},
): EvictionPolicy {
  checkOptions("lruK's options", options, ['k'])
  const { k = 2 } = options
  checkWholeNumber('k', k, 1, LARGEST_K)
  return builtIn('lruK', (entries) => new LruK(entries, k))
}
