/*
 * ARC (Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache"). One LRU queue holds the
 * entries that were used once, another those that were used again. A miss on a key that one of them has just
 * lost gives that queue more room.
 */
import type { Slot } from '../../common/slot.js'
import { AdaptivePolicy, FREQUENT, RECENT } from '../adaptive-policy.js'
import { builtIn, type EvictionPolicy } from '../policy.js'

class Arc extends AdaptivePolicy {
  /** The queue that once held the key which is being added. */
  private returningFrom: number | undefined = undefined

  onMiss(hash: number, weight: number): void {
    this.returningFrom = this.adapt(hash, weight)
  }

  override onInsert(slot: Slot): void {
    this.admit(this.returningFrom === undefined ? RECENT : FREQUENT, slot)
    this.returningFrom = undefined
  }

  onRead(slot: Slot): void {
    this.queues.moveTo(FREQUENT, slot)
  }

  evict(): Slot {
    const recent = this.queues.weight(RECENT)
    const isOver = recent > this.target || (recent === this.target && this.returningFrom === FREQUENT)
    const isFromRecent = this.isEmpty(FREQUENT) || (isOver && !this.isEmpty(RECENT))
    return this.retire(this.queues.first(isFromRecent ? RECENT : FREQUENT))
  }
}

/** Balances recency and frequency automatically, based on the keys that it evicted too soon. */
export function arc(): EvictionPolicy
export function arc(stray?: unknown): EvictionPolicy {
  return builtIn('arc', (entries) => new Arc(entries), stray)
}
