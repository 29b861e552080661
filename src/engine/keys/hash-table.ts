import { ceilPowerOfTwo, mapPages } from '../../common/arrays.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'
import type { Steps } from '../../common/steps.js'
import type { Slots } from '../storage/slots.js'

/** Probes stay short, and their branches predictable, in a table that is mostly empty. */
const SPARSE_PLACES_PER_SLOT = 4
/** Past half a megabyte, a sparse table costs more in cache misses and memory than it saves. */
const MOST_SPARSE_PLACES = 2 ** 17
const DENSE_PLACES_PER_SLOT = 1.6
const DISTANCE_SHIFT = 30
/** Stands for this distance or more, which the slot's hash then has to tell. That is a cache miss, but rare. */
const FAR = 3
const TAG_AND_SLOT_BITS = 2 ** DISTANCE_SHIFT - 1
const SLOTS_PER_STEP = 1024

/**
 * Finds a slot by its key's hash: open addressing with linear probing. A place holds the slot in its low
 * bits, then bits of the hash, so a probe rarely looks at a key that is not the one, and at the top how
 * far it is from its home. A removal closes its gap by that, so there are no tombstones and churn never
 * forces a rehash.
 */
export class HashTable {
  private places = new Int32Array(1)
  private mask = 0
  /** The table of another size that is being built. It follows each change to the slots that it has so far. */
  private successor: HashTable | undefined = undefined
  private copied = 0

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    private readonly isFrugal: boolean,
  ) {}

  get byteLength(): number {
    return this.places.byteLength + (this.successor?.byteLength ?? 0)
  }

  addedBytesFor(capacity: number): number {
    return this.placesFor(capacity) * Int32Array.BYTES_PER_ELEMENT - this.byteLength
  }

  private placesFor(capacity: number): number {
    const sparse = this.isFrugal ? 0 : Math.min(capacity * SPARSE_PLACES_PER_SLOT, MOST_SPARSE_PLACES)
    return ceilPowerOfTwo(Math.max(sparse, capacity * DENSE_PLACES_PER_SLOT))
  }

  // The three lookups differ only in the keys that reach them. V8 compiles a comparison for the types
  // that it has seen there, and one that has seen both strings and numbers is a call.

  findString(hash: number, key: string): Slot {
    const { places, mask } = this
    for (let at = hash & mask; ; at = (at + 1) & mask) {
      const place = places[at]
      if (place === 0) return NO_SLOT
      const slot = (place & mask) as Slot
      if (tagOf(place ^ hash, mask) === 0 && this.slots.keyAt(slot) === key) return slot
    }
  }

  findInteger(hash: number, key: number): Slot {
    const { places, mask } = this
    for (let at = hash & mask; ; at = (at + 1) & mask) {
      const place = places[at]
      if (place === 0) return NO_SLOT
      const slot = (place & mask) as Slot
      if (tagOf(place ^ hash, mask) === 0 && this.slots.keyAt(slot) === key) return slot
    }
  }

  findOther(hash: number, key: unknown): Slot {
    const { places, mask } = this
    for (let at = hash & mask; places[at] !== 0; at = (at + 1) & mask) {
      const slot = (places[at] & mask) as Slot
      if (this.slots.hashOf(slot) === hash && Object.is(this.slots.keyAt(slot), key)) return slot
    }
    return NO_SLOT
  }

  /** Reads a hash's home, to have it in the processor's cache. The caller must use the result. */
  touch(hash: number): number {
    return this.places[hash & this.mask]
  }

  add(hash: number, slot: Slot): void {
    const { places, mask } = this
    let at = hash & mask
    while (places[at] !== 0) at = (at + 1) & mask
    places[at] = withDistance(tagOf(hash, mask) | slot, (at - hash) & mask)
    if (this.successor !== undefined && slot <= this.copied) this.successor.add(hash, slot)
  }

  remove(hash: number, slot: Slot): void {
    const { places, mask } = this
    let gap = hash & mask
    while ((places[gap] & mask) !== slot) gap = (gap + 1) & mask
    for (let at = (gap + 1) & mask; places[at] !== 0; at = (at + 1) & mask) {
      const place = places[at]
      let distance = place >>> DISTANCE_SHIFT
      if (distance === FAR) distance = (at - this.slots.hashOf((place & mask) as Slot)) & mask
      const distanceInGap = distance - ((at - gap) & mask)
      if (distanceInGap >= 0) {
        places[gap] = withDistance(place, distanceInGap)
        gap = at
      }
    }
    places[gap] = 0
    if (this.successor !== undefined && slot <= this.copied) this.successor.remove(hash, slot)
  }

  /** Moves an entry to a free slot. */
  relocate(slot: Slot): void {
    const hash = this.slots.hashOf(slot)
    this.remove(hash, slot)
    this.add(hash, this.slots.relocate(slot))
  }

  /** Fits the table to a number of slots, in steps between which it can be used. */
  *fitTo(capacity: number): Steps {
    const { slots } = this
    const size = this.placesFor(capacity)
    this.successor = undefined
    if (size === this.places.length) return
    const successor = new HashTable(slots, this.isFrugal)
    successor.places = new Int32Array(size)
    successor.mask = (size - 1) | 0
    this.successor = successor
    this.copied = 0
    slots.layoutChanges++
    yield* mapPages(successor.places)
    while (this.copied < slots.capacity) {
      this.copyUpTo(Math.min(this.copied + SLOTS_PER_STEP, slots.capacity), successor)
      if (this.copied < slots.capacity) yield
    }
    this.places = successor.places
    this.mask = successor.mask
    this.successor = undefined
    slots.layoutChanges++
  }

  private copyUpTo(last: number, successor: HashTable): void {
    const { slots } = this
    for (let slot = (this.copied + 1) as Slot; slot <= last; slot++) {
      if (slots.isUsed(slot)) successor.add(slots.hashOf(slot), slot)
    }
    this.copied = last
  }
}

/** The bits of a hash that a place keeps: those that did not choose its home. */
function tagOf(hash: number, mask: number): number {
  return hash & ~mask & TAG_AND_SLOT_BITS
}

function withDistance(place: number, distance: number): number {
  return (Math.min(distance, FAR) << DISTANCE_SHIFT) | (place & TAG_AND_SLOT_BITS)
}
