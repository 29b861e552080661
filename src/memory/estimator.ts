import { types } from '../common/value-types.js'
import { isObject } from '../common/values.js'
import { bufferOfView, lengthOfBuffer, lengthOfView } from './binary.js'
import { builtInBytes, stackRunsCode } from './built-ins.js'
import { InnerStrings, isCommonString } from './inner-strings.js'
import {
  ARRAY_BUFFER,
  addedPropertiesBytes,
  arrayBytes,
  bigintBytes,
  collectionBytes,
  DATE,
  dictionaryBytes,
  numberBytes,
  OPAQUE,
  plainObjectBytes,
  shapedObjectBytes,
  VIEW,
} from './layout.js'
import { ObjectQueue } from './object-queue.js'
import { assignedKeysBytes, isSharedShape, unsharedBytes } from './shapes.js'
import { flatStringBytes, SHORTEST_COMPOSITE } from './strings.js'

/** An array with this many holes in a row is a hash table too. */
const MOST_HOLES = 1024
const LONGEST_RESERVED_ARRAY = 2 ** 25
/** An array's named properties can only be listed along with a string for each of its elements. */
const LONGEST_LISTED_ARRAY = 4096

const ownProperty = Object.getOwnPropertyDescriptor
const elementsOf = Array.prototype.values
// Tells whether an element has a getter, at a third of the cost of its descriptor.
const getterOf = (Object.prototype as unknown as { __lookupGetter__(key: PropertyKey): unknown })
  .__lookupGetter__

type Container = Record<PropertyKey, unknown>

/** Knows the objects that a value shares with others. */
export interface Sharing {
  sight(object: object): void
  /** What to list in `sharedParts` in place of counting the object; `undefined` to count it. */
  pinsFor(object: object): readonly object[] | undefined
}

/**
 * Estimates the bytes that one value retains, from V8's layouts. It walks the value without recursion,
 * visits each object once, and runs none of the value's code: no getter, proxy trap or iterator.
 */
export class Estimate {
  bytes = 0
  /** What is left out as other values may share it: buffers that the value views at most half of, and objects. */
  sharedParts: object[] | undefined = undefined
  /** The bytes that those views cover. */
  viewedBytes = 0
  /** The objects, properties and elements looked at so far. */
  visits = 0
  /** Whether the value has a part that may hold anything, such as a function or an instance of a class. */
  isOpaque = false
  /** Whether a close look found properties that the usual one misses. */
  hasUnlisted = false
  private limit = 0
  private readonly objects = new ObjectQueue()
  private readonly strings = new InnerStrings()

  /**
   * With `compacts`, each string inside the value is swapped for an equal one that is flat and pins no
   * parent, or for the shared instance of a common one. No code can tell, and the estimate becomes true.
   * `looksClosely` also finds arrays' named properties, and plain objects' that `for…in` does not list.
   * With `isCorrected`, a doubtful byte is left out, as the correction can add to an estimate but not lower it.
   */
  constructor(
    private readonly compacts: boolean,
    private readonly looksClosely = false,
    private readonly sharing: Sharing | undefined = undefined,
    private readonly isCorrected = false,
  ) {}

  /** Stops once past `limit`, so that a value that leads to the whole heap is still quick to refuse. */
  add(value: unknown, limit: number, mostVisits = Number.POSITIVE_INFINITY): this {
    if (!isObject(value)) {
      this.bytes += primitiveBytes(value)
      return this
    }
    this.limit = limit
    this.objects.offer(value)
    for (let object = this.objects.take(); object && this.bytes <= limit; object = this.objects.take()) {
      if (object === value || !this.isShared(object)) this.addObject(object)
      if (++this.visits > mostVisits) break
    }
    return this
  }

  private addValue(value: unknown): void {
    // A symbol inside a value is nearly always a constant.
    if (typeof value === 'number') this.bytes += numberBytes(value)
    else if (typeof value === 'bigint') this.bytes += bigintBytes(value)
    else if (isObject(value)) this.objects.offer(value)
  }

  private isShared(object: object): boolean {
    if (this.sharing === undefined) return false
    this.sharing.sight(object)
    const pins = this.sharing.pinsFor(object)
    if (pins !== undefined) for (const pin of pins) this.addSharedPart(pin)
    return pins !== undefined
  }

  private addSharedPart(part: object): void {
    if (this.sharedParts === undefined) this.sharedParts = [part]
    else if (this.sharedParts.at(-1) !== part) this.sharedParts.push(part)
  }

