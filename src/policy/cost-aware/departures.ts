import { ceilPowerOfTwo } from '../../common/arrays.js'

/** What `take` gives for a key that has no record. */
export const UNKNOWN = -1
const TICK_BITS = 0xff

/**
 * When keys that have left were last used, in two bytes each: a fingerprint, and the low byte of the tick.
 * A key has a bucket of two cells, and takes the older.
 */
export class Departures {
  private readonly cells: Uint16Array
  private readonly bucketBits: number

  constructor(slots: number) {
    this.cells = new Uint16Array(2 * ceilPowerOfTwo(slots))
    this.bucketBits = this.cells.length - 2
  }

  get byteLength(): number {
    return this.cells.byteLength
  }

  add(hash: number, lastUse: number, now: number): void {
    const { cells } = this
    const at = (hash << 1) & this.bucketBits
    const isFirstOlder =
      cells[at] === 0 || (cells[at + 1] !== 0 && ageOf(cells[at], now) > ageOf(cells[at + 1], now))
    cells[isFirstOlder ? at : at + 1] = (fingerprintOf(hash) << 8) | (lastUse & TICK_BITS)
  }

  /** Forgets a key, and gives the ticks since its last use. */
  take(hash: number, now: number): number {
    const { cells } = this
    const fingerprint = fingerprintOf(hash)
    let at = (hash << 1) & this.bucketBits
    if (cells[at] >> 8 !== fingerprint && cells[++at] >> 8 !== fingerprint) return UNKNOWN
    const age = ageOf(cells[at], now)
    cells[at] = 0
    return age
  }
}

/** Never 0, which marks an empty cell. */
function fingerprintOf(hash: number): number {
  return hash >>> 24 || 1
}

function ageOf(cell: number, now: number): number {
  return (now - cell) & TICK_BITS
}
