import { RecentHashes } from '../tiny-lfu/recent-hashes.js'
import {
  LARGEST_SHARE,
  LEAP_SHARE,
  RECENT_SHARE,
  RETURNS_TO_LEAP,
  SMALL_SHARE,
} from '../tiny-lfu/window-sizer.js'

const FIRST_SHARE = 1 / 512
/** How many entries of the mean weight each mistake moves the window by: a hit on a heavy one is worth no more. */
const STEP = 4
/** How many returns one read of a likely victim outweighs. */
const RETURNS_PER_READ = 8
const FEWEST_RETURNS_TO_LEAP = 192

/** Sizes the window by recent mistakes, for the reasons in tiny-lfu/window-sizer.ts, from this policy's signs. */
export class Window {
  size = Number.POSITIVE_INFINITY
  rejected = RecentHashes.spanning(1)
  evicted = RecentHashes.spanning(1)
  private capacity = Number.POSITIVE_INFINITY
  private returns = 0
  // What the last miss has shown. It counts for as much as that miss cost, which is known only afterwards.
  private pendingMove = 0
  private pendingReturns = 0
  private pendingWeight = 1

  get byteLength(): number {
    return this.rejected.byteLength + this.evicted.byteLength
  }

  get isSmall(): boolean {
    return this.size < this.capacity * SMALL_SHARE
  }

  setCapacity(capacity: number): void {
    this.size = capacity * (this.size / this.capacity || FIRST_SHARE)
    this.capacity = capacity
  }

  resize(slots: number): void {
    this.rejected = RecentHashes.spanning(slots * RECENT_SHARE)
    this.evicted = RecentHashes.spanning(slots * RECENT_SHARE)
  }

  /** `isReturn` says that an LRU would have kept the key. */
  onMiss(hash: number, isReturn: boolean, entryCount: number): void {
    this.learn(entryCount)
    const span = entryCount * RECENT_SHARE
    const step = (STEP * this.capacity) / entryCount
    if (this.rejected.take(hash) < span) this.pendingMove = step
    else if (this.evicted.take(hash) < span) this.pendingMove = -step
    this.pendingReturns = isReturn ? 1 : 0
  }

  /** The last miss cost that many times the mean. */
  onCost(relativeCost: number): void {
    this.pendingWeight = relativeCost
  }

  /** An entry that was about to be evicted has been read, so the main space is earning its room. */
  onVictimRead(shrinkBy: number): void {
    this.returns = Math.max(this.returns - RETURNS_PER_READ, 0)
    this.moveBy(-shrinkBy)
  }

  private learn(entryCount: number): void {
    if (this.pendingMove !== 0) this.moveBy(this.pendingMove * this.pendingWeight)
    this.returns += this.pendingReturns * this.pendingWeight
    this.pendingMove = 0
    this.pendingWeight = 1
    if (this.returns < Math.max(entryCount * RETURNS_TO_LEAP, FEWEST_RETURNS_TO_LEAP)) return
    this.returns = 0
    this.moveBy(this.capacity * LEAP_SHARE)
  }

  private moveBy(weight: number): void {
    this.size = Math.min(Math.max(this.size + weight, 0), this.capacity * LARGEST_SHARE)
  }
}
