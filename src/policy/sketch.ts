/*
 * A count-min sketch (Cormode and Muthukrishnan) of how often each key was used of late, as TinyLFU
 * needs it. A key has four 4-bit counters, and its frequency is the smallest of them, since other keys
 * can only have added to a counter. Halving every counter now and then lets old popularity fade.
 *
 * A key's counters lie in one block of 16 words, which is one cache line, one in each quarter of it.
 * The low bits of the hash choose the block, so a table can be doubled or folded and keep its counts.
 */

export const MAX_FREQUENCY = 15
const BLOCK_WORDS = 16

const SPREAD = 0x2c1b3c6d
const HIGH_THREE_BITS_OF_EACH = 0x77777777

export class FrequencySketch {
  /** Its length is a power of two, and at least `BLOCK_WORDS`. */
  readonly table: Int32Array
  private readonly blockMask: number

  constructor(table: Int32Array) {
    this.table = table
    this.blockMask = table.length - BLOCK_WORDS
  }

  frequency(hash: number): number {
    const table = this.table
    const block = (hash << 4) & this.blockMask
    const picks = picksOf(hash)
    return smaller(
      smaller(counterAt(table, block, picks), counterAt(table, block + 4, picks >> 5)),
      smaller(counterAt(table, block + 8, picks >> 10), counterAt(table, block + 12, picks >> 15)),
    )
  }

  /** Counts `uses` more of a key, and returns how many of them found room below the maximum. */
  add(hash: number, uses: number): number {
    const before = this.frequency(hash)
    const after = smaller(before + uses, MAX_FREQUENCY)
    const table = this.table
    const block = (hash << 4) & this.blockMask
    const picks = picksOf(hash)
    // A counter that is higher already owes that to other keys, and raising it would only add to their error.
    raiseTo(after, table, block, picks)
    raiseTo(after, table, block + 4, picks >> 5)
    raiseTo(after, table, block + 8, picks >> 10)
    raiseTo(after, table, block + 12, picks >> 15)
    return after - before
  }

  halve(): void {
    const table = this.table
    for (let at = 0; at < table.length; at++) table[at] = (table[at] >>> 1) & HIGH_THREE_BITS_OF_EACH
  }

  /** A sketch of another size in which no key is less frequent than in this one. */
  resized(words: number): FrequencySketch {
    const old = this.table
    const table = new Int32Array(words)
    if (words >= old.length) {
      for (let at = 0; at < words; at += old.length) table.set(old, at)
    } else {
      for (let at = 0; at < old.length; at++) {
        const to = at & (words - 1)
        table[to] = largerOfEach(table[to], old[at])
      }
    }
    return new FrequencySketch(table)
  }
}

/** Twenty bits, five for each counter: three choose the counter in a word, and two the word in a quarter. */
function picksOf(hash: number): number {
  return Math.imul(hash, SPREAD) >>> 12
}

function counterAt(table: Int32Array, quarter: number, pick: number): number {
  return (table[quarter + ((pick >> 3) & 3)] >>> ((pick & 7) << 2)) & 15
}

function raiseTo(floor: number, table: Int32Array, quarter: number, pick: number): void {
  const at = quarter + ((pick >> 3) & 3)
  const shift = (pick & 7) << 2
  const word = table[at]
  const lack = floor - ((word >>> shift) & 15)
  table[at] = word + ((lack & ~(lack >> 31)) << shift)
}

/** `Math.min` without a branch: which counter is smaller is too random for the processor to predict. */
function smaller(a: number, b: number): number {
  const difference = a - b
  return b + (difference & (difference >> 31))
}

/** The larger of each pair of counters in two words. */
function largerOfEach(a: number, b: number): number {
  return largerOfEachByte(a, b) | (largerOfEachByte(a >>> 4, b >>> 4) << 4)
}

/** Compares the low counters of four bytes at once: a subtraction borrows bit 4 where `a` is smaller. */
function largerOfEachByte(wordA: number, wordB: number): number {
  const a = wordA & 0x0f0f0f0f
  const b = wordB & 0x0f0f0f0f
  const keepsA = ((((a | 0x10101010) - b) >> 4) & 0x01010101) * 15
  return (a & keepsA) | (b & ~keepsA)
}
