/*
 * A count-min sketch (Cormode and Muthukrishnan) of how often each key was used of late, as TinyLFU
 * needs it. A key has four 4-bit counters, and its frequency is the smallest of them, since other keys
 * can only have added to a counter. Halving every counter now and then lets old popularity fade.
 *
 * A key's counters lie in one block of 16 words, which is one cache line, one in each quarter of it.
 * The low bits of the hash choose the block, so a table can be doubled or folded and keep its counts.
 */
import type { Steps } from '../../common/steps.js'

export const MAX_FREQUENCY = 15
const BLOCK_WORDS = 16
const WORDS_PER_STEP = 2 ** 15

// Multiplying a hash by this gives twenty bits, five for each counter: its word in a quarter, and its shift there.
const SPREAD = 0x2c1b3c6d
const WORD = 0b00011
const SHIFT = 0b11100
const COUNTER = 0b1111
const HIGH_THREE_BITS_OF_EACH = 0x77777777

/** With each counter as one set bit, this finds the smallest without a branch, which would be unpredictable. */
const lowestBit = (bits: number): number => 31 - Math.clz32(bits & -bits)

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
    const picks = Math.imul(hash, SPREAD) >> 12
    const a = (table[block | (picks & WORD)] >> (picks & SHIFT)) & COUNTER
    const b = (table[block | 4 | ((picks >> 5) & WORD)] >> ((picks >> 5) & SHIFT)) & COUNTER
    const c = (table[block | 8 | ((picks >> 10) & WORD)] >> ((picks >> 10) & SHIFT)) & COUNTER
    const d = (table[block | 12 | ((picks >> 15) & WORD)] >> ((picks >> 15) & SHIFT)) & COUNTER
    return lowestBit((1 << a) | (1 << b) | (1 << c) | (1 << d))
  }

  /** Counts one more use of a key, and tells whether it found room below the maximum. */
  increment(hash: number): boolean {
    const table = this.table
    const block = (hash << 4) & this.blockMask
    const picks = Math.imul(hash, SPREAD) >> 12
    const atA = block | (picks & WORD)
    const atB = block | 4 | ((picks >> 5) & WORD)
    const atC = block | 8 | ((picks >> 10) & WORD)
    const atD = block | 12 | ((picks >> 15) & WORD)
    const a = 1 << ((table[atA] >> (picks & SHIFT)) & COUNTER)
    const b = 1 << ((table[atB] >> ((picks >> 5) & SHIFT)) & COUNTER)
    const c = 1 << ((table[atC] >> ((picks >> 10) & SHIFT)) & COUNTER)
    const d = 1 << ((table[atD] >> ((picks >> 15) & SHIFT)) & COUNTER)
    const least = lowestBit(a | b | c | d)
    if (least === MAX_FREQUENCY) return false
    // Only the smallest counters rise, as in `add`.
    table[atA] += ((a >> least) & 1) << (picks & SHIFT)
    table[atB] += ((b >> least) & 1) << ((picks >> 5) & SHIFT)
    table[atC] += ((c >> least) & 1) << ((picks >> 10) & SHIFT)
    table[atD] += ((d >> least) & 1) << ((picks >> 15) & SHIFT)
    return true
  }

  /** Counts `uses` more of a key, and returns how many of them found room below the maximum. */
  add(hash: number, uses: number): number {
    const before = this.frequency(hash)
    if (before === MAX_FREQUENCY) return 0
    const after = Math.min(before + uses, MAX_FREQUENCY)
    const table = this.table
    const block = (hash << 4) & this.blockMask
    let picks = Math.imul(hash, SPREAD) >> 12
    for (let quarter = 0; quarter < BLOCK_WORDS; quarter += 4, picks >>= 5) {
      const at = block | quarter | (picks & WORD)
      // A counter that is higher already owes that to other keys, and raising it would only add to their error.
      const lack = after - ((table[at] >> (picks & SHIFT)) & COUNTER)
      table[at] += (lack & ~(lack >> 31)) << (picks & SHIFT)
    }
    return after - before
  }

  /** Reads both ends of a key's block, which may lie across two cache lines. */
  touch(hash: number): number {
    const block = (hash << 4) & this.blockMask
    return this.table[block] ^ this.table[block | (BLOCK_WORDS - 1)]
  }

  halve(): void {
    const table = this.table
    for (let at = 0; at < table.length; at++) table[at] = (table[at] >>> 1) & HIGH_THREE_BITS_OF_EACH
  }

  /** A sketch of another size in which no key is less frequent than it was here, when its part was copied. */
  *resized(words: number): Steps<FrequencySketch> {
    const old = this.table
    const table = new Int32Array(words)
    const partWords = Math.min(old.length, words, WORDS_PER_STEP)
    for (let at = 0; at < Math.max(old.length, words); at += partWords) {
      const from = at % old.length
      const part = old.subarray(from, from + partWords)
      if (at < words) table.set(part, at)
      else keepLarger(table.subarray(at % words), part)
      if ((at + partWords) % WORDS_PER_STEP === 0) yield
    }
    return new FrequencySketch(table)
  }
}

function keepLarger(table: Int32Array, part: Int32Array): void {
  for (let at = 0; at < part.length; at++) table[at] = largerOfEach(table[at], part[at])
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
