// Two bytes make an empty Map, which takes about 200. So long input is weighed before any of it is built, in one
// pass that allocates nothing. The weights are V8's sizes, rounded; the contents of strings and bytes are left
// out, as they are no larger than twice what is stored.
import { formatSize } from '../common/size.js'
import { ByteReader, checkOwnerOfFields, unreadable } from './byte-reader.js'
import { MOST_DEPTH, Tag } from './structured-format.js'

const FREE_BYTES = 64 * 2 ** 20
/** Records, rows and trees take 2 to 12. */
const BYTES_PER_STORED_BYTE = 16
export const MOST_BYTES = 2 ** 30
/** No byte weighs over 128, so shorter input cannot pass the limit. */
export const SHORTEST_WEIGHED = FREE_BYTES / 128

/** A value's place in its container, which may have room to spare. */
const PLACE = 10
/** V8 makes a hidden class, or a place in a hash table, for each run of property names that is new. */
const NEW_SHAPE = 100
const SHAPES = 2 ** 14
/** An object's first index gets a store of its own. */
const INDEXES = 150
/** Parsing a `BigInt` takes more than linear time, so that one of a million digits uses up the free bytes. */
const DIGITS_SQUARED_PER_BYTE = 2 ** 14

const WEIGHTS = new Uint8Array(256)
for (const [name, weight] of Object.entries({
  number: 16,
  bigint: 8,
  utf8: 16,
  utf16: 16,
  object: 54,
  array: 46,
  irregularArray: 200,
  map: 184,
  set: 152,
  date: 96,
  regExp: 150,
  boxed: 32,
  error: 250,
  binary: 200,
  withFields: 40,
  typedError: 250,
})) {
  WEIGHTS[Tag[name as keyof typeof Tag]] = weight
}

/** Says how the values from `start` on pass the limit on memory, if they do. Throws for some damaged bytes. */
export function excessOf(bytes: Buffer, start: number, freeBytes = FREE_BYTES): string | undefined {
  if (bytes.length < SHORTEST_WEIGHED) return undefined
  const limit = Math.min(freeBytes + BYTES_PER_STORED_BYTE * bytes.length, MOST_BYTES)
  if (new Scales(bytes.subarray(start), limit).fits()) return undefined
  const rule =
    limit === MOST_BYTES
      ? 'for any value'
      : `is ${formatSize(freeBytes)} plus ${BYTES_PER_STORED_BYTE} times the stored size`
  return `would take over ${formatSize(limit)} of memory (the limit ${rule})`
}

class Scales extends ByteReader {
  private readonly shapes = new Int32Array(SHAPES)

  constructor(
    buffer: Buffer,
    private left: number,
  ) {
    super(buffer)
  }

  fits(): boolean {
    while (this.at < this.buffer.length && this.left >= 0) this.value(0)
    return this.left >= 0
  }

  private value(depth: number): void {
    const tag = this.byte()
    this.left -= PLACE + WEIGHTS[tag]
    if (tag > Tag.typedError) throw unreadable(`they hold the unknown tag ${tag}`)
    if (tag > Tag.reference) this.object(tag, depth + 1)
    else if (tag === Tag.natural || tag === Tag.reference) this.count()
    else if (tag === Tag.number) this.skip(8)
    else if (tag === Tag.bigint) this.left -= this.string() ** 2 / DIGITS_SQUARED_PER_BYTE
    else if (tag === Tag.utf8 || tag === Tag.utf16) this.skip(this.count())
  }

  private object(tag: number, depth: number): void {
    if (depth > MOST_DEPTH) throw unreadable(`they nest more than ${MOST_DEPTH} deep`)
    if (tag === Tag.array || tag === Tag.set) this.values(this.count(), depth)
    else if (tag === Tag.map) this.values(2 * this.count(), depth)
    else if (tag === Tag.date || tag === Tag.boxed) this.values(1, depth)
    else if (tag === Tag.regExp) this.values(2, depth)
    else if (tag === Tag.binary) {
      this.byte()
      this.skip(this.count())
    } else {
      if (tag === Tag.irregularArray) this.count()
      else if (tag === Tag.withFields) this.ownerOfFields(depth)
      else if (tag !== Tag.object) this.values(tag === Tag.typedError ? 2 : 1, depth)
      if (this.left >= 0) this.properties(depth)
    }
  }

  private ownerOfFields(depth: number): void {
    const tag = checkOwnerOfFields(this.byte())
    this.left -= WEIGHTS[tag]
    this.object(tag, depth)
  }

  private values(count: number, depth: number): void {
    for (let rest = count; rest > 0 && this.left >= 0; rest--) this.value(depth)
  }

  private properties(depth: number): void {
    let shape = 1
    let hasIndex = false
    for (let rest = this.count(); rest > 0 && this.left >= 0; rest--) {
      const length = this.string()
      const start = this.at - length
      for (let at = start; at < this.at; at++) shape = Math.imul(shape ^ this.buffer[at], 0x01000193)
      shape = Math.imul(shape ^ (shape >>> 15), 0x85ebca6b)
      if (!(length > 0 && this.buffer[start] >= 0x30 && this.buffer[start] <= 0x39)) {
        if (this.shapes[(shape >>> 16) % SHAPES] !== shape) this.left -= NEW_SHAPE
        this.shapes[(shape >>> 16) % SHAPES] = shape
      } else {
        this.left -= hasIndex ? 2 * PLACE : INDEXES
        hasIndex = true
      }
      this.value(depth)
    }
  }

  /** Moves past a string, and gives its length in bytes. */
  private string(): number {
    this.byte()
    const length = this.count()
    this.skip(length)
    return length
  }
}
