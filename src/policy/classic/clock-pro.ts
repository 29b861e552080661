/*
 * CLOCK-Pro (Jiang, Chen and Zhang, "CLOCK-Pro: An Effective Improvement of the CLOCK Replacement"). A new
 * entry is cold and on test. If it is used again before the hot hand passes it, even after its eviction, it
 * turns hot. Each test that is passed gives cold entries more room, and each that runs out takes some.
 *
 * The paper has one ring, in which each hand steps over the other kinds of page, at times over nearly all.
 * Here hot, cold and evicted entries have a queue each, and a stamp tells an entry's place in that ring.
 * So the test of a cold entry that is still held is judged when the cold hand reaches it, not the hot hand.
 */
import { resized } from '../../common/arrays.js'
import type { Slot } from '../../common/slot.js'
import { Ghosts, NO_GHOST } from '../ghosts.js'
import { builtIn, type EvictionPolicy } from '../policy.js'
import { QueuedPolicy } from '../queued-policy.js'

const COLD = 0
const HOT = 1
const ON_TEST = 0
/** The stamp of a cold entry that was hot, and so is on no test. */
const DEMOTED = 0
/** Of the capacity, for cold entries and for hot ones. */
const SMALLEST_SHARE = 0.01

class ClockPro extends QueuedPolicy {
  /** A ghost's note is its stamp. */
  private ghosts = new Ghosts(1, 1)
  private stamps = new Float64Array(0)
  private lastStamp = 0
  /** The tests of the entries with lower stamps are over. */
  private hotHand = 1
  /** What cold entries have gained over their smallest share. */
  private coldGain = 0
  private hasFilled = false
  private isReturning = false

  get byteLength(): number {
    return this.ghosts.byteLength + this.stamps.byteLength
  }

  private get hotCapacity(): number {
    return this.capacity * (1 - SMALLEST_SHARE) - this.coldGain
  }

  override setCapacity(capacity: number): void {
    this.capacity = capacity
    this.adapt(0)
  }

  onMiss(hash: number, weight: number): void {
    this.isReturning = this.ghosts.take(hash)
    if (this.isReturning) this.adapt(weight)
  }

  override onInsert(slot: Slot): void {
    // As in LIRS, the entries that fill an empty cache start hot.
    const isFilling =
      !this.hasFilled && this.queues.weight(HOT) + this.entries.weightOf(slot) <= this.hotCapacity
    this.queues.push(this.isReturning || isFilling ? HOT : COLD, slot)
    this.stamps[slot] = ++this.lastStamp
    this.isReturning = false
    this.demoteOverflow()
  }

  evict(): Slot {
    const { entries, queues } = this
    this.hasFilled = true
    for (;;) {
      this.demoteOverflow()
      if (this.isEmpty(COLD)) this.runHotHand()
      const slot = queues.first(COLD)
      const isOnTest = this.stamps[slot] >= this.hotHand
      const wasTested = this.stamps[slot] !== DEMOTED
      if (entries.takeReads(slot) === 0) {
        if (isOnTest) this.remember(slot)
        else if (wasTested) this.adapt(-entries.weightOf(slot))
        return this.release(slot)
      }
      if (wasTested) this.adapt(entries.weightOf(slot))
      this.moveToHead(isOnTest ? HOT : COLD, slot)
    }
  }

  onResize(length: number): void {
    this.ghosts = this.ghosts.resized(length)
    this.stamps = resized(this.stamps, length)
  }

  onMove(from: Slot, to: Slot): void {
    this.stamps[to] = this.stamps[from]
  }

  private adapt(gain: number): void {
    this.coldGain = Math.min(Math.max(this.coldGain + gain, 0), this.capacity * (1 - 2 * SMALLEST_SHARE))
  }

  private moveToHead(queue: number, slot: Slot): void {
    this.queues.moveTo(queue, slot)
    this.stamps[slot] = ++this.lastStamp
  }

  private demoteOverflow(): void {
    while (this.queues.weight(HOT) > this.hotCapacity && !this.isEmpty(HOT)) this.runHotHand()
  }

  /** Turns the first unread hot entry cold, and stops at the next hot one. */
  private runHotHand(): void {
    const queues = this.queues
    while (this.entries.takeReads(queues.first(HOT)) > 0) this.moveToHead(HOT, queues.first(HOT))
    const demoted = queues.first(HOT)
    queues.moveTo(COLD, demoted)
    this.hotHand = this.stamps[this.isEmpty(HOT) ? demoted : queues.first(HOT)]
    this.stamps[demoted] = DEMOTED
    this.endTests()
  }

  private remember(slot: Slot): void {
    const ghost = this.ghosts.add(ON_TEST, this.entries.hashOf(slot), this.entries.weightOf(slot))
    this.ghosts.notes[ghost] = this.stamps[slot]
    this.endTests()
  }

  /** Drops the ghosts that the hot hand has passed, and those over the capacity, as the paper's test hand does. */
  private endTests(): void {
    const ghosts = this.ghosts
    for (let ghost = ghosts.oldest(ON_TEST); ghost !== NO_GHOST; ghost = ghosts.oldest(ON_TEST)) {
      if (ghosts.notes[ghost] >= this.hotHand && ghosts.weight(ON_TEST) <= this.capacity) return
      this.adapt(-ghosts.weightOf(ghost))
      ghosts.remove(ghost)
    }
  }
}

/** Keeps the entries that are reused soonest, so that scans and long loops do not flush the cache. */
export function clockPro(): EvictionPolicy
export function clockPro(stray?: unknown): EvictionPolicy {
  return builtIn('clockPro', (entries) => new ClockPro(entries, 2), stray)
}
