// Finds the objects whose copy would lack part of their state. JavaScript cannot list private fields, so a
// class is judged by its source, once.

/** What an object's prototypes tell about it. */
export interface Lineage {
  /** The name of its class, if it has one. */
  readonly name: string | undefined
  /** The nearest class that JavaScript or Node provides, such as `Object` or `TypeError`. */
  readonly builtIn: string
  /** Whether anything stands between the object and that class. */
  readonly isDerived: boolean
  /** Whether a method hands `this` to other code, which could look up state that is kept elsewhere. */
  readonly handsOverThis: boolean
  readonly hasPrivateFields: boolean
  /** The data of prototypes that are no classes, as with `Object.create(defaults)`. */
  readonly inherited: readonly string[]
}

const NATIVE_CLASS = /^function (\w+)\(\) \{\s*\[native code\]\s*\}$/
/** A private name, with what shows it to be a use, part of a text, static or a method. Bare, it declares a field. */
const PRIVATE_NAME = /([.'"`]|\bstatic\s+)?(#[\p{ID_Start}$_][\p{ID_Continue}$]*)(\s*\()?/gu
/** What TypeScript, Babel, SWC and esbuild make of a private field. */
const COMPILED_PRIVATE = /_(class)?_?private_?(field_?)?(get|loose_?base)\d*\)?\(/i
/** A `WeakMap` that stands for a private field. One that is called a cache, as in bson's `ObjectId`, does not. */
const PRIVATE_BY_WEAK_MAP = /(?<!cache)\.get\(this\)/i
/** A compiled field once it is minified: any use of TypeScript's helper, and a getter that only calls esbuild's. */
const MINIFIED_PRIVATE = /\(this,[\w$]+,"f"\)|^get [\w$]+\(\)\{return [\w$]{1,3}\(this,[\w$]{1,3}\)\}$/
const THIS_AS_ARGUMENT = /[([,]\s*this\s*[,)\]]|\[native code]/
/** Symbols that hold no data of the user's: those of JavaScript, HTTP/2's headers, `EventEmitter` and Immer. */
const MARKER_SYMBOL = /^(Symbol|nodejs)\.|^(sensitiveHeaders|shapeMode|kCapture|immer-draftable)$/

const lineages = new WeakMap<object, Lineage>()

export function lineageOf(object: object): Lineage {
  const prototype: object = Object.getPrototypeOf(object) ?? Object.prototype
  let lineage = lineages.get(prototype)
  if (lineage === undefined) {
    lineage = trace(prototype)
    lineages.set(prototype, lineage)
  }
  return lineage
}

/** Says why an object is more than its enumerable properties, if it is. */
export function hiddenStateOf(object: object, lineage: Lineage): string | undefined {
  const showsNothing = Object.keys(object).length === 0
  if (
    lineage.builtIn !== 'Object' ||
    (showsNothing && (lineage.handsOverThis || Symbol.toStringTag in object))
  )
    return 'whose state is not in its properties'
  const inherited = lineage.inherited.find((name) => !Object.hasOwn(object, name))
  if (inherited !== undefined) return `which inherits its property ${inherited}`
  // On a plain object, such a property is a note that is meant to be left behind.
  const unlisted = lineage.isDerived
    ? Reflect.ownKeys(object).find((name) => isUnlistedData(object, name))
    : undefined
  return unlisted === undefined ? undefined : `whose property ${String(unlisted)} is not enumerable`
}

/** An enumerable property that holds data under a symbol, which no other process could name. */
export function symbolWithData(object: object): symbol | undefined {
  const symbols = Object.getOwnPropertySymbols(object)
  if (symbols.length === 0) return undefined
  return symbols.find((symbol) => {
    const { enumerable, value } = Object.getOwnPropertyDescriptor(object, symbol) ?? {}
    return enumerable && typeof value !== 'function' && !MARKER_SYMBOL.test(symbol.description ?? '')
  })
}

export function isUnlistedData(object: object, name: PropertyKey): boolean {
  const { enumerable, value, get } = Object.getOwnPropertyDescriptor(object, name) ?? {}
  return !enumerable && (get !== undefined || (value !== undefined && typeof value !== 'function'))
}

function trace(prototype: object): Lineage {
  const lineage = {
    name: classOf(prototype)?.name || undefined,
    builtIn: 'Object',
    isDerived: false,
    handsOverThis: false,
    hasPrivateFields: false,
    inherited: [] as string[],
  }
  for (let level: object | null = prototype; level !== null; level = Object.getPrototypeOf(level)) {
    const type = classOf(level)
    const builtIn = type && builtInNameOf(type)
    if (builtIn !== undefined) return { ...lineage, builtIn }
    lineage.isDerived = true
    for (const name of Reflect.ownKeys(level)) {
      const { value, get, enumerable } = Object.getOwnPropertyDescriptor(level, name) ?? {}
      const code: unknown = get ?? value
      if (typeof code === 'function') {
        const source = sourceOf(code)
        lineage.handsOverThis ||= name !== 'constructor' && THIS_AS_ARGUMENT.test(source)
        lineage.hasPrivateFields ||= showsPrivateField(source)
      } else if (type === undefined && enumerable && typeof name === 'string') {
        lineage.inherited.push(name)
      }
    }
  }
  return lineage
}

function classOf(prototype: object): { readonly name: string } | undefined {
  const type = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value
  return typeof type === 'function' ? type : undefined
}

/** By source and not by identity, since each realm has classes of its own. Node writes two in JavaScript. */
function builtInNameOf(type: { readonly name: string }): string | undefined {
  return type === Buffer || type === DOMException ? type.name : NATIVE_CLASS.exec(sourceOf(type))?.[1]
}

function sourceOf(code: object): string {
  return Function.prototype.toString.call(code)
}

/** Private methods and static fields are no state of an instance. A constructor's source is its whole class. */
function showsPrivateField(source: string): boolean {
  if ([COMPILED_PRIVATE, PRIVATE_BY_WEAK_MAP, MINIFIED_PRIVATE].some((sign) => sign.test(source))) return true
  const names = [...source.matchAll(PRIVATE_NAME)]
  const used = new Set(names.filter(([, before]) => before === '.').map(([, , name]) => name))
  return names.some(([, before, name, call]) => (before ?? call) === undefined && used.has(name))
}
