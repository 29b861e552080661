import { ceilPowerOfTwo } from '../../common/arrays.js'
import { checkWholeNumber } from '../../common/errors.js'
import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'
import { GuardedPolicy } from '../../policy/guarded-policy.js'
import {
  type EvictionPolicy,
  isBuiltIn,
  type Policy,
  type PolicyEntries,
  type Queues,
} from '../../policy/policy.js'
import type { HashTable } from '../keys/hash-table.js'
import type { Slots } from '../storage/slots.js'
import { MOST_QUEUES, WeightedQueues } from './weighted-queues.js'

/** What a policy has beyond this for each slot is not in tables that double. */
const MOST_TABLE_BYTES_PER_SLOT = 32

/** Stands between the engine and a policy: shows it the entries, and keeps weightless ones from it. */
export class Eviction implements PolicyEntries, SlotColumn {
  readonly policy: Policy
  /** Whether the policy wants to hear of each read at once. */
  readonly isEager: boolean
  /** How many entries the policy holds. */
  evictable = 0
  readonly queues: WeightedQueues[] = []
  private length = 0

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    private readonly index: HashTable,
    policy: EvictionPolicy,
    capacity: number,
  ) {
    this.policy = isBuiltIn(policy) ? policy.create(this) : new GuardedPolicy(policy, this)
    this.policy.setCapacity?.(capacity)
    this.isEager = this.policy.onRead !== undefined
  }

  get count(): number {
    return this.slots.count
  }

  get byteLength(): number {
    return this.policy.byteLength ?? 0
  }

  /** What a growth may add to the policy's bytes. Too low a guess would have the growth undone, over and over. */
  addedBytesFor(capacity: number): number {
    const { byteLength } = this
    const length = this.slots.capacity + 1
    const doublings = ceilPowerOfTwo(capacity + 1) / ceilPowerOfTwo(length)
    const asTables = Math.min(byteLength * (doublings - 1), capacity * MOST_TABLE_BYTES_PER_SLOT)
    const asColumns = this.policy.growsByDoubling ? 0 : byteLength * ((capacity + 1) / length - 1)
    return Math.max(asTables, asColumns)
  }

  hashOf(slot: Slot): number {
    return this.slots.hashOf(slot)
  }

  weightOf(slot: Slot): number {
    return this.slots.weightOf(slot)
  }

  takeReads(slot: Slot): number {
    return this.slots.takeReads(slot)
  }

  touchIndex(hash: number): number {
    return this.index.touch(hash)
  }

  createQueues(count: number): Queues {
    checkWholeNumber("createQueues's count", count, 1, MOST_QUEUES)
    const queues = this.slots.attach(new WeightedQueues(this.slots, count))
    this.queues.push(queues)
    return queues
  }

  dropQueues(queues: Queues): void {
    const [dropped] = this.queues.splice(this.queues.indexOf(queues as WeightedQueues), 1)
    this.slots.detach(dropped)
  }

  onInsert(slot: Slot): void {
    if (this.slots.weightOf(slot) === 0) {
      this.policy.copyCost?.(NO_SLOT, slot)
    } else {
      this.evictable++
      this.policy.onInsert(slot)
    }
  }

  onRead(slot: Slot): void {
    if (!this.isEager) this.slots.countRead(slot)
    else if (this.slots.weightOf(slot) !== 0) this.policy.onRead?.(slot)
  }

  onRemove(slot: Slot): void {
    if (this.slots.weightOf(slot) === 0) return
    this.evictable--
    this.policy.onRemove(slot)
  }

  evict(incomingWeight: number): Slot {
    this.evictable--
    return this.policy.evict(incomingWeight)
  }

  /** Gives an entry a new weight; it keeps its place in the policy unless either weight is 0. */
  reweigh(slot: Slot, weight: number): void {
    const before = this.slots.weightOf(slot)
    if (weight === 0) this.onRemove(slot)
    for (const queues of this.queues) queues.onReweigh(slot, weight - before)
    this.slots.setWeight(slot, weight)
    if (before === 0) this.onInsert(slot)
  }

  *resize(length: number): Steps {
    // The end of a growth in steps comes here again, and a policy may rebuild all that it has.
    if (length === this.length) return
    this.length = 0
    if (this.policy.resizeInSteps === undefined) this.policy.onResize?.(length)
    else yield* this.policy.resizeInSteps(length)
    this.length = length
  }

  move(from: Slot, to: Slot): void {
    if (this.slots.weightOf(to) !== 0) this.policy.onMove?.(from, to)
    else this.policy.copyCost?.(from, to)
  }
}