  private addObject(object: object): void {
    if (typeof object === 'function' || types.isProxy(object)) this.addOpaque()
    else if (Array.isArray(object)) this.addArray(object)
    else if (ArrayBuffer.isView(object)) this.addView(object)
    else if (Object.getPrototypeOf(object) === Object.prototype) this.addPlainObject(object)
    else this.addInstance(object)
  }

  private addOpaque(): void {
    this.bytes += OPAQUE
    this.isOpaque = true
  }

  private addInstance(object: object): void {
    let names = Reflect.ownKeys(object)
    const prototype = Object.getPrototypeOf(object)
    if (types.isDate(object)) this.bytes += DATE
    else if (types.isMap(object)) this.addMap(object)
    else if (types.isSet(object)) this.addSet(object)
    else if (types.isAnyArrayBuffer(object)) this.bytes += ARRAY_BUFFER + lengthOfBuffer(object)
    else if (types.isModuleNamespaceObject(object)) return
    else if (prototype === null) this.bytes += dictionaryBytes(names.length) - shapedObjectBytes(names.length)
    else {
      const contents = builtInBytes(object, prototype)
      if (contents !== undefined) names = names.filter(isNotBuiltIn)
      this.bytes += contents ?? (names.length === 0 ? OPAQUE : 0)
      // V8 keeps recent patterns for a while, which would pass for what a regular expression hides.
      this.isOpaque ||= !types.isRegExp(object)
    }
    if (names.length > 0) this.addRecord(object, readable(object, names))
  }

  private addPlainObject(object: object): void {
    const listed = Object.keys(object)
    this.addRecord(object, listed, plainObjectBytes(listed.length))
    if (!this.looksClosely) return
    const names = Reflect.ownKeys(object)
    if (names.length > listed.length)
      this.addUnlisted(
        object,
        names.filter((name) => !isListed(object, name)),
      )
  }

  private addUnlisted(object: object, names: PropertyKey[]): void {
    if (names.length === 0) return
    this.hasUnlisted = true
    this.bytes += addedPropertiesBytes(names.length)
    // A match also holds its `input` in a place of V8's own, so a copy would be a second one.
    for (const name of readable(object, names)) this.addProperty(object, name, !Array.isArray(object))
  }

  private addRecord(object: object, names: PropertyKey[], bytes = shapedObjectBytes(names.length)): void {
    this.visits += names.length
    this.bytes += isSharedShape(names) ? bytes : unsharedBytes(names) + this.doubtfulBytes(names)
    for (let at = 0; at < names.length; at++) this.addProperty(object, names[at], true)
  }

  private doubtfulBytes(names: PropertyKey[]): number {
    const bytes = assignedKeysBytes(names)
    this.isOpaque ||= bytes > 0
    return this.isCorrected ? 0 : bytes
  }

  private addProperty(object: object, name: PropertyKey, maySwap: boolean): void {
    const property = ownProperty(object, name)
    if (property === undefined) return
    if (typeof property.value !== 'string') this.addValue(property.value)
    else if (maySwap && property.writable) this.swapString(object, name, property.value)
    else this.addKeptString(property.value)
  }

  private addArray(array: unknown[]): void {
    const length = array.length
    this.visits += length
    let boxedBytes = 0
    let numbers = 0
    let isFrozen: boolean | undefined
    // With `array[at]`, optimised code that has seen several kinds of array would box this one's doubles.
    const elements = elementsOf.call(array)
    const mayInherit = Object.getPrototypeOf(array) !== Array.prototype
    for (let at = 0, holes = 0; at < length; at++) {
      if (
        holes > MOST_HOLES ||
        (mayInherit && !Object.hasOwn(array, at)) ||
        getterOf.call(array, at) !== undefined
      ) {
        this.addSparseRest(array, at - holes)
        return
      }
      const element: unknown = elements.next().value
      holes = element === undefined && !Object.hasOwn(array, at) ? holes + 1 : 0
      if (typeof element === 'number') {
        numbers++
        boxedBytes += numberBytes(element)
      } else if (typeof element === 'string') {
        isFrozen ??= Object.isFrozen(array)
        if (isFrozen) this.addKeptString(element)
        else this.swapString(array, at, element)
      } else {
        this.addValue(element)
      }
    }
    // An array of nothing but numbers holds them unboxed.
    this.bytes += arrayBytes(length) + (numbers === length ? 0 : boxedBytes)
    if (!this.looksClosely || length > LONGEST_LISTED_ARRAY) return
    const names = Reflect.ownKeys(array)
    this.addUnlisted(array, names.slice(names.lastIndexOf('length') + 1))
  }

