/*
 * Finds the slot of a key of any type; keys compare as in a `Map`. A key's hash stands for all of the key,
 * under a random seed, and never changes. So the worst lookup reads its key once and probes a few places.
 *
 * Short strings of one length tend to start alike, as `user:1042` and `user:7731` do. For each length the
 * index keeps the prefix that all keys so far have had, and the hash after it, and a lookup reads only the
 * characters that follow. A key with another prefix gets a wrong hash that way, but it is not in the cache,
 * so the lookup rightly misses. Before it is added it cuts the prefix back, which changes no key's hash.
 */
import { hashCharacters, hashDouble, hashLongString, mix, randomSeed } from '../../common/hash.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'
import type { Slots } from '../storage/slots.js'
import { HashTable } from './hash-table.js'
import { IdentityHashes, isIdentityKey } from './identity-hashes.js'
import { StringHints } from './string-hints.js'

/** Up to this length, a hash costs little more than a hint. */
const LONGEST_SHORT_KEY = 12
/** In place of a prefix's length, until a key of that length comes. */
const UNSEEN = LONGEST_SHORT_KEY + 1

export class KeyIndex {
  /** After a `findForWrite` that found nothing: the key's hash, which `add` needs next. */
  lastHash = 0
  readonly table: HashTable
  /** Hints at the slots of the longer strings that are being read. */
  readonly hotStrings: StringHints
  identities: IdentityHashes | undefined = undefined
  private readonly seed = randomSeed()
  /** For each length of short key, its prefix's length and then its prefix's hash. */
  private readonly prefixes = new Int32Array((LONGEST_SHORT_KEY + 1) * 2).fill(UNSEEN)
  /** For each such length, a row with its prefix's characters. */
  private readonly characters = new Uint16Array((LONGEST_SHORT_KEY + 1) * LONGEST_SHORT_KEY)
  /** The string that `lastHash` belongs to, while it is known to be absent: its insert need not hash again. */
  private missedKey: string | undefined = undefined

  /** With `isFrugal`, little memory is spent on speed. */
  constructor(
    private readonly slots: Slots<unknown, unknown>,
    isFrugal: boolean,
  ) {
    this.table = new HashTable(slots, isFrugal)
    this.hotStrings = new StringHints(slots, this.seed, isFrugal ? 1 : 4)
  }

  find(key: unknown): Slot {
    if (typeof key === 'string') {
      if (key.length > LONGEST_SHORT_KEY) return this.hotStrings.find(key) || this.findLongString(key)
      const hash = this.hashOfShort(key)
      return this.table.findString(hash, key) || this.rememberMiss(key, hash)
    }
    if (isInteger(key)) return this.table.findInteger(mix(key ^ this.seed), key)
    return this.table.findOther(this.hashOfOther(key), key)
  }

  /** As `find`, for a key that may just have missed. */
  findAgain(key: unknown): Slot {
    return this.missedKey !== undefined && key === this.missedKey ? NO_SLOT : this.find(key)
  }

  /** As `find`, and leaves the hash of an absent key in `lastHash`. */
  findForWrite(key: unknown): Slot {
    if (typeof key === 'string') {
      const slot = this.findAgain(key)
      if (slot !== NO_SLOT) return slot
      if (key.length <= LONGEST_SHORT_KEY) this.fitPrefixTo(key)
      else this.hotStrings.start()
      return NO_SLOT
    }
    this.missedKey = undefined
    if (isInteger(key)) {
      this.lastHash = mix(key ^ this.seed)
      return this.table.findInteger(this.lastHash, key)
    }
    this.lastHash = this.hashOfOther(key)
    return this.table.findOther(this.lastHash, key)
  }

  add(key: unknown, hash: number, slot: Slot): void {
    this.missedKey = undefined
    this.table.add(hash, slot)
    if (this.identities !== undefined && isIdentityKey(key)) this.identities.onAdd(key, hash)
  }

  remove(slot: Slot): void {
    this.table.remove(this.slots.hashOf(slot), slot)
    this.identities?.onRemove(this.slots.keyAt(slot))
  }

  private hashOfShort(key: string): number {
    const at = key.length << 1
    return hashCharacters(this.prefixes[at + 1], key, this.prefixes[at], key.length, this.seed)
  }

  /** Cuts the prefix back to what a new key has of it, and corrects `lastHash`. */
  private fitPrefixTo(key: string): void {
    const { characters, prefixes } = this
    const row = key.length * LONGEST_SHORT_KEY
    const length = prefixes[key.length << 1]
    let shared = 0
    if (length === UNSEEN)
      for (; shared < key.length; shared++) characters[row + shared] = key.charCodeAt(shared)
    else while (shared < length && characters[row + shared] === key.charCodeAt(shared)) shared++
    if (shared === length) return
    prefixes[key.length << 1] = shared
    prefixes[(key.length << 1) + 1] = hashCharacters(mix(this.seed ^ key.length), key, 0, shared, this.seed)
    this.lastHash = this.hashOfShort(key)
  }

  private findLongString(key: string): Slot {
    const hash = hashLongString(key, this.seed)
    const slot = this.table.findString(hash, key)
    if (slot === NO_SLOT) return this.rememberMiss(key, hash)
    this.hotStrings.remember(key, slot)
    return slot
  }

  private rememberMiss(key: string, hash: number): Slot {
    this.lastHash = hash
    this.missedKey = key
    return NO_SLOT
  }

  private hashOfOther(key: unknown): number {
    if (typeof key === 'number') return hashDouble(key, this.seed)
    if (!isIdentityKey(key))
      return hashLongString(typeof key === 'bigint' ? key.toString(16) : String(key), ~this.seed)
    this.identities ??= new IdentityHashes()
    return this.identities.hashOf(key)
  }
}

function isInteger(key: unknown): key is number {
  return typeof key === 'number' && (key | 0) === key
}
