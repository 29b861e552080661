import { types } from 'node:util'
import { describe } from '../common/errors.js'
import { ownedCopy } from './buffers.js'
import { ByteWriter } from './byte-writer.js'
import { fieldsOfError } from './error-fields.js'
import { hiddenStateOf, type Lineage, lineageOf, symbolWithData } from './hidden-state.js'
import { Refusal, stepTo } from './refusal.js'
import { BINARY_KINDS, ClassCount, FIRST_VERSION, MOST_DEPTH, Tag, VERSION } from './structured-format.js'
import { excessOf, SHORTEST_WEIGHED } from './structured-growth.js'

const SCRATCH_BYTES = 16 * 1024

/** Absent while in use, since a getter of the value may encode another. */
let scratch: Buffer | undefined

/** `root` is what a refusal calls the value, and `depth` how deep in another value it is to lie. */
export function writeStructured(value: unknown, root = 'value', depth = 0): Uint8Array {
  const buffer = scratch ?? Buffer.allocUnsafeSlow(SCRATCH_BYTES)
  scratch = undefined
  try {
    const writer = new Writer(buffer)
    writer.depth = depth
    writer.byte(FIRST_VERSION)
    writer.value(value)
    writer.checkGrowth(1)
    const bytes = ownedCopy(writer.written)
    bytes[0] = writer.version
    return bytes
  } catch (thrown) {
    throw Refusal.explain(root, thrown)
  } finally {
    scratch = buffer
  }
}

/** Writes values, and throws a `Refusal` for one that would not come back whole. */
export class Writer extends ByteWriter {
  /** The oldest version that holds what has been written, so that older releases can read all they understand. */
  version = FIRST_VERSION
  /** The number of the next object. */
  objects = 0
  /** How many values have been visited. */
  visits = 0
  depth = 0
  protected readonly seen = new Map<object, number>()
  protected classes: ClassCount | undefined = undefined

  value(value: unknown): void {
    this.visits++
    if (typeof value === 'string') this.string(value)
    else if (typeof value === 'number') this.number(value)
    else if (typeof value === 'boolean') this.byte(value ? Tag.true : Tag.false)
    else if (value === null) this.byte(Tag.null)
    else if (value === undefined) this.byte(Tag.undefined)
    else if (typeof value === 'object') this.objectOrReference(value)
    else if (typeof value === 'bigint') this.tagged(Tag.bigint, String(value))
    else throw new Refusal(describe(value))
  }

  /** Refuses what a reader would refuse. The values begin at `start`. */
  checkGrowth(start: number, freeBytes?: number): void {
    const excess = this.at < SHORTEST_WEIGHED ? undefined : excessOf(this.written, start, freeBytes)
    if (excess !== undefined) throw new Refusal(`a value whose copy ${excess}`)
  }

  protected reference(number: number): void {
    this.counted(Tag.reference, number)
  }

  private objectOrReference(object: object): void {
    const number = this.seen.get(object)
    if (number !== undefined) {
      this.reference(number)
      return
    }
    this.seen.set(object, this.objects++)
    if (++this.depth > MOST_DEPTH) throw new Refusal(`a value nested more than ${MOST_DEPTH} deep`)
    const prototype = Object.getPrototypeOf(object)
    if (!Array.isArray(object) && prototype === Object.prototype) this.record(object)
    else if (Array.isArray(object) && prototype === Array.prototype) this.array(object)
    else this.instance(object, lineageOf(object))
    this.depth--
  }

  private record(object: object): void {
    refuseSymbols(object)
    this.byte(Tag.object)
    this.properties(object, Object.keys(object))
  }

  private array(array: unknown[]): void {
    const items = Object.values(array)
    if (items.length === array.length && !hasHoles(array)) {
      this.counted(Tag.array, items.length)
      this.items(items, stepToItem)
    } else {
      this.counted(Tag.irregularArray, array.length)
      this.properties(array, Object.keys(array))
    }
  }

  private instance(object: object, lineage: Lineage): void {
    if (lineage.hasPrivateFields) throw refuseInstance(object, lineage, 'which has private fields')
    if (Array.isArray(object)) this.array(object)
    else if (types.isNativeError(object) || object instanceof Error) this.error(object, lineage)
    else if (isBuiltIn(object)) this.builtIn(object, fieldsOf(object, lineage))
    else {
      const hidden = hiddenStateOf(object, lineage)
      if (hidden !== undefined) throw refuseInstance(object, lineage, hidden)
      this.record(object)
    }
  }

  /** Comes before the object's own tag. The fields follow the object. */
  private announce(fields: string[]): void {
    if (fields.length === 0) return
    this.version = VERSION
    this.byte(Tag.withFields)
  }

