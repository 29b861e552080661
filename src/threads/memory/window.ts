// The rules of policy/window-sizer.ts, which explains them, with all state in a shard's memory.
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
} from '../../policy/tiny-lfu/tuning.js'
import { ENTRY_COUNT, HISTORY_COUNTS, SAMPLED_RETURNS, type ShardLayout, WINDOW_BYTES } from './layout.js'

// The histories: tables of recent hashes, each with the count at which it was added.
const REJECTED = 0
const EVICTED = 1
const SAMPLED = 2

/** A sampled return counts this much, and a promotion takes 1 off. */
const RETURN_WEIGHT = 1 / (RETURNS_PER_PROMOTION * RECENT_SHARE)

export class Window {
  constructor(
    private readonly words: Int32Array,
    private readonly layout: ShardLayout,
    private readonly capacity: number,
  ) {}

  /** The bytes that the window may hold. */
  get size(): number {
    return this.words[WINDOW_BYTES]
  }

  reset(): void {
    this.words[WINDOW_BYTES] = this.capacity * FIRST_SHARE
  }

  onRejected(hash: number): void {
    this.remember(REJECTED, hash)
    if (isSampled(hash)) this.remember(SAMPLED, hash)
  }

  onEvicted(hash: number): void {
    this.remember(EVICTED, hash)
  }

  onPromotion(): void {
    if (this.words[SAMPLED_RETURNS] > 0) this.words[SAMPLED_RETURNS]--
  }

  onMiss(hash: number, size: number): void {
    const words = this.words
    const span = words[ENTRY_COUNT] * RECENT_SHARE
    if (this.recall(REJECTED, hash, span)) this.resizeBy(size * STEP)
    else if (this.recall(EVICTED, hash, span)) this.resizeBy(-size * STEP)

    if (!isSampled(hash) || !this.recall(SAMPLED, hash, span)) return
    words[SAMPLED_RETURNS] += RETURN_WEIGHT
    if (words[SAMPLED_RETURNS] / RETURN_WEIGHT < Math.max(span * RETURNS_TO_LEAP, FEWEST_RETURNS_TO_LEAP))
      return
    words[SAMPLED_RETURNS] = 0
    this.resizeBy(this.capacity * LEAP_SHARE)
  }

  private resizeBy(bytes: number): void {
    this.words[WINDOW_BYTES] = Math.min(Math.max(this.size + bytes, 0), this.capacity * LARGEST_SHARE)
  }

  private placeOf(history: number, hash: number): number {
    const { histories, historyPlaces } = this.layout
    return histories + 2 * (history * historyPlaces + ((hash >>> 1) % historyPlaces))
  }

  private remember(history: number, hash: number): void {
    const place = this.placeOf(history, hash)
    this.words[place] = hash
    this.words[place + 1] = ++this.words[HISTORY_COUNTS + history]
  }

  /** Forgets a hash, and tells whether it was among the history's last `span`. */
  private recall(history: number, hash: number, span: number): boolean {
    const place = this.placeOf(history, hash)
    if (this.words[place] !== hash) return false
    this.words[place] = 0
    return (this.words[HISTORY_COUNTS + history] - this.words[place + 1]) >>> 0 < span
  }
}
