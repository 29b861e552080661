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

import { RecentHashes } from './recent-hashes.js'
import {
  FEWEST_RETURNS_TO_LEAP,
  FIRST_SHARE,
  isSampled,
  LARGEST_SHARE,
  LEAP_SHARE,
  RECENT_SHARE,
  RETURNS_PER_PROMOTION,
  RETURNS_TO_LEAP,
  STEP,
} from './tuning.js'

export class WindowSizer {
  /** The weight that the window may hold. */
  size = Number.POSITIVE_INFINITY
  private capacity = Number.POSITIVE_INFINITY
  private rejected = new RecentHashes(1)
  private evicted = new RecentHashes(1)
  private sampled = new RecentHashes(1)
  private sampledReturns = 0

  get byteLength(): number {
    return this.rejected.byteLength + this.evicted.byteLength + this.sampled.byteLength
  }

  setCapacity(capacity: number): void {
    const share = this.size / this.capacity
    this.size = capacity * (share > 0 ? share : FIRST_SHARE)
    this.capacity = capacity
  }

  resize(slots: number): void {
    this.rejected = new RecentHashes(slots * RECENT_SHARE)
    this.evicted = new RecentHashes(slots * RECENT_SHARE)
    this.sampled = new RecentHashes(slots * RECENT_SHARE)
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
    this.sampledReturns = Math.max(this.sampledReturns - RETURNS_PER_PROMOTION * RECENT_SHARE, 0)
  }

  onMiss(hash: number, weight: number, entryCount: number): void {
    const span = entryCount * RECENT_SHARE
    if (this.rejected.take(hash, span)) this.growBy(weight * STEP)
    else if (this.evicted.take(hash, span)) this.size = Math.max(this.size - weight * STEP, 0)

    if (!isSampled(hash) || !this.sampled.take(hash, span)) return
    if (++this.sampledReturns < Math.max(span * RETURNS_TO_LEAP, FEWEST_RETURNS_TO_LEAP)) return
    this.sampledReturns = 0
    this.growBy(this.capacity * LEAP_SHARE)
  }

  private growBy(weight: number): void {
    this.size = Math.min(this.size + weight, this.capacity * LARGEST_SHARE)
  }
}
