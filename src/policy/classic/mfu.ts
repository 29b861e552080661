import { NO_SLOT, type Slot } from '../../common/slot.js'
import { CountingPolicy } from '../counting-policy.js'
import { builtIn, type EvictionPolicy } from '../policy.js'

class Mfu extends CountingPolicy {
  evict(): Slot {
    return this.release(this.previous[NO_SLOT])
  }
}

/** Evicts the entry with the most uses since it was added; among equals, the one used last. */
export function mfu(): EvictionPolicy
export function mfu(stray?: unknown): EvictionPolicy {
  return builtIn('mfu', () => new Mfu(), stray)
}
