import { asBuffer, ownedCopy } from './buffers.js'
import { ByteReader, checkOwnerOfFields, unreadable } from './byte-reader.js'
import { bareError, indexIn, LONGEST_ARRAY, makeSparse, sparseArray } from './lean-objects.js'
import {
  BINARY_KINDS,
  ClassCount,
  ERROR_PROPERTIES,
  FIRST_VERSION,
  MOST_DEPTH,
  Tag,
  VERSION,
} from './structured-format.js'
import { excessOf } from './structured-growth.js'

/** V8 gives an array this many places at its first `push`. */
const FIRST_GROWTH = 17
/** An object's indexes may stay in a flat store while none is above this many for each property so far. */
const SLOTS_PER_PROPERTY = 4
const HAS_FIELDS = ['AggregateError', 'DOMException']
const LONGEST_KNOWN_NAME = 32
/** Recent property names by hash. V8 has interned these, so using one again costs no lookup and no copy. */
const knownNames = new Array<string>(1024).fill('')

/** `freeBytes` is the memory that the value may take however short its bytes are. */
export function readStructured(bytes: Uint8Array, freeBytes?: number): unknown {
  return new Reader(asBuffer(bytes)).readAll(freeBytes)
}

class Reader extends ByteReader {
  private depth = 0
  private readonly seen: unknown[] = []
  private classes: ClassCount | undefined = undefined
  /** The oldest version that has all the tags so far. */
  private version = FIRST_VERSION

  readAll(freeBytes: number | undefined): unknown {
    const version = this.byte()
    if (version < FIRST_VERSION || version > VERSION)
      throw unreadable(`their version is ${version}, and this release reads ${FIRST_VERSION} to ${VERSION}`)
    const excess = excessOf(this.buffer, this.at, freeBytes)
    if (excess !== undefined) throw unreadable(`their value ${excess}`)
    const value = this.value()
    if (this.at !== this.buffer.length) throw unreadable('they go on after the value')
    if (version !== this.version)
      throw unreadable(`their version is ${version}, but their tags are those of version ${this.version}`)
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
      case Tag.array:
        return this.array()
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
      case Tag.typedError:
        return this.error(tag)
      case Tag.withFields:
        return this.withFields()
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
    return this.properties(this.remember({}), assign)
  }

  private properties<T extends object>(object: T, put: typeof assign): T {
    let isSparse = false
    for (let read = 1, count = this.count(); read <= count; read++) {
      const name = this.name()
      if (!isSparse && indexIn(name) > read * SLOTS_PER_PROPERTY) {
        makeSparse(object as Record<number, unknown>)
        isSparse = true
      }
      put(object, name, this.value())
    }
    return object
  }

  private withFields(): object {
    this.version = VERSION
    const tag = checkOwnerOfFields(this.byte())
    return this.properties(this.object(tag) as object, defineListed)
  }

  private array(): unknown[] {
    const length = this.count()
    // A longer one is not made at once: its length may be false.
    const array = this.remember(length < FIRST_GROWTH ? new Array<unknown>(length) : [])
    for (let at = 0; at < length; at++) array[at] = this.value()
    return array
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
    this.classes ??= new ClassCount()
    const excess = this.classes.add(source)
    if (excess !== undefined) throw unreadable(`they hold ${excess}`)
    return new RegExp(source, this.string())
  }

  private error(tag: number): Error {
    const isTyped = tag === Tag.typedError
    if (isTyped) this.version = VERSION
    const type = this.string()
    const name = isTyped ? this.string() : type
    // Version 1 has only a name, and lacks what the classes with fields of their own need.
    const error = this.remember(bareError(isTyped || !HAS_FIELDS.includes(type) ? type : 'Error', name))
    if (error.name !== name) define(error, 'name', name, false)
    return this.properties(error, (_, property, value) => {
      if (!isTyped && !ERROR_PROPERTIES.includes(property))
        throw unreadable('an error has an unknown property')
      define(error, property, value, false)
    })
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
}

function assign(object: object, name: string, value: unknown): void {
  // Assigning this name would replace the prototype.
  if (name === '__proto__') define(object, name, value, true)
  else (object as Record<string, unknown>)[name] = value
}

function defineListed(object: object, name: string, value: unknown): void {
  define(object, name, value, true)
}

function define(object: object, name: string, value: unknown, enumerable: boolean): void {
  if (!Reflect.defineProperty(object, name, { value, enumerable, writable: true, configurable: true }))
    throw unreadable('an object has a property that its kind cannot have')
}
