import { NO_SLOT, type Slot } from '../../common/slot.js'
import { CountingPolicy } from '../counting-policy.js'
import { builtIn, type EvictionPolicy } from '../policy.js'

class Lfu extends CountingPolicy {
  evict(): Slot {
    return this.release(this.next[NO_SLOT])
  }
}

/** Evicts the entry with the fewest uses since it was added; among equals, the one used longest ago. */
export function lfu(): EvictionPolicy
export function lfu(stray?: unknown): EvictionPolicy {
  return builtIn('lfu', () => new Lfu(), stray)
}
