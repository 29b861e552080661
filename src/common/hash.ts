import { loadOptional } from './optional.js'

// Odd multipliers with well-spread bits: the golden ratio, and Chris Wellons's "lowbias32" pair.
const GOLDEN = 0x9e3779b1 | 0
const MIX_A = 0x7feb352d
const MIX_B = 0x846ca68b | 0

export function randomSeed(): number {
  return (Math.random() * 2 ** 32) | 0
}

/** Scrambles 32 bits, one to one, so that each input bit moves about half of the output bits. */
export function mix(bits: number): number {
  let hash = Math.imul(bits ^ (bits >>> 16), MIX_A)
  hash = Math.imul(hash ^ (hash >>> 15), MIX_B)
  return hash ^ (hash >>> 16)
}

/**
 * Takes two UTF-16 units into a hash. The second is multiplied by the secret seed, so nobody can pick
 * a change in one pair that the next pair cancels, as is possible with MurmurHash under any seed.
 */
function absorb(hash: number, first: number, second: number, seed: number): number {
  const product = Math.imul(hash ^ first ^ Math.imul(second, seed | 1), GOLDEN)
  return product ^ (product >>> 15)
}

/** Hashes every character. */
export function hashString(text: string, seed: number): number {
  const length = text.length
  let hash = seed ^ Math.imul(length, GOLDEN)
  let at = length & 1
  if (at === 1) hash = absorb(hash, 0, text.charCodeAt(0), seed)
  for (; at < length; at += 2) hash = absorb(hash, text.charCodeAt(at), text.charCodeAt(at + 1), seed)
  return mix(hash)
}

/** Takes the characters from `start` to `end` into a hash one by one, so that it can be done in parts. */
export function hashCharacters(hash: number, text: string, start: number, end: number, seed: number): number {
  let next = hash
  for (let at = start; at < end; at++) next = absorb(next, 0, text.charCodeAt(at), seed)
  return next
}

/** A quick hash of 64 bits, for uses that collisions cannot harm. */
export function hashPair(first: number, second: number, seed: number): number {
  let hash = Math.imul(seed ^ first, GOLDEN)
  hash = Math.imul(hash ^ (hash >>> 15) ^ second, MIX_A)
  // The top byte of `second` has reached only the top byte, and a small table looks at the lowest.
  return hash ^ (hash >>> 16) ^ (hash >>> 24)
}

/** A call into the addon costs as much as hashing about this many characters in JavaScript. */
const SHORTEST_FOR_ADDON = 256

type StringHash = (text: string, seed: number) => number
let nativeHash: StringHash | undefined

/** Hashes every character, a long string's with xxHash. The addon loads on first use, and may be missing. */
export function hashLongString(text: string, seed: number): number {
  // The addon reads UTF-8, in which all lone surrogates are alike.
  if (text.length < SHORTEST_FOR_ADDON || !text.isWellFormed()) return hashString(text, seed)
  nativeHash ??= loadNativeHash()
  return nativeHash(text, seed)
}

function loadNativeHash(): StringHash {
  try {
    // Not xxh32, whose collisions can be crafted without knowing the seed.
    const { xxh64 } = loadOptional<typeof import('@node-rs/xxhash')>('@node-rs/xxhash', 'Hashing').xxh3
    return (text, seed) => Number(BigInt.asIntN(32, xxh64(text, BigInt(seed >>> 0) * 0xffff_fffbn)))
  } catch {
    return hashString
  }
}

const double = new Float64Array(1)
const doubleHalves = new Int32Array(double.buffer)

/** Hashes a number that is no 32-bit integer. Every NaN hashes alike, as they are one key. */
export function hashDouble(value: number, seed: number): number {
  if (Number.isNaN(value)) return mix(seed)
  double[0] = value
  return mix(mix(doubleHalves[0] ^ seed) ^ doubleHalves[1])
}
