import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const BY_AGE = 0

class Fifo extends QueuedPolicy {
  evict(): Slot {
    return this.release(this.queues.first(BY_AGE))
  }
}

/** Evicts the entry that was added first. Reads and overwrites change nothing. */
export function fifo(): EvictionPolicy
export function fifo(stray?: unknown): EvictionPolicy {
  return builtIn('fifo', (entries) => new Fifo(entries, 1), stray)
}
