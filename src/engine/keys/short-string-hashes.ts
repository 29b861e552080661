/*
 * Reading a key's characters costs more than all the rest of a hit, and keys of one length tend to start
 * alike, as `user:1042` and `user:7731` do. So for each length this keeps the prefix that all keys so far
 * have had, and the hash after it, and a lookup reads only the characters that follow. A key with another
 * prefix gets a wrong hash that way, but it is not in the cache, so the lookup rightly misses. Before it is
 * added, it cuts the prefix back. That changes no other key's hash, which always stands for all characters.
 */
import { hashCharacters, mix } from '../../common/hash.js'

/** Up to this length, a full hash costs little more than a sample. */
export const LONGEST_SHORT_KEY = 12

/** In place of a prefix's length, until a key of that length comes. */
const UNSEEN = LONGEST_SHORT_KEY + 1

export class ShortStringHashes {
  private readonly seed: number
  /** For each length of key, its prefix's length and then its prefix's hash. */
  private readonly prefixes = new Int32Array((LONGEST_SHORT_KEY + 1) * 2).fill(UNSEEN)
  /** For each length of key, a row with the characters of the first. */
  private readonly characters = new Uint16Array((LONGEST_SHORT_KEY + 1) * LONGEST_SHORT_KEY)

  constructor(seed: number) {
    this.seed = seed
  }

  /** A key's hash, provided that it has been through `admit`. */
  hashOfKnown(key: string): number {
    const { prefixes } = this
    const at = key.length << 1
    return hashCharacters(prefixes[at + 1], key, prefixes[at], key.length, this.seed)
  }

  /** Gives the hash of a key that is to be added; `guess` is what `hashOfKnown` has just said. */
  admit(key: string, guess: number): number {
    const { characters } = this
    const row = key.length * LONGEST_SHORT_KEY
    const length = this.prefixes[key.length << 1]
    if (length === UNSEEN) return this.admitFirst(key)
    for (let at = 0; at < length; at++) {
      if (key.charCodeAt(at) !== characters[row + at]) return this.setPrefix(key, at)
    }
    return guess
  }

  private admitFirst(key: string): number {
    const row = key.length * LONGEST_SHORT_KEY
    for (let at = 0; at < key.length; at++) this.characters[row + at] = key.charCodeAt(at)
    return this.setPrefix(key, key.length)
  }

  /** Also gives the key's hash. */
  private setPrefix(key: string, length: number): number {
    const at = key.length << 1
    this.prefixes[at] = length
    this.prefixes[at + 1] = hashCharacters(mix(this.seed ^ key.length), key, 0, length, this.seed)
    return this.hashOfKnown(key)
  }
}
