import { isObject } from '../common/values.js'

/** Starts every key that stands for a list of arguments, and no string that stands for itself. */
const LIST = '\0'

const identities = new WeakMap<object, number>()
let lastIdentity = 0

/**
 * A key that is the same for two lists of arguments only if a `Map` would find each pair the same. Snapshots hold
 * these keys, so their form must not change.
 */
export function keyOfArguments(args: readonly unknown[]): unknown {
  const [first] = args
  if (args.length === 1 && !(typeof first === 'string' && first.startsWith(LIST))) return first
  let key = LIST
  for (const arg of args) {
    const text = textOf(arg)
    key += `${(typeof arg).slice(0, 2)}${text.length}:${text}`
  }
  return key
}

/** Whether a key from `keyOfArguments` holds an identity's number, which means another object in another process. */
export function holdsIdentity(key: unknown): boolean {
  if (typeof key !== 'string' || !key.startsWith(LIST)) return false
  const head = /([a-z]{2})(\d+):/y
  let isFound = false
  for (let at = LIST.length; at !== key.length; ) {
    head.lastIndex = at
    const [, type, length] = head.exec(key) ?? []
    if (type === undefined) return false
    at = head.lastIndex + Number(length)
    isFound ||= /^(ob|fu|sy)$/.test(type) && /^\d+$/.test(key.slice(head.lastIndex, at))
  }
  return isFound
}

function textOf(arg: unknown): string {
  if (!isObject(arg) && typeof arg !== 'symbol') return String(arg)
  // A registered symbol cannot be held weakly, but its name is its identity.
  const name = typeof arg === 'symbol' ? Symbol.keyFor(arg) : undefined
  if (name !== undefined) return `for ${name}`
  if (!identities.has(arg as object)) identities.set(arg as object, ++lastIdentity)
  return String(identities.get(arg as object))
}
