/*
 * A shard's space. An allocation is a chain of extents, so any free bytes serve a value of any size, and
 * no space is ever stuck in a size class. Free neighbours merge through Knuth's boundary tags, which keeps
 * chains short: most are one extent.
 */
import { FIRST_FREE, FREE_BYTES, type ShardLayout, SMALLEST_EXTENT } from './layout.js'

// The words of an extent. A free one also has its size in its last word.
const TAG = 0
/** The rest of the allocation, or the next free extent. */
const NEXT = 1
const PREVIOUS_FREE = 2
export const EXTENT_HEADER_WORDS = 2

// A tag is the size in words above these flags.
const IS_FREE = 1
const FOLLOWS_FREE = 2
const FLAG_BITS = 2

const MOST_FITS_TRIED = 8
/** An allocation keeps a remainder of up to this share of it, or large extents would be ground to crumbs. */
const SLACK_SHARE = 1 / 32

export class Heap {
  /** The bytes of the largest allocation. */
  readonly capacity: number
  // Those of `bytes`, whose getters are calls.
  private readonly buffer: ArrayBufferLike
  private readonly byteOffset: number

  constructor(
    private readonly words: Int32Array,
    private readonly bytes: Buffer,
    private readonly layout: ShardLayout,
  ) {
    this.capacity = (layout.end - 1 - layout.heap - EXTENT_HEADER_WORDS) * 4
    this.buffer = bytes.buffer
    this.byteOffset = bytes.byteOffset
  }

  /** An allocation of up to this many bytes succeeds. */
  get freeBytes(): number {
    return this.words[FREE_BYTES]
  }

  /** Frees all other allocations, without looking at them. */
  keepOnly(allocations: readonly number[]): void {
    const { layout, words } = this
    // The last word stands for an extent in use, so that nothing merges past the end.
    const kept = [layout.end - 1]
    words[layout.end - 1] = 0
    for (const first of allocations) {
      for (let extent = first; extent !== 0; extent = words[extent + NEXT]) kept.push(extent)
    }
    words[FIRST_FREE] = 0
    words[FREE_BYTES] = 0
    let gap = layout.heap
    for (const extent of Int32Array.from(kept).sort()) {
      if (gap < extent) this.addFree(gap, extent - gap)
      gap = extent + this.sizeOf(extent)
    }
  }

  /** Gives the first extent, which has at least `SMALLEST_EXTENT` words. */
  allocate(byteCount: number): number {
    let first = 0
    let last = 0
    for (let lacking = (byteCount + 3) >> 2; lacking > 0; ) {
      const wanted = Math.max(lacking + EXTENT_HEADER_WORDS, SMALLEST_EXTENT)
      const extent = this.findFree(wanted)
      lacking -= this.take(extent, wanted) - EXTENT_HEADER_WORDS
      if (first === 0) first = extent
      else this.words[last + NEXT] = extent
      last = extent
    }
    return first
  }

  free(first: number): void {
    const words = this.words
    for (let extent = first; extent !== 0; ) {
      const next = words[extent + NEXT]
      let end = extent + this.sizeOf(extent)
      if (words[end + TAG] & IS_FREE) end += this.removeFree(end)
      if (words[extent + TAG] & FOLLOWS_FREE) extent -= this.removeFree(extent - words[extent - 1])
      this.addFree(extent, end - extent)
      extent = next
    }
  }

  /** The bytes from the start of an extent to its end. */
  spanOf(extent: number): number {
    return this.sizeOf(extent) * 4
  }

  /** Fills an allocation with `length` bytes of `source`, from `offset` bytes into its first extent. */
  write(first: number, offset: number, source: Uint8Array, length: number): void {
    for (let extent = first, skip = offset, done = 0; done < length; skip = EXTENT_HEADER_WORDS * 4) {
      const count = Math.min(this.spanOf(extent) - skip, length - done)
      this.bytes.set(new Uint8Array(source.buffer, source.byteOffset + done, count), extent * 4 + skip)
      done += count
      extent = this.words[extent + NEXT]
    }
  }

  /** Fills `target` from an allocation. Without the lock the chain may be garbage: it then ends early. */
  read(first: number, offset: number, target: Uint8Array): void {
    const { buffer, byteOffset } = this
    for (let extent = first, skip = offset, done = 0; done < target.length; skip += EXTENT_HEADER_WORDS * 4) {
      const span = this.spanOf(extent)
      if (extent <= 0 || span < SMALLEST_EXTENT * 4 || extent * 4 + span > this.bytes.length) return
      const count = Math.min(span - skip, target.length - done)
      if (count > 0) {
        target.set(new Uint8Array(buffer, byteOffset + extent * 4 + skip, count), done)
        done += count
      }
      skip = Math.max(skip - span, 0)
      extent = this.words[extent + NEXT]
    }
  }

  private sizeOf(extent: number): number {
    return this.words[extent + TAG] >>> FLAG_BITS
  }

  /** One of the newest free extents that is large enough, or else the largest of them. */
  private findFree(wanted: number): number {
    let best = this.words[FIRST_FREE]
    for (let extent = best, tries = MOST_FITS_TRIED; extent !== 0 && tries > 0; tries--) {
      if (this.sizeOf(extent) >= wanted) return extent
      if (this.sizeOf(extent) > this.sizeOf(best)) best = extent
      extent = this.words[extent + NEXT]
    }
    return best
  }

  /** Puts a free extent to use, or its first `wanted` words, and gives the size taken. */
  private take(extent: number, wanted: number): number {
    const words = this.words
    const size = this.removeFree(extent)
    const splits = size - wanted >= Math.max(SMALLEST_EXTENT, wanted * SLACK_SHARE)
    if (splits) this.addFree(extent + wanted, size - wanted)
    else words[extent + size + TAG] &= ~FOLLOWS_FREE
    const taken = splits ? wanted : size
    words[extent + TAG] = taken << FLAG_BITS
    words[extent + NEXT] = 0
    return taken
  }

  private addFree(extent: number, size: number): void {
    const words = this.words
    const next = words[FIRST_FREE]
    words[extent + TAG] = (size << FLAG_BITS) | IS_FREE
    words[extent + NEXT] = next
    words[extent + PREVIOUS_FREE] = 0
    words[extent + size - 1] = size
    words[extent + size + TAG] |= FOLLOWS_FREE
    if (next !== 0) words[next + PREVIOUS_FREE] = extent
    words[FIRST_FREE] = extent
    words[FREE_BYTES] += (size - EXTENT_HEADER_WORDS) * 4
  }

  /** Gives its size. */
  private removeFree(extent: number): number {
    const words = this.words
    const next = words[extent + NEXT]
    const previous = words[extent + PREVIOUS_FREE]
    words[previous === 0 ? FIRST_FREE : previous + NEXT] = next
    if (next !== 0) words[next + PREVIOUS_FREE] = previous
    const size = this.sizeOf(extent)
    words[FREE_BYTES] -= (size - EXTENT_HEADER_WORDS) * 4
    return size
  }
}
