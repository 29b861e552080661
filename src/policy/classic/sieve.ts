/*
 * SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU"). A hand moves from the
 * oldest entry to the newest and evicts the first that was not read. Unlike in CLOCK, survivors keep their
 * place, so new entries are examined sooner than old ones that have proved themselves.
 */
import { NO_SLOT, type Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const BY_AGE = 0

class Sieve extends QueuedPolicy {
  /** `NO_SLOT` starts again at the oldest. */
  private hand = NO_SLOT

  override onRemove(slot: Slot): void {
    if (slot === this.hand) this.hand = this.queues.next(slot)
    this.queues.remove(slot)
  }

  evict(): Slot {
    for (;;) {
      const slot = this.hand === NO_SLOT ? this.queues.first(BY_AGE) : this.hand
      this.hand = this.queues.next(slot)
      if (this.entries.takeReads(slot) === 0) return this.release(slot)
    }
  }

  onMove(from: Slot, to: Slot): void {
    if (from === this.hand) this.hand = to
  }
}

/**
 * Scans the entries from oldest to newest, and evicts those that were not used since the last scan. Designed for web
 * traffic.
 */
export function sieve(): EvictionPolicy
export function sieve(stray?: unknown): EvictionPolicy {
  return builtIn('sieve', (entries) => new Sieve(entries, 1), stray)
}
