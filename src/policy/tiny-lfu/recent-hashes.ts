import { ceilPowerOfTwo } from '../../common/arrays.js'

/**
 * Remembers most of the last `span` hashes that were added, and none from before. Each hash has one
 * place, which a newer hash may take over.
 */
export class RecentHashes {
  /** For each place, the hash and the number of its `add`. */
  private readonly table: Int32Array
  private readonly mask: number
  private added = 0

  constructor(longestSpan: number) {
    const places = ceilPowerOfTwo(longestSpan)
    this.table = new Int32Array(places * 2)
    this.mask = (places - 1) | 0
  }

  get byteLength(): number {
    return this.table.byteLength
  }

  touch(hash: number): number {
    return this.table[(hash & this.mask) << 1]
  }

  add(hash: number): void {
    const at = (hash & this.mask) << 1
    this.added = (this.added + 1) | 0
    this.table[at] = hash
    this.table[at + 1] = this.added
  }

  /** Forgets a hash, and tells whether it was among the last `span`. */
  take(hash: number, span: number): boolean {
    const at = (hash & this.mask) << 1
    if (this.table[at] !== hash) return false
    this.table[at] = 0
    return (this.added - this.table[at + 1]) >>> 0 < span
  }
}
