import { ceilPowerOfTwo } from '../../common/arrays.js'
import { FrequencySketch } from './sketch.js'
import { USES_PER_ENTRY } from './tuning.js'

/** A small cache sees many times more keys than it holds, and a kilobyte keeps them apart. */
const FEWEST_WORDS = 256
// An emptied cache gives back most of a large sketch, but keeps enough to know its popular keys again.
const WORDS_ALWAYS_KEPT = 4096
const SHARE_KEPT = 1 / 8

/** A sketch that is sized for its cache, and aged as the cache is used. */
export class Popularity {
  private sketch = new FrequencySketch(new Int32Array(FEWEST_WORDS))
  private slots = 0
  private mostWords = 0
  /** How many entries the cache holds when it is full. */
  private entries = 0
  private uses = 0
  // One victim often outlasts many candidates, so its frequency is kept; -1 when it is not known.
  // Other keys may raise its counters meanwhile, but that is only the sketch's error.
  private victimHash = 0
  private victimFrequency = -1

  get byteLength(): number {
    return this.sketch.table.byteLength
  }

  frequencyOf(hash: number): number {
    return this.sketch.frequency(hash)
  }

  touch(hash: number): number {
    return this.sketch.touch(hash)
  }

  frequencyOfVictim(hash: number): number {
    if (hash !== this.victimHash || this.victimFrequency < 0) {
      this.victimHash = hash
      this.victimFrequency = this.sketch.frequency(hash)
    }
    return this.victimFrequency
  }

  add(hash: number, uses: number): void {
    this.victimFrequency = -1
    // Uses of a saturated key do not count, or a few hot keys would age all the others away.
    this.uses += this.sketch.add(hash, uses)
    if (this.uses >= this.entries * USES_PER_ENTRY) this.age()
  }

  increment(hash: number): void {
    if (hash === this.victimHash) this.victimFrequency = -1
    if (this.sketch.increment(hash) && ++this.uses >= this.entries * USES_PER_ENTRY) this.age()
  }

  private age(): void {
    // This spreads the cost of halving a sketch that is far too large for its cache.
    if (this.uses < this.sketch.table.length) return
    this.sketch.halve()
    this.victimFrequency = -1
    this.uses >>= 1
  }

  expect(entries: number): void {
    this.entries = entries
  }

  expectAtLeast(entries: number): void {
    if (entries > this.entries) this.entries = entries
  }

  /** The cache's bound has been lowered to `ratio` of what it was. */
  expectFewer(ratio: number): void {
    this.mostWords *= ratio
    this.resize(this.slots)
  }

  /** Gives each slot a word of eight counters, or up to two. */
  resize(slots: number): void {
    if (slots > this.slots) this.mostWords = Math.max(this.mostWords, slots)
    this.slots = slots
    const kept = Math.max(this.mostWords * SHARE_KEPT, Math.min(this.mostWords, WORDS_ALWAYS_KEPT))
    const words = ceilPowerOfTwo(Math.max(slots, kept, FEWEST_WORDS))
    if (words !== this.sketch.table.length) this.sketch = this.sketch.resized(words)
  }
}
