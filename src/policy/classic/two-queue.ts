/*
 * The full 2Q (Johnson and Shasha, "2Q: A Low Overhead High Performance Buffer Management Replacement
 * Algorithm"). A new entry passes through a FIFO queue, A1in, where reads count for nothing. Its key is then
 * remembered in A1out, and only a key that comes back from there joins the LRU queue, Am.
 */
import { checkOptions } from '../../common/errors.js'
import type { Slot } from '../../common/slot.js'
import { Ghosts } from '../ghosts.js'
import { builtIn, type EvictionPolicy, type PolicyEntries } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'
import { checkShare } from '../shares.js'

const IN = 0
const MAIN = 1
const OUT = 0

class TwoQueue extends QueuedPolicy {
  private ghosts = new Ghosts(1)
  private isReturning = false

  constructor(
    entries: PolicyEntries,
    private readonly inShare: number,
    private readonly outShare: number,
  ) {
    super(entries, 2)
  }

  get byteLength(): number {
    return this.ghosts.byteLength
  }

  onMiss(hash: number): void {
    this.isReturning = this.ghosts.take(hash)
  }

  override onInsert(slot: Slot): void {
    this.queues.push(this.isReturning ? MAIN : IN, slot)
    this.isReturning = false
  }

  onRead(slot: Slot): void {
    if (this.queues.queueOf(slot) === MAIN) this.queues.moveTo(MAIN, slot)
  }

  evict(): Slot {
    const { entries, ghosts, queues } = this
    const isInOver = !this.isEmpty(IN) && queues.weight(IN) > this.capacity * this.inShare
    if (!isInOver && !this.isEmpty(MAIN)) return this.release(queues.first(MAIN))
    const slot = queues.first(IN)
    ghosts.add(OUT, entries.hashOf(slot), entries.weightOf(slot))
    ghosts.trim(OUT, this.capacity * this.outShare)
    return this.release(slot)
  }

  onResize(length: number): void {
    this.ghosts = this.ghosts.resized(length * this.outShare)
  }
}

/** 2Q: keeps the keys that come back soon after they were evicted. */
export function twoQueue(
  options: {
    /** The part of the capacity for new entries. 0.25 by default. */
    readonly inShare?: number | undefined
    /** The part of the capacity for which evicted keys are remembered. 0.5 by default. */
    readonly outShare?: number | undefined
  } = {},
): EvictionPolicy {
  checkOptions("twoQueue's options", options, ['inShare', 'outShare'])
  const inShare = checkShare('inShare', options.inShare ?? 0.25)
  const outShare = checkShare('outShare', options.outShare ?? 0.5)
  return builtIn('twoQueue', (entries) => new TwoQueue(entries, inShare, outShare))
}
