import { resized } from '../../common/arrays.js'
import { LinkedLists } from '../../common/linked-lists.js'
import type { Slot, SlotColumn } from '../../common/slot.js'
import type { Queues } from '../../policy/policy.js'
import type { Slots } from '../storage/slots.js'

export const MOST_QUEUES = 256

/** The queues that policies order their entries in: linked lists that know their members and weights. */
export class WeightedQueues implements Queues, SlotColumn {
  private readonly lists: LinkedLists
  private readonly weights: Float64Array
  private membership = new Uint8Array(0)

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    count: number,
  ) {
    this.lists = new LinkedLists(count)
    this.weights = new Float64Array(count)
  }

  get byteLength(): number {
    return this.lists.byteLength + this.membership.byteLength + this.weights.byteLength
  }

  first(queue: number): Slot {
    return this.lists.first(queue)
  }

  last(queue: number): Slot {
    return this.lists.last(queue)
  }

  next(slot: Slot): Slot {
    return this.lists.next(slot)
  }

  previous(slot: Slot): Slot {
    return this.lists.previous(slot)
  }

  queueOf(slot: Slot): number {
    return this.membership[slot]
  }

  weight(queue: number): number {
    return this.weights[queue]
  }

  push(queue: number, slot: Slot): void {
    this.lists.append(queue, slot)
    this.membership[slot] = queue
    this.weights[queue] += this.slots.weightOf(slot)
  }

  moveTo(queue: number, slot: Slot): void {
    const from = this.membership[slot]
    this.lists.unlink(slot)
    this.lists.append(queue, slot)
    if (from === queue) return
    const weight = this.slots.weightOf(slot)
    this.membership[slot] = queue
    this.weights[from] -= weight
    this.weights[queue] += weight
  }

  remove(slot: Slot): void {
    this.lists.unlink(slot)
    this.weights[this.membership[slot]] -= this.slots.weightOf(slot)
  }

  onReweigh(slot: Slot, gain: number): void {
    if (this.lists.isLinked(slot)) this.weights[this.membership[slot]] += gain
  }

  resize(length: number): void {
    this.lists.resize(length)
    this.membership = resized(this.membership, length)
  }

  move(from: Slot, to: Slot): void {
    this.lists.move(from, to)
    this.membership[to] = this.membership[from]
  }
}
