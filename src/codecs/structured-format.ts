// The structured format: a version byte, then one value, which is a tag and what the tag calls for.
// A count is an unsigned LEB128 number; all else is little-endian. Stored data depends on these numbers.
// docs/internals/structured-format.md describes it.
//
// `v8.serialize` cannot serve: its format follows V8, so that Node 20 and 24 write an error's cause in
// different places, and the typed arrays that it reads are views of the input.

export const FIRST_VERSION = 1
/** Adds the tags from `withFields` on. It is written only where one of them is needed. */
export const VERSION = 2
/** Well inside the stack, so that what one process could write any other can read. */
export const MOST_DEPTH = 1000
/** V8 expands each `\p{…}` of a `RegExp` as it parses it, to as much as 12 KiB. */
const MOST_CLASSES = 1024
/** That memory is given back, but the time adds up over a value's patterns. */
const MOST_CLASSES_IN_ALL = 16 * MOST_CLASSES
/** A class of emoji sequences expands to about a megabyte. */
const CLASSES_PER_SEQUENCES = 64

/** What the tag `error` holds beside the name. */
export const ERROR_PROPERTIES = ['message', 'stack', 'cause']

/** Counts the Unicode classes of one value's patterns. V8 parses a pattern that is repeated only once. */
export class ClassCount {
  private total = 0
  private readonly counted = new Set<string>()

  /** Says how the pattern passes a limit, if it does. */
  add(source: string): string | undefined {
    if (this.counted.has(source)) return undefined
    let classes = 0
    for (const [, sequences] of source.matchAll(/\\p\{(RGI_|Basic_Emoji)?/gi)) {
      classes += sequences === undefined ? 1 : CLASSES_PER_SEQUENCES
      if (classes > MOST_CLASSES) return `a RegExp with more than ${MOST_CLASSES} Unicode classes`
    }
    if (this.total + classes > MOST_CLASSES_IN_ALL)
      return `patterns with more than ${MOST_CLASSES_IN_ALL} Unicode classes in all`
    this.total += classes
    if (classes > 0) this.counted.add(source)
    return undefined
  }
}

export const Tag = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  /** A count. */
  natural: 4,
  /** A float64. */
  number: 5,
  /** A string of decimal digits. */
  bigint: 6,
  /** A count of bytes, and the bytes. */
  utf8: 7,
  /** The same, for a string with a lone surrogate. */
  utf16: 8,
  /** The number of an earlier object, counted in the order of their tags. */
  reference: 9,
  /** A count, and as many names and values. */
  object: 10,
  /** A count, and as many values. */
  array: 11,
  /** For holes or named properties: the length, then as `object`. */
  irregularArray: 12,
  /** A count, and as many keys and values. */
  map: 13,
  /** A count, and as many values. */
  set: 14,
  /** A number. */
  date: 15,
  /** The source and the flags. */
  regExp: 16,
  /** The primitive. */
  boxed: 17,
  /** The name, then `message`, `stack` and any `cause`, as `object`. */
  error: 18,
  /** An index of `BINARY_KINDS`, a count of bytes, and the bytes. */
  binary: 19,
  /** An object with one of the tags `map` to `binary` or `typedError`, then its enumerable properties as `object`. */
  withFields: 20,
  /** The built-in class's name, the error's name, then the properties that are not enumerable, as `object`. */
  typedError: 21,
} as const

export const BINARY_KINDS = [
  'Buffer',
  'ArrayBuffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
] as const
