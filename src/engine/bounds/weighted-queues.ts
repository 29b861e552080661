import { resizedInSteps } from '../../common/arrays.js'
import { LinkedLists } from '../../common/linked-lists.js'
import type { Slot } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'
import type { Queues } from '../../policy/policy.js'
import type { Slots } from '../storage/slots.js'

export const MOST_QUEUES = 256

/** The queues that policies order their entries in: linked lists that know their members and weights. */
export class WeightedQueues extends LinkedLists implements Queues {
  private readonly weights: Float64Array
  private membership = new Uint8Array(0)

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    count: number,
  ) {
    super(count)
    this.weights = new Float64Array(count)
  }

  override get byteLength(): number {
    return super.byteLength + this.membership.byteLength + this.weights.byteLength
  }

  queueOf(slot: Slot): number {
    return this.membership[slot]
  }

  weight(queue: number): number {
    return this.weights[queue]
  }

  push(queue: number, slot: Slot): void {
    this.append(queue, slot)
    this.membership[slot] = queue
    this.weights[queue] += this.slots.weightOf(slot)
  }

  moveTo(queue: number, slot: Slot): void {
    const from = this.membership[slot]
    this.unlink(slot)
    this.append(queue, slot)
    if (from === queue) return
    const weight = this.slots.weightOf(slot)
    this.membership[slot] = queue
    this.weights[from] -= weight
    this.weights[queue] += weight
  }

  remove(slot: Slot): void {
    this.unlink(slot)
    this.weights[this.membership[slot]] -= this.slots.weightOf(slot)
  }

  onReweigh(slot: Slot, gain: number): void {
    if (this.isLinked(slot)) this.weights[this.membership[slot]] += gain
  }

  override *resize(length: number): Steps {
    yield* super.resize(length)
    this.membership = yield* resizedInSteps(this.membership, length)
  }

  override move(from: Slot, to: Slot): void {
    super.move(from, to)
    this.membership[to] = this.membership[from]
  }
}
