import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const BY_AGE = 0

class Lifo extends QueuedPolicy {
  evict(): Slot {
    return this.release(this.queues.last(BY_AGE))
  }
}

/** Evicts the entry that was added last. Reads and overwrites change nothing. */
export function lifo(): EvictionPolicy
export function lifo(stray?: unknown): EvictionPolicy {
  return builtIn('lifo', (entries) => new Lifo(entries, 1), stray)
}
