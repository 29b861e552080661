/*
 * S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, "FIFO Queues are All You Need for Cache Eviction"). A new entry
 * passes through a small queue. If it was read enough there, or its key comes back from the ghost queue, it
 * joins the main queue, where each read, up to three, buys it one more round.
 */
import { resized } from '../../common/arrays.js'
import { checkOptions, wrongNumber } from '../../common/errors.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'
import { Ghosts } from '../ghosts.js'
import { builtIn, type EvictionPolicy, type PolicyEntries } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'
import { checkShare } from '../shares.js'

const SMALL = 0
const MAIN = 1
const EVICTED = 0
const MOST_ROUNDS = 3

class S3Fifo extends QueuedPolicy {
  private ghosts = new Ghosts(1)
  private rounds = new Uint8Array(0)
  private isReturning = false

  constructor(
    entries: PolicyEntries,
    private readonly smallShare: number,
    private readonly readsToPromote: number,
  ) {
    super(entries, 2)
  }

  get byteLength(): number {
    return this.ghosts.byteLength + this.rounds.byteLength
  }

  onMiss(hash: number): void {
    this.isReturning = this.ghosts.take(hash)
  }

  override onInsert(slot: Slot): void {
    this.queues.push(this.isReturning ? MAIN : SMALL, slot)
    this.rounds[slot] = 0
    this.isReturning = false
  }

  evict(): Slot {
    const isSmallFull = this.queues.weight(SMALL) >= this.capacity * this.smallShare
    const victim = isSmallFull || this.isEmpty(MAIN) ? this.evictFromSmall() : NO_SLOT
    return victim === NO_SLOT ? this.evictFromMain() : victim
  }

  onResize(length: number): void {
    this.ghosts = this.ghosts.resized(length * (1 - this.smallShare) + 1)
    this.rounds = resized(this.rounds, length)
  }

  onMove(from: Slot, to: Slot): void {
    this.rounds[to] = this.rounds[from]
  }

  private evictFromSmall(): Slot {
    const { entries, ghosts, queues } = this
    for (let slot = queues.first(SMALL); slot !== NO_SLOT; slot = queues.first(SMALL)) {
      if (entries.takeReads(slot) < this.readsToPromote) {
        ghosts.add(EVICTED, entries.hashOf(slot), entries.weightOf(slot))
        ghosts.trim(EVICTED, this.capacity * (1 - this.smallShare))
        return this.release(slot)
      }
      queues.moveTo(MAIN, slot)
    }
    return NO_SLOT
  }

  private evictFromMain(): Slot {
    for (;;) {
      const slot = this.queues.first(MAIN)
      const rounds = Math.min(this.rounds[slot] + this.entries.takeReads(slot), MOST_ROUNDS)
      if (rounds === 0) return this.release(slot)
      this.rounds[slot] = rounds - 1
      this.queues.moveTo(MAIN, slot)
    }
  }
}

/** Drops most new entries quickly, from a small queue, and keeps those that are used there or come back soon. */
export function s3Fifo(
  options: {
    /** The small queue's part of the capacity. 0.1 by default. */
    readonly smallShare?: number | undefined
    /** How many uses move an entry from the small queue to the main one, from 1 to 3. 1 by default. */
    readonly readsToPromote?: number | undefined
  } = {},
): EvictionPolicy {
  checkOptions("s3Fifo's options", options, ['smallShare', 'readsToPromote'])
  const smallShare = checkShare('smallShare', options.smallShare ?? 0.1)
  const { readsToPromote = 1 } = options
  if (![1, 2, 3].includes(readsToPromote)) throw wrongNumber('readsToPromote', readsToPromote, '1, 2 or 3')
  return builtIn('s3Fifo', (entries) => new S3Fifo(entries, smallShare, readsToPromote))
}
