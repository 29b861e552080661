/*
 * CAR (Bansal and Modha, "CAR: Clock with Adaptive Replacement"): ARC with two clocks in place of its LRU
 * queues. A read only marks its entry, and the target moves after room was made, not before.
 */
import type { Slot } from '../../common/slot.js'
import { AdaptivePolicy, FREQUENT, RECENT } from '../adaptive-policy.js'
import { builtIn, type EvictionPolicy } from '../policy.js'

class Car extends AdaptivePolicy {
  override onInsert(slot: Slot): void {
    const returningFrom = this.adapt(this.entries.hashOf(slot), this.entries.weightOf(slot))
    this.admit(returningFrom === undefined ? RECENT : FREQUENT, slot)
  }

  evict(): Slot {
    const queues = this.queues
    for (;;) {
      const isOver = queues.weight(RECENT) >= this.target && !this.isEmpty(RECENT)
      const slot = queues.first(isOver || this.isEmpty(FREQUENT) ? RECENT : FREQUENT)
      if (this.entries.takeReads(slot) === 0) return this.retire(slot)
      queues.moveTo(FREQUENT, slot)
    }
  }
}

/** Adapts as `arc()` does, with hits as cheap as those of `clock()`. */
export function car(): EvictionPolicy
export function car(stray?: unknown): EvictionPolicy {
  return builtIn('car', (entries) => new Car(entries), stray)
}
