import { resized } from '../common/arrays.js'
import { hashString } from '../common/hash.js'
import { TraceError } from './errors.js'

/** A sequence of accesses, in memory that worker threads share. */
export interface Trace {
  /** Each access's key, numbered from 0 in order of first use. */
  readonly keys: Uint32Array
  /** Each access's weight, if the trace has any. */
  readonly weights: Uint32Array | Float64Array | undefined
  /** What a miss on each access costs, in milliseconds, if the trace says. */
  readonly costs: Float32Array | undefined
  readonly keyCount: number
  /** The capacity that would hold every key, each at its largest weight. */
  readonly footprint: number
}

const MOST_ACCESSES = 1_000_000_000
const MOST_KEYS = 2 ** 28
const BLOCK_LENGTH = 2 ** 16
// Any two seeds do; fixed ones make runs repeatable.
const LOW_SEED = 0x3c6ef372
const HIGH_SEED = 0x510e527f

/** Numbers keys by a 64-bit hash, so that memory does not depend on their length. */
class KeyNumbers {
  count = 0
  /** The two halves of each key's hash. */
  private hashes = new Int32Array(1024)
  /** Open addressing; a place holds a key's number plus 1. */
  private places = new Int32Array(1024)

  numberOf(key: string): number {
    const low = hashString(key, LOW_SEED)
    const high = hashString(key, HIGH_SEED)
    const place = this.placeOf(low, high)
    if (this.places[place] !== 0) return this.places[place] - 1
    this.hashes[this.count * 2] = low
    this.hashes[this.count * 2 + 1] = high
    this.places[place] = ++this.count
    if (this.count * 2 === this.places.length) this.grow()
    return this.count - 1
  }

  private placeOf(low: number, high: number): number {
    const { hashes, places } = this
    for (let place = low & (places.length - 1); ; place = (place + 1) & (places.length - 1)) {
      const at = (places[place] - 1) * 2
      if (at < 0 || (hashes[at] === low && hashes[at + 1] === high)) return place
    }
  }

  private grow(): void {
    if (this.count >= MOST_KEYS)
      throw new TraceError(`it has ${MOST_KEYS} distinct keys or more; replay a part of it`)
    this.hashes = resized(this.hashes, this.hashes.length * 2)
    this.places = new Int32Array(this.places.length * 2)
    for (let key = 0; key < this.count; key++) {
      this.places[this.placeOf(this.hashes[key * 2], this.hashes[key * 2 + 1])] = key + 1
    }
  }
}

/** A list that grows without copying, at 4 bytes a number until one needs 8. */
class NumberList {
  length = 0
  private readonly blocks: (Uint32Array | Float64Array)[] = []

  push(value: number): void {
    const blocks = this.blocks
    const at = this.length++ % BLOCK_LENGTH
    if (at === 0) blocks.push(new Uint32Array(BLOCK_LENGTH))
    const last = blocks.length - 1
    if (value >>> 0 !== value && blocks[last] instanceof Uint32Array)
      blocks[last] = new Float64Array(blocks[last])
    blocks[last][at] = value
  }

  toShared(): Uint32Array | Float64Array {
    const shared = this.blocks.some((block) => block instanceof Float64Array)
      ? new Float64Array(new SharedArrayBuffer(this.length * 8))
      : new Uint32Array(new SharedArrayBuffer(this.length * 4))
    for (const [index, block] of this.blocks.entries()) {
      shared.set(block.subarray(0, this.length - index * BLOCK_LENGTH), index * BLOCK_LENGTH)
    }
    return shared
  }
}

/** Stands for the weight of a response without a body, which says nothing about its object's size. */
export const UNKNOWN_WEIGHT = -1

/** Stands for the cost of an access that loaded nothing. */
export const UNKNOWN_COST = Number.NaN

/** Collects accesses. Either all have a weight, or none has. Where some weights are unknown, none is 0. */
export class TraceBuilder {
  private readonly numbers = new KeyNumbers()
  private readonly keys = new NumberList()
  private readonly weights = new NumberList()
  private readonly costs = new NumberList()
  private largestWeights = new Float64Array(1024)
  private hasUnknownWeights = false
  /** How many accesses have a weight of 0. */
  protected weightless = 0

  add(key: string, weight: number | undefined, cost?: number): void {
    if (this.keys.length === MOST_ACCESSES)
      throw new TraceError(`it has over ${MOST_ACCESSES} accesses; replay a part of it`)
    const number = this.numbers.numberOf(key)
    this.keys.push(number)
    if (cost !== undefined) this.costs.push(cost)
    if (weight === undefined) return
    if (number === this.largestWeights.length) this.largestWeights = resized(this.largestWeights, number * 2)
    if (weight === 0) this.weightless++
    if (weight === UNKNOWN_WEIGHT) this.hasUnknownWeights = true
    this.largestWeights[number] = Math.max(
      this.largestWeights[number],
      weight === UNKNOWN_WEIGHT ? 1 : weight,
    )
    this.weights.push(Math.max(weight, 0))
  }

  build(): Trace {
    const isWeighted = this.weights.length > 0
    const keys = this.keys.toShared() as Uint32Array
    const weights = isWeighted ? this.weights.toShared() : undefined
    if (weights !== undefined && this.hasUnknownWeights) {
      // Only now, as a key's size may first show after the access that puts it in the cache.
      for (let at = 0; at < keys.length; at++) weights[at] ||= this.largestWeights[keys[at]]
    }
    return {
      keys,
      weights,
      costs:
        this.costs.length === 0 ? undefined : filledCosts(this.costs.toShared(), keys, this.numbers.count),
      keyCount: this.numbers.count,
      footprint: isWeighted ? this.largestWeights.reduce((sum, weight) => sum + weight) : this.numbers.count,
    }
  }
}

/** An access without a cost gets its key's latest, or else its key's first, or else the mean of all. */
function filledCosts(given: ArrayLike<number>, keys: Uint32Array, keyCount: number): Float32Array {
  const latest = new Float32Array(keyCount).fill(UNKNOWN_COST)
  let sum = 0
  let known = 0
  for (let at = keys.length - 1; at >= 0; at--) {
    if (Number.isNaN(given[at])) continue
    latest[keys[at]] = given[at]
    sum += given[at]
    known++
  }
  if (known === 0)
    throw new TraceError(
      'none of its accesses has a cost; --cost picks another field, and --cost none ignores costs',
    )
  const costs = new Float32Array(new SharedArrayBuffer(keys.length * Float32Array.BYTES_PER_ELEMENT))
  for (let at = 0; at < keys.length; at++) {
    if (!Number.isNaN(given[at])) latest[keys[at]] = given[at]
    costs[at] = Number.isNaN(latest[keys[at]]) ? sum / known : latest[keys[at]]
  }
  return costs
}
