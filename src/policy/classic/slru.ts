/*
 * Segmented LRU (Karedla, Love and Wherry, "Caching Strategies to Improve Disk System Performance"). A new
 * entry is on probation, and a read protects it. What overflows the protected segment is on probation again.
 */
import { checkOptions } from '../../common/errors.js'
import type { Slot } from '../../common/slot.js'
import { builtIn, type EvictionPolicy, type PolicyEntries } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'
import { checkShare } from '../shares.js'

const PROBATION = 0
const PROTECTED = 1

class Slru extends QueuedPolicy {
  constructor(
    entries: PolicyEntries,
    private readonly protectedShare: number,
  ) {
    super(entries, 2)
  }

  onRead(slot: Slot): void {
    this.queues.moveTo(PROTECTED, slot)
    this.demoteOverflow()
  }

  evict(): Slot {
    // The capacity or a weight may have changed since the last read.
    this.demoteOverflow()
    return this.release(this.queues.first(this.isEmpty(PROBATION) ? PROTECTED : PROBATION))
  }

  private demoteOverflow(): void {
    const queues = this.queues
    while (queues.weight(PROTECTED) > this.capacity * this.protectedShare && !this.isEmpty(PROTECTED)) {
      queues.moveTo(PROBATION, queues.first(PROTECTED))
    }
  }
}

/** Segmented LRU: protects the entries that were used again, and evicts the others first. */
export function slru(
  options: {
    /** The part of the capacity for entries that were used again. 0.8 by default. */
    readonly protectedShare?: number | undefined
  } = {},
): EvictionPolicy {
  checkOptions("slru's options", options, ['protectedShare'])
  const share = checkShare('protectedShare', options.protectedShare ?? 0.8)
  return builtIn('slru', (entries) => new Slru(entries, share))
}
