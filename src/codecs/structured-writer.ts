import { types } from 'node:util'
import { describe } from '../common/errors.js'
import { ownedCopy } from './buffers.js'
import {
  BINARY_KINDS,
  hasTooManyClasses,
  MOST_CLASSES,
  MOST_DEPTH,
  Tag,
  VERSION,
} from './structured-format.js'

const SCRATCH_BYTES = 16 * 1024
const LONGEST_COUNT = 5
/** Up to here a loop is quicker than a call into Node. */
const SHORT_STRING = 48

/** Absent while in use, since a getter of the value may encode another. */
let scratch: Buffer | undefined

export function writeStructured(value: unknown): Uint8Array {
  const buffer = scratch ?? Buffer.allocUnsafeSlow(SCRATCH_BYTES)
  scratch = undefined
  try {
    return new Writer(buffer).writeAll(value)
  } finally {
    scratch = buffer
  }
}

class Writer {
  private at = 0
  private depth = 0
  private readonly seen = new Map<object, number>()

  constructor(private buffer: Buffer) {}

  writeAll(value: unknown): Uint8Array {
    this.byte(VERSION)
    this.value(value)
    return ownedCopy(this.buffer.subarray(0, this.at))
  }

  private value(value: unknown): void {
    if (typeof value === 'string') this.string(value)
    else if (typeof value === 'number') this.number(value)
    else if (typeof value === 'boolean') this.byte(value ? Tag.true : Tag.false)
    else if (value === null) this.byte(Tag.null)
    else if (value === undefined) this.byte(Tag.undefined)
    else if (typeof value === 'object') this.objectOrReference(value)
    else if (typeof value === 'bigint') this.tagged(Tag.bigint, String(value))
    else throw cannotKeep(describe(value))
  }

  private objectOrReference(object: object): void {
    const number = this.seen.get(object)
    if (number !== undefined) {
      this.counted(Tag.reference, number)
      return
    }
    this.seen.set(object, this.seen.size)
    if (++this.depth > MOST_DEPTH) throw cannotKeep(`a value nested more than ${MOST_DEPTH} deep`)
    if (Array.isArray(object)) this.array(object)
    else if (Object.getPrototypeOf(object) === Object.prototype) this.properties(Tag.object, object)
    else this.instance(object)
    this.depth--
  }

  private array(array: unknown[]): void {
    const items = Object.values(array)
    if (items.length === array.length && !hasHoles(array)) {
      this.items(Tag.array, items.length, items)
    } else {
      this.counted(Tag.irregularArray, array.length)
      this.properties(undefined, array)
    }
  }

  private instance(object: object): void {
    if (types.isDate(object)) this.tagged(Tag.date, object.getTime())
    else if (ArrayBuffer.isView(object) || types.isArrayBuffer(object)) this.binary(object)
    else if (types.isMap(object)) this.items(Tag.map, object.size, [...object].flat())
    else if (types.isSet(object)) this.items(Tag.set, object.size, [...object])
    else if (types.isRegExp(object)) this.regExp(object)
    else if (types.isBoxedPrimitive(object)) this.tagged(Tag.boxed, object.valueOf())
    else if (types.isNativeError(object) || object instanceof Error) this.error(object)
    else if (hidesItsState(object)) throw cannotKeep(`an instance of ${kindOf(object)}`)
    else this.properties(Tag.object, object)
  }

  private regExp({ source, flags }: RegExp): void {
    if (hasTooManyClasses(source)) throw cannotKeep(`a RegExp with more than ${MOST_CLASSES} Unicode classes`)
    this.tagged(Tag.regExp, source)
    this.string(flags)
  }

  private error(error: Error): void {
    const kept = { message: error.message, stack: error.stack }
    this.tagged(Tag.error, String(error.name))
    this.properties(undefined, Object.hasOwn(error, 'cause') ? { ...kept, cause: error.cause } : kept)
  }

  private binary(binary: ArrayBufferView | ArrayBuffer): void {
    const kind = Buffer.isBuffer(binary) ? 'Buffer' : kindOf(binary)
    const index = (BINARY_KINDS as readonly string[]).indexOf(kind)
    if (index < 0) throw cannotKeep(`a ${kind}, which Node 20 lacks`)
    const bytes = ArrayBuffer.isView(binary)
      ? new Uint8Array(binary.buffer, binary.byteOffset, binary.byteLength)
      : new Uint8Array(binary)
    this.byte(Tag.binary)
    this.counted(index, bytes.length)
    this.reserve(bytes.length)
    this.buffer.set(bytes, this.at)
    this.at += bytes.length
  }

  private properties(tag: number | undefined, object: object): void {
    const names = Object.keys(object)
    if (tag !== undefined) this.byte(tag)
    this.count(names.length)
    for (const name of names) {
      this.string(name)
      this.value((object as Record<string, unknown>)[name])
    }
  }

  private items(tag: number, count: number, items: unknown[]): void {
    this.counted(tag, count)
    for (const item of items) this.value(item)
  }

  private number(number: number): void {
    if (Object.is(number >>> 0, number)) {
      this.counted(Tag.natural, number)
      return
    }
    this.byte(Tag.number)
    this.reserve(8)
    this.at = this.buffer.writeDoubleLE(number, this.at)
  }

  private string(text: string): void {
    if (text.length <= SHORT_STRING && this.tryAscii(text)) return
    const encoding = text.isWellFormed() ? 'utf8' : 'utf16le'
    const length = Buffer.byteLength(text, encoding)
    this.counted(encoding === 'utf8' ? Tag.utf8 : Tag.utf16, length)
    this.reserve(length)
    this.at += this.buffer.write(text, this.at, length, encoding)
  }

  private tryAscii(text: string): boolean {
    this.reserve(2 + text.length)
    const buffer = this.buffer
    let at = this.at
    buffer[at++] = Tag.utf8
    buffer[at++] = text.length
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i)
      if (code > 0x7f) return false
      buffer[at++] = code
    }
    this.at = at
    return true
  }

  private tagged(tag: number, value: unknown): void {
    this.byte(tag)
    this.value(value)
  }

  private counted(tag: number, count: number): void {
    this.byte(tag)
    this.count(count)
  }

  private count(count: number): void {
    this.reserve(LONGEST_COUNT)
    let rest = count
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.buffer[this.at++] = (rest & 0x7f) | 0x80
    this.buffer[this.at++] = rest
  }

  private byte(byte: number): void {
    this.reserve(1)
    this.buffer[this.at++] = byte
  }

  private reserve(bytes: number): void {
    if (this.at + bytes <= this.buffer.length) return
    const larger = Buffer.allocUnsafeSlow(Math.max(this.buffer.length * 2, this.at + bytes + SCRATCH_BYTES))
    this.buffer.copy(larger, 0, 0, this.at)
    this.buffer = larger
  }
}

function hasHoles(array: unknown[]): boolean {
  return array.includes(undefined) && array.findIndex((_, index) => !(index in array)) >= 0
}

/** A `Promise`, `WeakMap`, `URL`, `Blob` or the like, which would come back as an empty object. */
function hidesItsState(object: object): boolean {
  return Symbol.toStringTag in object && Object.keys(object).length === 0
}

function kindOf(object: object): string {
  return String((object as { [Symbol.toStringTag]: unknown })[Symbol.toStringTag])
}

function cannotKeep(what: string): TypeError {
  return new TypeError(
    `structuredCodec cannot keep ${what}; it takes primitives but symbols, objects, arrays, ` +
      'Date, RegExp, Map, Set, errors and bytes',
  )
}
