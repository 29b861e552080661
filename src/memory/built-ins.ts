// Built-in objects that keep their contents out of reach of a walk. They are asked through their class's own
// methods, which a value cannot replace. The fixed sizes are those of Node 20 and 24, to within a few words.
import { ifSupported } from '../common/runtime.js'
import { types } from '../common/value-types.js'
import { isObject } from '../common/values.js'
import { collectionBytes } from './layout.js'
import { flatStringBytes } from './strings.js'

/** With its pattern's record, but not the code that its first use makes. */
const REGEXP = 192
const URL_OBJECT = 208
const SEARCH_PARAMS = 96
/** The list grows by pushing, so it has room for 17 names and values at the least. */
const SEARCH_PARAMS_LIST = 152
const HEADERS = 88
/** For each header: its record, and its place in the sorted copy that reading them all leaves behind. */
const HEADER = 104
const ERROR = 40
/** Frames that have not been turned into text, for a stack of the default depth. */
const UNREAD_FRAMES = 700

type Getter = (this: unknown) => unknown
type Pairs = { forEach(visit: (value: string, name: string) => void): void }

const ownProperty = Object.getOwnPropertyDescriptor
const sourceOf = ownProperty(RegExp.prototype, 'source')?.get as Getter
/** Up to Node 20 `stack` looks like a plain property, and there is none. */
const stackGetter = ownProperty(new Error(), 'stack')?.get

/** The bytes that a built-in object holds beside its properties, or `undefined` for any other object. */
export function builtInBytes(object: object, prototype: object | null): number | undefined {
  if (types.isRegExp(object)) return REGEXP + flatStringBytes(sourceOf.call(object) as string)
  if (types.isNativeError(object)) return ERROR + (ifSupported(() => stackBytes(object)) ?? UNREAD_FRAMES)
  if (prototype === null || types.isProxy(prototype)) return undefined
  // The name is asked first, as the first use of the global `Headers` loads all of `fetch`.
  const name = ownProperty(prototype, Symbol.toStringTag)?.value
  if (name === 'URL') return ifSupported(() => urlBytes(object))
  if (name === 'URLSearchParams') return ifSupported(() => searchParamsBytes(object))
  return name === 'Headers' ? ifSupported(() => headersBytes(object)) : undefined
}

function urlBytes(url: object): number {
  return URL_OBJECT + flatStringBytes(URL.prototype.toString.call(url))
}

function searchParamsBytes(params: object): number {
  const { count, bytes } = textOf(URLSearchParams.prototype, params)
  return SEARCH_PARAMS + (count === 0 ? 0 : Math.max(SEARCH_PARAMS_LIST, count * 20)) + bytes
}

function headersBytes(headers: object): number {
  const { count, bytes } = textOf(Headers.prototype, headers)
  return HEADERS + collectionBytes(count, 3) + count * HEADER + bytes
}

function textOf(prototype: Pairs, pairs: object): { count: number; bytes: number } {
  const text = { count: 0, bytes: 0 }
  prototype.forEach.call(pairs, (value, name) => {
    text.count++
    // Short names are mostly literals, which all share.
    text.bytes += flatStringBytes(value) + (name.length > 32 ? flatStringBytes(name) : 0)
  })
  return text
}

/** Reading a stack turns its frames into text, and lets go of the functions and receivers that they held. */
function stackBytes(error: object): number | undefined {
  if (stackRunsCode(error)) return undefined
  const property = ownProperty(error, 'stack')
  const stack = stackGetter && property?.get === stackGetter ? stackGetter.call(error) : property?.value
  return typeof stack === 'string' ? flatStringBytes(stack) : 0
}

/** The first read of a `stack`, even of its descriptor, may turn the name and the message into text. */
export function stackRunsCode(object: object): boolean {
  return textRunsCode(object, 'name') || textRunsCode(object, 'message')
}

function textRunsCode(object: object, name: string): boolean {
  for (let owner: object | null = object; owner !== null; owner = Object.getPrototypeOf(owner)) {
    if (types.isProxy(owner)) return true
    const property = ownProperty(owner, name)
    if (property !== undefined) return property.get !== undefined || isObject(property.value)
  }
  return false
}
