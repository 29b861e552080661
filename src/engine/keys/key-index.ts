import { hashDouble, hashString, mix, randomSeed } from '../../common/hash.js'
import { outOfLine } from '../../common/out-of-line.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'
import type { Slots } from '../storage/slots.js'
import { HashTable } from './hash-table.js'
import { HotStrings } from './hot-strings.js'
import { IdentityHashes, isIdentityKey } from './identity-hashes.js'
import { LongStringHashes } from './long-string-hashes.js'
import { LONGEST_SHORT_KEY, ShortStringHashes } from './short-string-hashes.js'

/** Finds the slot of a key of any type. Keys compare as in a `Map`. */
export class KeyIndex {
  /** After a `findForWrite` that found nothing: the key's hash, which `add` needs next. */
  lastHash = 0
  readonly hotStrings: HotStrings
  private readonly slots: Slots<unknown, unknown>
  private readonly table: HashTable
  private readonly seed = randomSeed()
  private readonly shortStrings = new ShortStringHashes(this.seed)
  private readonly longStrings = new LongStringHashes(this.seed)
  private identities: IdentityHashes | undefined = undefined
  /** The string that `lastHash` belongs to, while it is known to be absent: its insert need not hash again. */
  private missedKey: string | undefined = undefined

  /** With `isFrugal`, no memory is spent on speed. */
  constructor(slots: Slots<unknown, unknown>, isFrugal: boolean) {
    this.slots = slots
    this.hotStrings = slots.attach(new HotStrings(slots, isFrugal))
    this.table = new HashTable(slots, isFrugal)
  }

  get byteLength(): number {
    return this.table.byteLength
  }

  get identityBytes(): number {
    return this.identities?.bytesWith(0) ?? 0
  }

  /** What one more key that compares by identity would add. */
  get identityGrowth(): number {
    return this.identities === undefined ? 0 : this.identities.bytesWith(1) - this.identities.bytesWith(0)
  }

  addedBytesFor(capacity: number): number {
    return this.table.placesFor(capacity) * Int32Array.BYTES_PER_ELEMENT - this.table.byteLength
  }

  find(key: unknown): Slot {
    if (typeof key === 'string')
      return key.length <= LONGEST_SHORT_KEY ? this.findShortString(key) : findLongString(this, key)
    if (typeof key === 'number' && (key | 0) === key) return this.table.findInteger(mix(key ^ this.seed), key)
    return this.table.findOther(this.hashOfOther(key), key)
  }

  /** As `find`, and leaves the hash of an absent key in `lastHash`. */
  findForWrite(key: unknown): Slot {
    if (typeof key === 'string') {
      const slot = this.missedKey !== undefined && key === this.missedKey ? NO_SLOT : this.find(key)
      if (slot === NO_SLOT && key.length <= LONGEST_SHORT_KEY)
        this.lastHash = this.shortStrings.admit(key, this.lastHash)
      return slot
    }
    this.missedKey = undefined
    if (typeof key === 'number' && (key | 0) === key) {
      this.lastHash = mix(key ^ this.seed)
      return this.table.findInteger(this.lastHash, key)
    }
    this.lastHash = this.hashOfOther(key)
    return this.table.findOther(this.lastHash, key)
  }

  add(key: unknown, hash: number, slot: Slot): void {
    this.missedKey = undefined
    const collisions = this.table.add(hash, slot)
    if (typeof key === 'string') {
      if (key.length <= LONGEST_SHORT_KEY) return
      if (collisions === 0) this.longStrings.onCleanAdd(key)
      else this.longStrings.onCollision(key, this.slots.keyAt(this.table.collider), collisions)
    } else if (this.identities !== undefined && isIdentityKey(key)) {
      this.identities.onAdd(key, hash)
    }
  }

  remove(slot: Slot): void {
    this.table.remove(this.slots.hashOf(slot), slot)
    this.hotStrings.remove(slot)
    this.identities?.onRemove(this.slots.keyAt(slot))
  }

  touch(hash: number): number {
    return this.table.touch(hash)
  }

  /** Moves an entry to a free slot. */
  relocate(slot: Slot): void {
    const hash = this.slots.hashOf(slot)
    this.table.remove(hash, slot)
    this.table.add(hash, this.slots.relocate(slot))
  }

  fitTo(capacity: number): Generator<void> {
    return this.table.fitTo(capacity)
  }

  private findShortString(key: string): Slot {
    const hash = this.shortStrings.hashOfKnown(key)
    return this.table.findString(hash, key) || this.rememberMiss(key, hash)
  }

  /** Public only for `outOfLine`; call `find`. */
  findLongString(key: string): Slot {
    const hash = this.longStrings.hashOf(key)
    let slot = this.table.findString(hash, key)
    if (slot === NO_SLOT && this.longStrings.hasChanged) slot = this.findUnderFormerHash(key, hash)
    this.hotStrings.onLookup(key, slot)
    return slot || this.rememberMiss(key, hash)
  }

  private rememberMiss(key: string, hash: number): Slot {
    this.lastHash = hash
    this.missedKey = key
    return NO_SLOT
  }

  /** Finds a key that was added before its length's way of hashing changed, and gives it its present hash. */
  private findUnderFormerHash(key: string, hash: number): Slot {
    for (let stage = this.longStrings.stageOf(key) - 1; stage >= 0; stage--) {
      const slot = this.table.findString(this.longStrings.hashAtStage(key, stage), key)
      if (slot === NO_SLOT) continue
      this.table.remove(this.slots.hashOf(slot), slot)
      this.slots.setHash(slot, hash)
      this.table.add(hash, slot)
      return slot
    }
    return NO_SLOT
  }

  private hashOfOther(key: unknown): number {
    if (typeof key === 'number') return hashDouble(key, this.seed)
    if (!isIdentityKey(key))
      return hashString(typeof key === 'bigint' ? key.toString(16) : String(key), ~this.seed)
    this.identities ??= new IdentityHashes()
    return this.identities.hashOf(key)
  }
}

const findLongString = outOfLine(KeyIndex.prototype.findLongString)
