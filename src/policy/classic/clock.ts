/*
 * CLOCK (Corbató, "A Paging Experiment with the Multics System"). The hand is the front of a queue. It
 * evicts an entry that has not been read since it came or was last passed, and sends any other to the back.
 */
import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const RING = 0

class Clock extends QueuedPolicy {
  evict(): Slot {
    for (;;) {
      const slot = this.queues.first(RING)
      if (this.entries.takeReads(slot) === 0) return this.release(slot)
      this.queues.moveTo(RING, slot)
    }
  }
}

/** Evicts the oldest entry, but gives one that was read a second chance. Close to LRU, with cheaper hits. */
export function clock(): EvictionPolicy
export function clock(stray?: unknown): EvictionPolicy {
  return builtIn('clock', (entries) => new Clock(entries, 1), stray)
}
