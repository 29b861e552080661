/*
 * The sizes of V8's heap objects in bytes, on 64-bit Node, which does not compress pointers. They are
 * the same on Node 20 and 24 to within a word; `npm run bench -- memory-bound` checks them.
 */
import { ceilPowerOfTwo } from '../common/arrays.js'

const WORD = 8
const HEAP_NUMBER = 16
export const DATE = 96 + HEAP_NUMBER
export const ARRAY_BUFFER = 96
export const VIEW = 104
/** What a function, a proxy or a symbol takes itself. What it holds cannot be seen. */
export const OPAQUE = 56

const OBJECT_HEADER = 3 * WORD
/** The header of the block that holds an object's elements or table. */
const STORE_HEADER = 2 * WORD

export function stringBytes(length: number, bytesPerCharacter: number): number {
  // The empty string, and those of one Latin-1 character, come from a table.
  if (length * bytesPerCharacter <= 1) return 0
  return 2 * WORD + ((length * bytesPerCharacter + WORD - 1) & -WORD)
}

export function numberBytes(value: number): number {
  return (value | 0) === value ? 0 : HEAP_NUMBER
}

export function bigintBytes(value: bigint): number {
  return 2 * WORD + WORD * Math.ceil(value.toString(16).length / 16)
}

/** An object whose property names are kept in a shape that it shares with others. */
export function shapedObjectBytes(properties: number): number {
  // `{}` is made with room for four.
  return OBJECT_HEADER + WORD * (properties === 0 ? 4 : properties)
}

/** One that was made empty and then assigned to has up to four words more than a literal, and looks the same. */
export function plainObjectBytes(properties: number): number {
  return shapedObjectBytes(properties) + (properties === 0 || properties === 4 ? 0 : WORD)
}

/** Properties that an object or an array got later, each of which is a word in a store of their own. */
export function addedPropertiesBytes(properties: number): number {
  return WORD * properties
}

/** An object with an order of names all its own: a shape for each step of it, until V8 turns to a hash table. */
export function ownShapeBytes(properties: number): number {
  return properties < 20
    ? shapedObjectBytes(properties) + properties * 14 * WORD
    : dictionaryBytes(properties)
}

/**
 * The store for an object's integer keys: an array up to the largest, unless they are few for it. Keys that were
 * assigned in short steps keep their array.
 */
export function elementsBytes(count: number, largest: number, areStepped: boolean): number {
  const isArray = areStepped || count * 6 > largest || largest < Math.min(count * 18 + 18, 1024)
  return isArray
    ? STORE_HEADER + WORD * Math.ceil(largest * 1.25 + 17)
    : dictionaryBytes(count) - shapedObjectBytes(0)
}

/** An object that keeps its properties in a hash table of its own, three words to a place. */
export function dictionaryBytes(properties: number): number {
  return (
    shapedObjectBytes(0) + 7 * WORD + 3 * WORD * Math.max(ceilPowerOfTwo(properties + (properties >> 1)), 4)
  )
}

export function arrayBytes(length: number): number {
  return OBJECT_HEADER + WORD + (length === 0 ? 0 : STORE_HEADER + WORD * length)
}

/** A `Map` has three words an entry and a `Set` two, and each a bucket for every two entries. */
export function collectionBytes(size: number, wordsPerEntry: number): number {
  return OBJECT_HEADER + 6 * WORD + (wordsPerEntry + 0.5) * WORD * Math.max(ceilPowerOfTwo(size), 4)
}
