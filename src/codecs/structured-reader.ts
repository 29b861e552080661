import { asBuffer, ownedCopy } from './buffers.js'
import { bareError, indexIn, LONGEST_ARRAY, makeSparse, sparseArray } from './lean-objects.js'
import {
  BINARY_KINDS,
  hasTooManyClasses,
  MOST_CLASSES,
  MOST_DEPTH,
  Tag,
  VERSION,
} from './structured-format.js'

const ERROR_TYPES = new Map<string, ErrorConstructor>(
  [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [
    type.name,
    type as ErrorConstructor,
  ]),
)
const ERROR_PROPERTIES = ['message', 'stack', 'cause']
/** An object's indexes may stay in a flat store while none is above this many for each property so far. */
const SLOTS_PER_PROPERTY = 4
const LONGEST_KNOWN_NAME = 32
/** Recent property names by hash. V8 has interned these, so using one again costs no lookup and no copy. */
const knownNames = new Array<string>(1024).fill('')

export function readStructured(bytes: Uint8Array): unknown {
  return new Reader(asBuffer(bytes)).readAll()
}

class Reader {
  private at = 0
  private depth = 0
  private readonly seen: unknown[] = []

  constructor(private readonly buffer: Buffer) {}

  readAll(): unknown {
    const version = this.byte()
    if (version !== VERSION) throw unreadable(`their version is ${version}, not ${VERSION}`)
    const value = this.value()
    if (this.at !== this.buffer.length) throw unreadable('they go on after the value')
    return value
  }

  private value(): unknown {
    const tag = this.byte()
    switch (tag) {
      case Tag.undefined:
        return undefined
      case Tag.null:
        return null
      case Tag.false:
        return false
      case Tag.true:
        return true
      case Tag.natural:
        return this.count()
      case Tag.number:
        return this.buffer.readDoubleLE(this.skip(8))
      case Tag.bigint:
        return BigInt(this.string())
      case Tag.utf8:
      case Tag.utf16:
        return this.text(tag)
      case Tag.reference:
        return this.reference()
    }
    if (++this.depth > MOST_DEPTH) throw unreadable(`they nest more than ${MOST_DEPTH} deep`)
    const object = this.object(tag)
    this.depth--
    return object
  }

  private object(tag: number): unknown {
    switch (tag) {
      case Tag.object:
        return this.plainObject()
      case Tag.array: {
        const array = this.remember<unknown[]>([])
        for (let left = this.count(); left > 0; left--) array.push(this.value())
        return array
      }
      case Tag.irregularArray:
        return this.irregularArray()
      case Tag.map: {
        const map = this.remember(new Map())
        for (let left = this.count(); left > 0; left--) map.set(this.value(), this.value())
        return map
      }
      case Tag.set: {
        const set = this.remember(new Set())
        for (let left = this.count(); left > 0; left--) set.add(this.value())
        return set
      }
      case Tag.date:
        return this.remember(new Date(this.primitive() as number))
      case Tag.regExp:
        return this.remember(this.regExp())
      case Tag.boxed:
        return this.remember(Object(this.primitive()))
      case Tag.error:
        return this.error()
      case Tag.binary:
        return this.remember(this.binary())
      default:
        throw unreadable(`they hold the unknown tag ${tag}`)
    }
  }

  /** Converting an object in its place could take any amount of time and memory. */
  private primitive(): unknown {
    const value = this.value()
    if (typeof value === 'object' || value === undefined) throw unreadable('a primitive is missing')
    return value
  }

  private plainObject(): object {
    const object = this.remember({})
    let isSparse = false
    for (let read = 1, count = this.count(); read <= count; read++) {
      const name = this.name()
      if (!isSparse && indexIn(name) > read * SLOTS_PER_PROPERTY) {
        makeSparse(object)
        isSparse = true
      }
      assign(object, name, this.value())
    }
    return object
  }