  private builtIn(object: object, fields: string[]): void {
    this.announce(fields)
    if (types.isDate(object)) this.tagged(Tag.date, object.getTime())
    else if (types.isRegExp(object)) this.regExp(object)
    else if (types.isBoxedPrimitive(object)) this.tagged(Tag.boxed, object.valueOf())
    else if (types.isMap(object)) {
      const items = [...object].flat()
      this.counted(Tag.map, items.length / 2)
      this.items(items, stepToMapItem)
    } else if (types.isSet(object)) {
      const items = [...object]
      this.counted(Tag.set, items.length)
      this.items(items, stepToMember)
    } else this.binary(object as ArrayBufferView | ArrayBuffer)
    if (fields.length > 0) this.properties(object, fields)
  }

  private regExp({ source, flags }: RegExp): void {
    this.classes ??= new ClassCount()
    const excess = this.classes.add(source)
    if (excess !== undefined) throw new Refusal(excess)
    this.tagged(Tag.regExp, source)
    this.string(flags)
  }

  private error(error: Error, lineage: Lineage): void {
    const { unlisted, listed, isPlain } = fieldsOfError(error, lineage)
    const fields = isPlain ? [] : listed
    this.announce(fields)
    if (isPlain) this.byte(Tag.error)
    else {
      this.version = VERSION
      this.tagged(Tag.typedError, lineage.builtIn)
    }
    this.string(String(error.name))
    this.properties(error, unlisted)
    if (fields.length > 0) this.properties(error, fields)
  }

  private binary(binary: ArrayBufferView | ArrayBuffer): void {
    const kind = Buffer.isBuffer(binary) ? 'Buffer' : tagOf(binary)
    const index = (BINARY_KINDS as readonly unknown[]).indexOf(kind)
    if (index < 0) throw new Refusal(`a ${kind}, which Node 20 lacks`)
    const bytes = ArrayBuffer.isView(binary)
      ? new Uint8Array(binary.buffer, binary.byteOffset, binary.byteLength)
      : new Uint8Array(binary)
    this.byte(Tag.binary)
    this.counted(index, bytes.length)
    this.bytes(bytes)
  }

  private properties(object: object, names: string[]): void {
    this.count(names.length)
    let at = 0
    try {
      for (; at < names.length; at++) {
        this.string(names[at])
        this.value((object as Record<string, unknown>)[names[at]])
      }
    } catch (thrown) {
      throw Refusal.via(stepTo(names[at]), thrown)
    }
  }

  private items(items: unknown[], step: (at: number, items: unknown[]) => string): void {
    let at = 0
    try {
      for (; at < items.length; at++) this.value(items[at])
    } catch (thrown) {
      throw Refusal.via(step(at, items), thrown)
    }
  }

  private tagged(tag: number, value: unknown): void {
    this.byte(tag)
    this.value(value)
  }
}

function hasHoles(array: unknown[]): boolean {
  return array.includes(undefined) && array.findIndex((_, index) => !(index in array)) >= 0
}

function isBuiltIn(object: object): boolean {
  return (
    ArrayBuffer.isView(object) ||
    types.isDate(object) ||
    types.isMap(object) ||
    types.isSet(object) ||
    types.isRegExp(object) ||
    types.isArrayBuffer(object) ||
    types.isBoxedPrimitive(object)
  )
}

/** The properties that have been added to a `Map`, a `Date` or the like. */
function fieldsOf(object: object, { isDerived }: Lineage): string[] {
  const isTypedArray = types.isTypedArray(object)
  // Listing them would make a string of each index.
  if (isTypedArray && !isDerived) return []
  refuseSymbols(object)
  const names = Object.keys(object)
  return isTypedArray || types.isStringObject(object) ? names.slice((object as Uint8Array).length) : names
}

function refuseSymbols(object: object): void {
  const symbol = symbolWithData(object)
  if (symbol !== undefined)
    throw Refusal.via(stepTo(symbol), new Refusal('a property whose name is a symbol'))
}

function refuseInstance(object: object, { name }: Lineage, reason: string): Refusal {
  const kind = name ?? tagOf(object)
  return new Refusal(`${kind === undefined ? 'an object' : `an instance of ${kind}`}, ${reason}`)
}

function tagOf(object: object): string | undefined {
  return (object as { [Symbol.toStringTag]?: string })[Symbol.toStringTag]
}

const stepToItem = (at: number): string => `[${at}]`
const stepToMember = (at: number): string => `.values()[${at}]`
const stepToMapItem = (at: number, items: unknown[]): string =>
  at % 2 === 0 ? `.keys()[${at / 2}]` : `.get(${describe(items[at - 1])})`
