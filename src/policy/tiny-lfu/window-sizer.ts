/*
 * Sizes W-TinyLFU's window by the policy's recent mistakes, so it works on misses alone. A miss on a
 * key that was just rejected shows that a slightly larger window would have hit, and a miss on one that
 * was just evicted from the main space shows that a slightly smaller one would have.
 *
 * Those steps cannot find keys that come back only from further away, such as a job that is written and
 * read once a while later. So a sample of the rejected keys is followed for a whole cache's length. If
 * they come back far more often than entries on probation are read, the main space is not earning its
 * room, and the window leaps. A loop does not set that off: it reads all of probation on every round.
 */

import { FORGOTTEN, RecentHashes } from './recent-hashes.js'
import type { Tallies } from './tallies.js'

const FIRST_SHARE = 0.01
/** A window under this share shows that recency says little. */
export const SMALL_SHARE = 0.02
/** Nearly LRU, for traffic where nothing else works; the rest is there to notice when that changes. */
export const LARGEST_SHARE = 0.98
/** The share of the entries whose rejection or eviction is recent. Further back, a loop would look like recency. */
export const RECENT_SHARE = 1 / 16
/** How many times its own weight each mistake moves the window by. */
const STEP = 2
export const LEAP_SHARE = 1 / 4
/** A promotion takes 1 off the returns. A sampled return stands for 16, and one promotion outweighs 8. */
const RETURN_WEIGHT = 2
/** Returns for each entry that set off a leap. One round of a loop brings at most one. */
export const RETURNS_TO_LEAP = 3
/** Fewer sampled returns than this could be chance. */
const FEWEST_RETURNS_TO_LEAP = 12

export class WindowSizer {
  private capacity = Number.POSITIVE_INFINITY

  constructor(
    private readonly tallies: Tallies,
    private rejected = RecentHashes.spanning(1),
    private evicted = RecentHashes.spanning(1),
    private sampled = RecentHashes.spanning(1),
  ) {}

  get byteLength(): number {
    return this.rejected.byteLength + this.evicted.byteLength + this.sampled.byteLength
  }

  get isSmall(): boolean {
    return this.tallies.windowSize < this.capacity * SMALL_SHARE
  }

  /** The window keeps its share. */
  setCapacity(capacity: number): void {
    const share = this.tallies.windowSize / this.capacity
    this.tallies.windowSize = capacity * (share > 0 ? share : FIRST_SHARE)
    this.capacity = capacity
  }

  /** For a window that other threads may have sized already. */
  assumeCapacity(capacity: number): void {
    this.capacity = capacity
  }

  resize(slots: number): void {
    this.rejected = RecentHashes.spanning(slots * RECENT_SHARE)
    this.evicted = RecentHashes.spanning(slots * RECENT_SHARE)
    this.sampled = RecentHashes.spanning(slots * RECENT_SHARE)
  }

  /** Reads what `onMiss` will for one key, and what `onRejected` will write for another. */
  touch(missed: number, rejected: number): number {
    return this.rejected.touch(missed) ^ this.evicted.touch(missed) ^ this.rejected.touch(rejected)
  }

  onRejected(hash: number): void {
    this.rejected.add(hash)
    if (isSampled(hash)) this.sampled.add(hash)
  }

  onEvicted(hash: number): void {
    this.evicted.add(hash)
  }

  onPromotion(): void {
    this.tallies.isProbationIdle = 0
    if (this.tallies.returns > 0) this.tallies.returns--
  }

  onMiss(hash: number, weight: number, entryCount: number): void {
    const span = entryCount * RECENT_SHARE
    if (this.rejected.take(hash) < span) this.moveBy(weight * STEP)
    else if (this.evicted.take(hash) < span) this.moveBy(-weight * STEP)
    if (isSampled(hash)) this.onSampledMiss(this.sampled.take(hash), span)
  }

  private onSampledMiss(distance: number, span: number): void {
    const { tallies } = this
    if (distance !== FORGOTTEN) tallies.isProbationIdle = 1
    if (distance >= span) return
    tallies.returns += RETURN_WEIGHT
    if (tallies.returns < Math.max(span * RETURNS_TO_LEAP, FEWEST_RETURNS_TO_LEAP) * RETURN_WEIGHT) return
    tallies.returns = 0
    this.moveBy(this.capacity * LEAP_SHARE)
  }

  private moveBy(weight: number): void {
    this.tallies.windowSize = Math.min(
      Math.max(this.tallies.windowSize + weight, 0),
      this.capacity * LARGEST_SHARE,
    )
  }
}

/** One key in sixteen, as `RECENT_SHARE`, by bits that no table's place depends on. */
function isSampled(hash: number): boolean {
  return hash >>> 28 === 0
}
