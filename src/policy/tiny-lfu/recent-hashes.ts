import { ceilPowerOfTwo } from '../../common/arrays.js'

/** What `take` gives for a hash that is not remembered. */
export const FORGOTTEN = 2 ** 30 - 1

/** Remembers most of the hashes that were added lately. Each has one place, which a newer hash may take over. */
export class RecentHashes {
  private readonly mask: number
  /** Where the table counts the hashes added. */
  private readonly counter: number

  /** For each place, `table` holds a hash and the number of its `add`; the counter follows. */
  constructor(private readonly table: Int32Array) {
    this.counter = table.length - 1
    this.mask = this.counter - 2
  }

  static wordsFor(span: number): number {
    return ceilPowerOfTwo(span) * 2 + 1
  }

  static spanning(span: number): RecentHashes {
    return new RecentHashes(new Int32Array(RecentHashes.wordsFor(span)))
  }

  get byteLength(): number {
    return this.table.byteLength
  }

  touch(hash: number): number {
    return this.table[(hash << 1) & this.mask]
  }

  add(hash: number): void {
    const { table } = this
    const at = (hash << 1) & this.mask
    table[at] = hash
    table[at + 1] = ++table[this.counter]
  }

  /** Forgets a hash, and tells how many were added after it. */
  take(hash: number): number {
    const { table } = this
    const at = (hash << 1) & this.mask
    if (table[at] !== hash) return FORGOTTEN
    table[at] = 0
    return (table[this.counter] - table[at + 1]) & FORGOTTEN
  }
}
