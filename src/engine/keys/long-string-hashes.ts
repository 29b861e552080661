/*
 * Reading every character of a key costs more than all the rest of a hit. So a key of middling length
 * is hashed by its last eight characters, where ids usually are, and a long one by the xxHash addon.
 * Either shortcut can make distinct keys collide, and the index reports each collision that it meets.
 * When there are more than chance explains, the sample moves to where the colliding keys differ; if
 * they go on, every character is hashed, with a seed that nobody can craft collisions against.
 *
 * Each length is judged apart, as each kind of key in a cache tends to have its own: URLs that need a
 * full hash do not slow the UUIDs beside them.
 */
import { hashLongString, hashSample, hashString, SAMPLE_LENGTH } from '../../common/hash.js'

/** A call into the addon costs as much as hashing about this many characters in JavaScript. */
const SHORTEST_LONG_KEY = 200

// The stages after the first.
const MOVED_SAMPLE = 1
const FULL = 2
/** Long keys have no sample to move, so their second stage is the full hash. */
const FULL_FOR_LONG_KEYS = 1

// A collision adds to a length's debt and a clean insert pays 1 off, so 1 collision in 128 inserts is borne.
const COLLISION_DEBT = 128
const RUINOUS_DEBT = 4 * COLLISION_DEBT

/** Hashes strings that are too long for `ShortStringHashes`. */
export class LongStringHashes {
  /** Whether any length's way of hashing has changed. */
  hasChanged = false
  private readonly seed: number
  // For each length; all long keys share the last place.
  private readonly stages = new Uint8Array(SHORTEST_LONG_KEY + 1)
  private readonly sampleEnds = new Uint8Array(SHORTEST_LONG_KEY + 1)
  private readonly debts = new Uint16Array(SHORTEST_LONG_KEY + 1)

  constructor(seed: number) {
    this.seed = seed
  }

  /** How many times the way of hashing has changed for this key's length. */
  stageOf(key: string): number {
    return this.stages[classOf(key)]
  }

  hashOf(key: string): number {
    if (!this.hasChanged && key.length < SHORTEST_LONG_KEY) return hashSample(key, key.length, this.seed)
    return this.hashAtStage(key, this.stageOf(key))
  }

  hashAtStage(key: string, stage: number): number {
    const length = key.length
    if (length >= SHORTEST_LONG_KEY)
      return (stage === FULL_FOR_LONG_KEYS ? hashString : hashLongString)(key, this.seed)
    if (stage === FULL) return hashString(key, this.seed)
    return hashSample(key, stage === MOVED_SAMPLE ? this.sampleEnds[length] : length, this.seed)
  }

  onCleanAdd(key: string): void {
    if (this.debts[classOf(key)] > 0) this.debts[classOf(key)]--
  }

  /** `key` was added, and `count` keys had its hash already, `other` among them. */
  onCollision(key: string, other: unknown, count: number): void {
    const at = classOf(key)
    if (this.stages[at] === (at === SHORTEST_LONG_KEY ? FULL_FOR_LONG_KEYS : FULL)) return
    const debt = this.debts[at] + count * COLLISION_DEBT
    this.debts[at] = debt < RUINOUS_DEBT ? debt : 0
    if (debt < RUINOUS_DEBT) return
    this.hasChanged = true
    if (++this.stages[at] === MOVED_SAMPLE) this.sampleEnds[at] = endOfDifference(key, other)
  }
}

function classOf(key: string): number {
  return Math.min(key.length, SHORTEST_LONG_KEY)
}

function endOfDifference(key: string, other: unknown): number {
  let end = key.length
  while (typeof other === 'string' && end > SAMPLE_LENGTH && key[end - 1] === other[end - 1]) end--
  return end
}