  private irregularArray(): unknown[] {
    const length = this.count()
    if (length > LONGEST_ARRAY) throw unreadable('an array is too long')
    const array = this.remember(sparseArray(length))
    for (let left = this.count(); left > 0; left--) {
      const name = this.name()
      if (name === 'length' || indexIn(name) >= length) throw unreadable('an array has two lengths')
      assign(array, name, this.value())
    }
    return array
  }

  private regExp(): RegExp {
    const source = this.string()
    if (hasTooManyClasses(source)) throw unreadable(`a RegExp has more than ${MOST_CLASSES} Unicode classes`)
    return new RegExp(source, this.string())
  }

  private error(): Error {
    const name = this.string()
    const error = this.remember(bareError(ERROR_TYPES.get(name) ?? Error))
    if (error.name !== name) define(error, 'name', name, false)
    for (let left = this.count(); left > 0; left--) {
      const property = this.name()
      if (!ERROR_PROPERTIES.includes(property)) throw unreadable('an error has an unknown property')
      define(error, property, this.value(), false)
    }
    return error
  }

  private binary(): object {
    const kind = BINARY_KINDS[this.byte()]
    if (kind === undefined) throw unreadable('they hold an unknown kind of typed array')
    const bytes = this.buffer.subarray(this.skip(this.count()), this.at)
    if (kind === 'Buffer') return ownedCopy(bytes)
    const { buffer } = new Uint8Array(bytes)
    return kind === 'ArrayBuffer' ? buffer : new (globalThis[kind] as DataViewConstructor)(buffer)
  }

  private reference(): unknown {
    const object = this.seen[this.count()]
    if (object === undefined) throw unreadable('they refer to an object that they lack')
    return object
  }

  private remember<T>(object: T): T {
    this.seen.push(object)
    return object
  }

  private name(): string {
    const { buffer, at } = this
    const length = buffer[at + 1]
    if (buffer[at] !== Tag.utf8 || !(length <= LONGEST_KNOWN_NAME)) return this.string()
    const start = this.skip(2 + length) + 2
    let hash = 0
    for (let i = 0; i < length; i++) hash = (hash * 31 + buffer[start + i]) & (knownNames.length - 1)
    const known = knownNames[hash]
    let isSame = known.length === length
    for (let i = 0; isSame && i < length; i++) isSame = known.charCodeAt(i) === buffer[start + i]
    if (isSame) return known
    const name = buffer.toString('utf8', start, this.at)
    // Only in ASCII are the characters the bytes.
    if (Buffer.byteLength(name) === name.length) knownNames[hash] = name
    return name
  }

  private string(): string {
    const tag = this.byte()
    if (tag !== Tag.utf8 && tag !== Tag.utf16) throw unreadable('a string is missing')
    return this.text(tag)
  }

  private text(tag: number): string {
    return this.buffer.toString(tag === Tag.utf8 ? 'utf8' : 'utf16le', this.skip(this.count()), this.at)
  }

  private count(): number {
    let count = 0
    for (let scale = 1; scale <= 2 ** 28; scale *= 0x80) {
      const byte = this.byte()
      count += (byte & 0x7f) * scale
      if (byte < 0x80) return count
    }
    throw unreadable('a count is too long')
  }

  private byte(): number {
    return this.buffer[this.skip(1)]
  }

  /** Moves past some bytes, and gives where they start. */
  private skip(bytes: number): number {
    const start = this.at
    if (bytes > this.buffer.length - start) throw unreadable('they are cut short')
    this.at = start + bytes
    return start
  }
}

function assign(object: object, name: string, value: unknown): void {
  // Assigning this name would replace the prototype.
  if (name === '__proto__') define(object, name, value, true)
  else (object as Record<string, unknown>)[name] = value
}

function define(object: object, name: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, name, { value, enumerable, writable: true, configurable: true })
}

function unreadable(reason: string): Error {
  return new Error(`structuredCodec cannot read these bytes: ${reason}`)
}
