import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy, type Policy, type PolicyEntries, type Queues } from '../policy.js'

const BY_RECENCY = 0

class Lru implements Policy {
  private readonly queues: Queues

  constructor(entries: PolicyEntries) {
    this.queues = entries.createQueues(1)
  }

  onInsert(slot: Slot): void {
    this.queues.push(BY_RECENCY, slot)
  }

  onRead(slot: Slot): void {
    this.queues.moveTo(BY_RECENCY, slot)
  }

  onRemove(slot: Slot): void {
    this.queues.remove(slot)
  }

  evict(): Slot {
    const slot = this.queues.first(BY_RECENCY)
    this.queues.remove(slot)
    return slot
  }
}

/** Evicts the least recently used entry: the one that was read or written longest ago. */
export function lru(): EvictionPolicy
export function lru(stray?: unknown): EvictionPolicy {
  return builtIn('lru', (entries) => new Lru(entries), stray)
}