  private addSparseRest(array: unknown[], from: number): void {
    const names = Object.keys(array).filter((name) => !(Number(name) < from))
    // `new Array(n)` reserves every element, and writing far past the end does not. Nothing tells which it
    // was, and megabytes that go uncounted could fill the heap before any correction.
    this.bytes += arrayBytes(array.length <= LONGEST_RESERVED_ARRAY ? array.length : from)
    if (names.length > 0) this.addRecord(array, names)
  }

  private swapString(container: object, name: PropertyKey, text: string): void {
    const replacement = this.addString(text)
    if (replacement === undefined) return
    try {
      ;(container as Container)[name] = replacement
    } catch {
      // One element of an array can be read-only.
      this.bytes -= this.strings.lastBytes
      this.addKeptString(text)
    }
  }

  /** Counts a string that stays where it is, and so may be a slice that pins its parent. */
  private addKeptString(text: string): void {
    // A common one is most likely a literal, which all share.
    if (!this.isCorrected || !isCommonString(text)) this.bytes += flatStringBytes(text)
    this.isOpaque ||= text.length >= SHORTEST_COMPOSITE
  }

  /** Counts a string inside an object, and gives the string that should take its place, if one should. */
  private addString(text: string): string | undefined {
    const replacement = this.strings.replacementFor(
      text,
      this.compacts && this.bytes + text.length <= this.limit,
    )
    this.bytes += this.strings.lastBytes
    return this.compacts ? replacement : undefined
  }

  private addMap(map: Map<unknown, unknown>): void {
    let size = 0
    Map.prototype.forEach.call(map, (value: unknown, key: unknown) => {
      size++
      this.addFixed(key)
      if (typeof value !== 'string') return this.addValue(value)
      const replacement = this.addString(value)
      if (replacement !== undefined) Map.prototype.set.call(map, key, replacement)
    })
    this.bytes += collectionBytes(size, 3)
  }

  private addSet(set: Set<unknown>): void {
    let size = 0
    Set.prototype.forEach.call(set, (member: unknown) => {
      size++
      this.addFixed(member)
    })
    this.bytes += collectionBytes(size, 2)
  }

  /** Counts a `Map`'s key or a `Set`'s member, which cannot be swapped without changing the order. */
  private addFixed(value: unknown): void {
    if (typeof value !== 'string') this.addValue(value)
    else if (value.length < SHORTEST_COMPOSITE) this.addShortFixed(value)
    else this.addKeptString(value)
  }

  /** A common one may be shared, as a literal is, or a copy, as `split` makes. Half is never far off. */
  private addShortFixed(text: string): void {
    const isCommon = isCommonString(text)
    this.bytes += flatStringBytes(text) / (isCommon ? 2 : 1)
    this.isOpaque ||= isCommon
  }

  private addView(view: ArrayBufferView): void {
    const buffer = bufferOfView(view)
    this.bytes += VIEW
    // No other entry can have as large a part, so this one answers for the whole.
    if (lengthOfView(view) * 2 > lengthOfBuffer(buffer) || lengthOfBuffer(buffer) === 0) {
      this.objects.offer(buffer)
      return
    }
    this.viewedBytes += lengthOfView(view)
    this.addSharedPart(buffer)
  }
}

function isListed(object: object, name: PropertyKey): boolean {
  return typeof name === 'string' && Object.prototype.propertyIsEnumerable.call(object, name)
}

/** Leaves out a `stack` whose first read would run the value's code. */
function readable(object: object, names: PropertyKey[]): PropertyKey[] {
  const isRisky = names.includes('stack') && !isListed(object, 'stack') && stackRunsCode(object)
  return isRisky ? names.filter((name) => name !== 'stack') : names
}

/** Leaves out the properties in which a built-in object keeps what `builtInBytes` has counted. */
function isNotBuiltIn(name: PropertyKey): boolean {
  return name !== 'stack' && name !== 'lastIndex'
}

/** The bytes of anything but an object, taking a string to be flat and on its own. */
export function primitiveBytes(value: unknown): number {
  if (typeof value === 'string') return flatStringBytes(value)
  if (typeof value === 'number') return numberBytes(value)
  if (typeof value === 'bigint') return bigintBytes(value)
  return typeof value === 'symbol' ? OPAQUE : 0
}
