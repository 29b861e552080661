import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const BY_RECENCY = 0

class Mru extends QueuedPolicy {
  onRead(slot: Slot): void {
    this.queues.moveTo(BY_RECENCY, slot)
  }

  evict(): Slot {
    return this.release(this.queues.last(BY_RECENCY))
  }
}

/** Evicts the entry that was read or written last, which suits a loop that is longer than the cache. */
export function mru(): EvictionPolicy
export function mru(stray?: unknown): EvictionPolicy {
  return builtIn('mru', (entries) => new Mru(entries, 1), stray)
}
