/*
 * Hashing every character of a longer key costs more than all the rest of a hit. So a hit leaves a hint:
 * its slot, in the place that six of the key's characters choose. The next lookup compares its key with
 * the one in that slot, and needs no hash if they are equal. Nothing depends on a hint, so none is ever
 * removed: a lookup whose hint is missing, old or another key's costs one sample and one comparison more.
 */
import { ceilPowerOfTwo } from '../../common/arrays.js'
import { hashPair } from '../../common/hash.js'
import { NO_SLOT, type Slot, type SlotColumn } from '../../common/slot.js'
import type { Slots } from '../storage/slots.js'

/** A hint holds its slot in these bits, and the top of its sample's hash above them. */
const SLOT_BITS = 2 ** 26 - 1
/** Half a megabyte, which holds the popular keys of a cache of any size. */
const MOST_HINTS = 2 ** 17
/** Even six digits tell more keys apart than there are hints. */
const SAMPLE_LENGTH = 6
/** Each kind of key tends to have lengths of its own, so each length up to this has its own sample. */
const LONGEST = 127
/** A change of sample voids the hints, so it waits until one in this many entries has met another's. */
const ENTRIES_PER_CLASH = 8
const NO_HINTS = new Int32Array(2)

export class StringHints implements SlotColumn {
  private hints = NO_HINTS
  /** For each length, how far from the end its sampled characters are. Most keys end in their id. */
  private readonly samples = new Uint8Array((LONGEST + 1) * SAMPLE_LENGTH).map(
    (_, at) => 1 + (at % SAMPLE_LENGTH),
  )
  private clashes = 0
  private lastSample = 0

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    private readonly seed: number,
    private readonly hintsPerSlot: number,
  ) {}

  get byteLength(): number {
    return this.hints.byteLength + this.samples.byteLength
  }

  /** Until a longer string is written, the hints do not follow the slots, and take no room. */
  start(): void {
    if (this.hints === NO_HINTS) this.slots.attach(this)
  }

  /** Where this finds nothing, the table may. */
  find(key: string): Slot {
    const sample = this.sampleOf(key)
    const { hints } = this
    const at = sample & (hints.length - 1)
    const hint = isAlike(hints[at], sample) ? hints[at] : hints[neighbourOf(at)]
    const slot = (hint & SLOT_BITS) as Slot
    if (isAlike(hint, sample) && this.slots.keyAt(slot) === key) return slot
    this.lastSample = sample
    return NO_SLOT
  }

  /** The key that `find` has just missed is in this slot. */
  remember(key: string, slot: Slot): void {
    const { hints } = this
    const home = this.lastSample & (hints.length - 1)
    const isTaken = hints[home] !== 0 && !isAlike(hints[home], this.lastSample)
    const at = isTaken && hints[neighbourOf(home)] === 0 ? neighbourOf(home) : home
    const old = hints[at]
    hints[at] = (this.lastSample & ~SLOT_BITS) | slot
    if (!isAlike(old, this.lastSample) || ++this.clashes * ENTRIES_PER_CLASH < this.slots.count) return
    this.clashes = 0
    const other = this.slots.keyAt((old & SLOT_BITS) as Slot)
    if (typeof other === 'string' && other.length === key.length) this.tellApart(key, other)
  }

  resize(length: number): undefined {
    const size = Math.min(ceilPowerOfTwo(length * this.hintsPerSlot), MOST_HINTS)
    if (size !== this.hints.length || this.hints === NO_HINTS) this.hints = new Int32Array(size)
  }

  move(): void {}

  private sampleOf(key: string): number {
    const { samples } = this
    const row = rowOf(key)
    const end = key.length
    const first =
      key.charCodeAt(end - samples[row]) ^
      (key.charCodeAt(end - samples[row + 1]) << 8) ^
      (key.charCodeAt(end - samples[row + 2]) << 16)
    const second =
      key.charCodeAt(end - samples[row + 3]) ^
      (key.charCodeAt(end - samples[row + 4]) << 8) ^
      (key.charCodeAt(end - samples[row + 5]) << 16)
    return hashPair(first ^ (end << 24), second, this.seed)
  }

  /** If two keys have one sample, it takes in characters where they differ, in place of its oldest. */
  private tellApart(key: string, other: string): void {
    if (this.sampleOf(other) !== this.lastSample) return
    const row = rowOf(key)
    const furthest = Math.min(key.length, LONGEST)
    for (let back = 1, taken = 0; back <= furthest && taken < SAMPLE_LENGTH / 2; back++) {
      if (key.at(-back) === other.at(-back)) continue
      this.samples.copyWithin(row + 1, row, row + SAMPLE_LENGTH - 1)[row] = back
      taken++
    }
  }
}

function rowOf(key: string): number {
  return Math.min(key.length, LONGEST) * SAMPLE_LENGTH
}

/** The second place that a hint may take, in the same cache line. */
function neighbourOf(at: number): number {
  return at ^ 1
}

function isAlike(hint: number, sample: number): boolean {
  return ((hint ^ sample) & ~SLOT_BITS) === 0
}
