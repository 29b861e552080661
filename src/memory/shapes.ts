/*
 * What a plain object takes depends on its property names. Objects that have the same names in the same
 * order share a shape, and hold only their values. Other names, such as ids or words, cost each object
 * shapes or a hash table of its own. V8 does not say which it chose, so this goes by what was seen before.
 */
import { dictionaryBytes, elementsBytes, ownShapeBytes, shapedObjectBytes } from './layout.js'
import { flatStringBytes } from './strings.js'

/** With more properties than this, V8 always gives an object a hash table. */
const MOST_SHAPED_PROPERTIES = 127
const MOST_KNOWN_NAMES = 4096
const LONGEST_KNOWN_NAME = 64
const SIGNATURE_BITS = 12
const RECENT_SHAPES = 256
/** V8 lets an array of integer keys grow this far, by steps under this, without asking how full it is. */
const LARGEST_STEPPED_INDEX = 5000
const LONGEST_STEP = 1024

type Names = readonly PropertyKey[]

// What was learnt from one cache's values holds for all of them.
const knownNames = new Set<PropertyKey>()
let knownSignatures: Int32Array | undefined
const recentShapes: (Names | undefined)[] = new Array(RECENT_SHAPES)

/** Whether an object with these names shares its shape and has no integer keys. They are remembered from now on. */
export function isSharedShape(names: Names): boolean {
  const count = names.length
  if (count === 0) return true
  // Comparing names costs far less than reading their characters.
  const at = (count * 59 + lengthOf(names[0]) * 13 + lengthOf(names[count - 1])) % RECENT_SHAPES
  const recent = recentShapes[at]
  if (recent?.length === count && names.every((name, position) => name === recent[position])) return true
  // Integer keys come first.
  if (isIndex(names[0]) || count > MOST_SHAPED_PROPERTIES) return false
  const isShared = isKnownSignature(names.reduce(sign, 0)) && knownNames.has(names[count - 1])
  if (isShared && names.every(isShort)) recentShapes[at] = names
  return isShared
}

function sign(signature: number, name: PropertyKey): number {
  const length = lengthOf(name)
  const ends =
    length === 0 ? 0 : (name as string).charCodeAt(0) ^ ((name as string).charCodeAt(length - 1) << 8)
  return Math.imul((signature ^ (signature >>> 15)) + (ends ^ (length << 16)) + 1, 0x9e3779b1)
}

function isKnownSignature(signature: number): boolean {
  knownSignatures ??= new Int32Array(2 ** SIGNATURE_BITS)
  const at = signature >>> (32 - SIGNATURE_BITS)
  const isKnown = knownSignatures[at] === signature
  knownSignatures[at] = signature
  return isKnown
}

/** The bytes of an object with these names, when it shares no shape or has integer keys. */
export function unsharedBytes(names: Names): number {
  const indexes = names.filter(isIndex)
  const others = names.slice(indexes.length)
  const elements = indexes.length === 0 ? 0 : elementsBytes(indexes.length, Number(indexes.at(-1)), false)
  const last = others.at(-1)
  if (last === undefined || (indexes.length > 0 && isSharedShape(others))) {
    return elements + shapedObjectBytes(others.length)
  }
  if (knownNames.has(last)) return elements + ownShapeBytes(others.length)
  remember(last)
  const nameBytes = others.reduce<number>(
    (sum, name) => sum + (typeof name === 'string' ? flatStringBytes(name) : 0),
    0,
  )
  return elements + nameBytes + dictionaryBytes(others.length)
}

/** What such an object takes beyond that if its integer keys were assigned, and not parsed. */
export function assignedKeysBytes(names: Names): number {
  if (!isIndex(names[0])) return 0
  const count = names.findLastIndex(isIndex) + 1
  const largest = Number(names[count - 1])
  if (largest > LARGEST_STEPPED_INDEX) return 0
  for (let at = 0; at < count; at++)
    if (Number(names[at]) - Number(names[at - 1] ?? 0) >= LONGEST_STEP) return 0
  return Math.max(elementsBytes(count, largest, true) - elementsBytes(count, largest, false), 0)
}

function isIndex(name: PropertyKey): boolean {
  return typeof name === 'string' && name.charCodeAt(0) <= 57 && String(Number(name) >>> 0) === name
}

function lengthOf(name: PropertyKey): number {
  return typeof name === 'string' ? name.length : 0
}

function isShort(name: PropertyKey): boolean {
  return lengthOf(name) <= LONGEST_KNOWN_NAME
}

function remember(name: PropertyKey): void {
  if (!isShort(name)) return
  if (knownNames.size === MOST_KNOWN_NAMES) knownNames.clear()
  knownNames.add(name)
}
