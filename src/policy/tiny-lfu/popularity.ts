import { ceilPowerOfTwo } from '../../common/arrays.js'
import { finish, type Steps } from '../../common/steps.js'
import { FrequencySketch } from './sketch.js'
import type { Tallies } from './tallies.js'

/** The counts are halved after this many uses for each entry, as in the TinyLFU paper. */
const USES_PER_ENTRY = 10
/** A small cache sees many times more keys than it holds, and a kilobyte keeps them apart. */
const FEWEST_WORDS = 256
// An emptied cache gives back most of a large sketch, but keeps enough to know its popular keys again.
const WORDS_ALWAYS_KEPT = 4096
const SHARE_KEPT = 1 / 8

/** A sketch that is sized for its cache, and aged as the cache is used. */
export class Popularity {
  private sketch: FrequencySketch
  private slots = 0
  private mostWords = 0
  /** How many entries the cache holds when it is full. */
  private entries = 0
  // One victim often outlasts many candidates, so its frequency is kept; -1 when it is not known.
  // Other keys may raise its counters meanwhile, but that is only the sketch's error.
  private victimHash = 0
  private victimFrequency = -1

  constructor(
    private readonly tallies: Pick<Tallies, 'uses'>,
    private readonly usesPerEntry = USES_PER_ENTRY,
    table: Int32Array = new Int32Array(FEWEST_WORDS),
  ) {
    this.sketch = new FrequencySketch(table)
  }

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

  /** For a sketch that other threads change too. */
  forgetVictim(): void {
    this.victimFrequency = -1
  }

  raiseTo(hash: number, frequency: number): void {
    const lacking = frequency - this.sketch.frequency(hash)
    if (lacking > 0) this.add(hash, lacking)
  }

  add(hash: number, uses: number): void {
    this.victimFrequency = -1
    // Uses of a saturated key do not count, or a few hot keys would age all the others away.
    this.tallies.uses += this.sketch.add(hash, uses)
    if (this.tallies.uses >= this.entries * this.usesPerEntry) this.age()
  }

  increment(hash: number): void {
    if (hash === this.victimHash) this.victimFrequency = -1
    if (this.sketch.increment(hash) && ++this.tallies.uses >= this.entries * this.usesPerEntry) this.age()
  }

  private age(): void {
    // This spreads the cost of halving a sketch that is far too large for its cache.
    if (this.tallies.uses < this.sketch.table.length) return
    this.sketch.halve()
    this.victimFrequency = -1
    this.tallies.uses >>= 1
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
    finish(this.resize(this.slots))
  }

  /** Gives each slot a word of eight counters, or up to two. */
  *resize(slots: number): Steps {
    if (slots > this.slots) this.mostWords = Math.max(this.mostWords, slots)
    this.slots = slots
    const kept = Math.max(this.mostWords * SHARE_KEPT, Math.min(this.mostWords, WORDS_ALWAYS_KEPT))
    const words = ceilPowerOfTwo(Math.max(slots, kept, FEWEST_WORDS))
    const { sketch } = this
    if (words === sketch.table.length) return
    const resized = yield* sketch.resized(words)
    // A change of the bound may have resized it meanwhile.
    if (sketch === this.sketch) this.sketch = resized
  }
}
