/*
 * Not Recently Used, with one reference bit: a cache has no dirty entries. Each value of the bit has a
 * queue. When an eviction finds every bit set, the queues swap their meanings, which clears all at once.
 */
import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

class Nru extends QueuedPolicy {
  private referenced = 0

  override onInsert(slot: Slot): void {
    this.queues.push(this.referenced, slot)
  }

  onRead(slot: Slot): void {
    if (this.queues.queueOf(slot) !== this.referenced) this.queues.moveTo(this.referenced, slot)
  }

  evict(): Slot {
    if (this.isEmpty(1 - this.referenced)) this.referenced = 1 - this.referenced
    return this.release(this.queues.first(1 - this.referenced))
  }
}

/** Evicts an entry that was not used in the current period. A period ends when every entry has been used. */
export function nru(): EvictionPolicy
export function nru(stray?: unknown): EvictionPolicy {
  return builtIn('nru', (entries) => new Nru(entries, 2), stray)
}
