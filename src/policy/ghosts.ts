import { ceilPowerOfTwo } from '../common/arrays.js'
import { LinkedLists } from '../common/linked-lists.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import { finish } from '../common/steps.js'

/** The number of a ghost's place, which is good until the ghosts next change. */
export type Ghost = Slot
export const NO_GHOST: Ghost = NO_SLOT

/**
 * What a policy remembers of evicted entries: their hashes and weights in numbered lists, oldest first,
 * and `notesEach` numbers of the policy's own for each. It has a fixed number of places, so however light
 * the entries are, a new ghost pushes an old one out rather than take more memory.
 */
export class Ghosts {
  /** The notes of a ghost start at `ghost * notesEach`. */
  readonly notes: Float64Array
  private readonly lists: LinkedLists
  private readonly totals: Float64Array
  private readonly hashes: Int32Array
  private readonly weights: Float32Array
  private readonly membership: Uint8Array
  private readonly buckets: Int32Array
  /** The next ghost in the same bucket, or the next free place. */
  private readonly chains: Int32Array
  private firstFree = NO_GHOST

  constructor(
    private readonly listCount: number,
    private readonly notesEach = 0,
    places = 1,
  ) {
    const length = places + 1
    this.lists = new LinkedLists(listCount)
    finish(this.lists.resize(length))
    this.totals = new Float64Array(listCount)
    this.notes = new Float64Array(length * notesEach)
    this.hashes = new Int32Array(length)
    this.weights = new Float32Array(length)
    this.membership = new Uint8Array(length)
    this.chains = new Int32Array(length)
    this.buckets = new Int32Array(ceilPowerOfTwo(places / 2))
    for (let place = places; place > 0; place--) this.free(place as Ghost)
  }

  get byteLength(): number {
    const { lists, notes, hashes, weights, membership, chains, buckets } = this
    const parts = [lists, notes, hashes, weights, membership, chains, buckets]
    return parts.reduce((sum, part) => sum + part.byteLength, 0)
  }

  /** A copy with that many places, which keeps the newest ghosts. */
  resized(places: number): Ghosts {
    const { listCount, notesEach } = this
    const copy = new Ghosts(listCount, notesEach, Math.max(Math.ceil(places), 1))
    for (let list = 0; list < listCount; list++) {
      for (let ghost = this.oldest(list); ghost !== NO_GHOST; ghost = this.lists.next(ghost)) {
        const added = copy.add(list, this.hashes[ghost], this.weights[ghost])
        for (let at = 0; at < notesEach; at++) {
          copy.notes[added * notesEach + at] = this.notes[ghost * notesEach + at]
        }
      }
    }
    return copy
  }

  find(hash: number): Ghost {
    let ghost = this.buckets[this.bucketOf(hash)]
    while (ghost !== NO_GHOST && this.hashes[ghost] !== hash) ghost = this.chains[ghost]
    return ghost as Ghost
  }

  oldest(list: number): Ghost {
    return this.lists.first(list)
  }

  listOf(ghost: Ghost): number {
    return this.membership[ghost]
  }

  weightOf(ghost: Ghost): number {
    return this.weights[ghost]
  }

  /** The total weight of a list. */
  weight(list: number): number {
    return this.totals[list]
  }

  add(list: number, hash: number, weight: number): Ghost {
    this.take(hash)
    for (let from = list; this.firstFree === NO_GHOST; from = (from + 1) % this.listCount) {
      if (this.oldest(from) !== NO_GHOST) this.remove(this.oldest(from))
    }
    const ghost = this.firstFree
    const bucket = this.bucketOf(hash)
    this.firstFree = this.chains[ghost] as Ghost
    this.chains[ghost] = this.buckets[bucket]
    this.buckets[bucket] = ghost
    this.hashes[ghost] = hash
    this.weights[ghost] = weight
    this.membership[ghost] = list
    this.totals[list] += this.weights[ghost]
    this.lists.append(list, ghost)
    return ghost
  }

  /** Forgets a hash, and tells whether it was remembered. */
  take(hash: number): boolean {
    const ghost = this.find(hash)
    if (ghost !== NO_GHOST) this.remove(ghost)
    return ghost !== NO_GHOST
  }

  remove(ghost: Ghost): void {
    const { buckets, chains } = this
    const bucket = this.bucketOf(this.hashes[ghost])
    if (buckets[bucket] === ghost) {
      buckets[bucket] = chains[ghost]
    } else {
      let before = buckets[bucket]
      while (chains[before] !== ghost) before = chains[before]
      chains[before] = chains[ghost]
    }
    const list = this.membership[ghost]
    this.lists.unlink(ghost)
    this.totals[list] = this.oldest(list) === NO_GHOST ? 0 : this.totals[list] - this.weights[ghost]
    this.free(ghost)
  }

  /** Forgets the oldest of a list until it weighs no more than `weight`. */
  trim(list: number, weight: number): void {
    while (this.totals[list] > weight && this.oldest(list) !== NO_GHOST) this.remove(this.oldest(list))
  }

  private bucketOf(hash: number): number {
    return hash & (this.buckets.length - 1)
  }

  private free(ghost: Ghost): void {
    this.chains[ghost] = this.firstFree
    this.firstFree = ghost
  }
}
