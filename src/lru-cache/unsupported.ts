// The parts of lru-cache that the adapter does not have, each with the way out. Using one throws.

const ON_ERROR = "use cezve's Cache with staleIfError(duration)"
const ON_TIMEOUT = "use cezve's Cache with loadTimeout(duration) and staleIfError(duration)"

const CONSTRUCTOR_OPTIONS = new Map([
  ['ttlAutopurge', "call purgeStale() on a timer, or use cezve's Cache with timeToLive(duration)"],
  ['ttlResolution', 'leave it out, as the clock is read each time'],
  ['perf', "use fake timers, or cezve's Cache with clock(now)"],
  ['updateAgeOnHas', 'call get(key, { updateAgeOnGet: true })'],
  ['noUpdateTTL', 'pass set the ttl that getRemainingTTL(key) gives'],
  ['noDisposeOnSet', "have dispose return early when its reason is 'set'"],
  ['noDeleteOnStaleGet', 'call peek(key, { allowStale: true })'],
  ['onInsert', 'override set in a subclass'],
  ['noDeleteOnFetchRejection', `have fetchMethod catch the error and return undefined, or ${ON_ERROR}`],
  ['allowStaleOnFetchRejection', `have fetchMethod catch the error and return staleValue, or ${ON_ERROR}`],
  ['allowStaleOnFetchAbort', ON_TIMEOUT],
  ['staleFetchTimeout', ON_TIMEOUT],
  ['ignoreFetchAbort', "pass fetch no signal, and race its promise; or use cezve's Cache with tryGetWith"],
  ['backgroundFetchSize', 'leave it out, as a running fetch takes no room under the default policy'],
])
const OPTIONS = new Map([
  ...CONSTRUCTOR_OPTIONS,
  ['start', 'pass a shorter ttl'],
  ['status', 'read asCache().stats(), or call info(key) first'],
])

const NO_ORDER = 'entries are kept in no order of recency'
const METHODS = new Map([
  ['pop', `${NO_ORDER}; delete(key) a key of your choice`],
  ['rkeys', `${NO_ORDER}; use keys()`],
  ['rvalues', `${NO_ORDER}; use values()`],
  ['rentries', `${NO_ORDER}; use entries()`],
  ['rforEach', `${NO_ORDER}; use forEach`],
  ['find', `${NO_ORDER}, so no match is the first; loop over entries()`],
  ['dump', `${NO_ORDER}; save info(key) for each of keys(), or use cezve's Cache with writeSnapshot`],
  ['load', `${NO_ORDER}; call set for each entry, or use cezve's Cache with readSnapshot`],
])

function unsupported(what: string, wayOut: string): TypeError {
  return new TypeError(`cezve/lru-cache does not have ${what}: ${wayOut}`)
}

/** Throws if this is an option of lru-cache that asks for something. Tells whether it is one that is switched off. */
export function isSwitchedOff(name: string, value: unknown): boolean {
  const wayOut = OPTIONS.get(name)
  if (wayOut === undefined) return false
  if (value === undefined || value === false) return true
  throw unsupported(`the option ${name}`, wayOut)
}

/** Gives a class the missing members. Its type leaves them out, so that the compiler finds their uses first. */
export function refuseUnsupported(type: { prototype: object }): void {
  const refuse = (target: object, name: string, wayOut: string): void => {
    const value = (): never => {
      throw unsupported(`${name}()`, wayOut)
    }
    Object.defineProperty(target, name, { value, writable: true, configurable: true })
  }
  for (const [name, wayOut] of METHODS) refuse(type.prototype, name, wayOut)
  refuse(type, 'unsafeExposeInternals', 'use info(key) and asCache()')
  // lru-cache also takes its options as properties.
  for (const name of CONSTRUCTOR_OPTIONS.keys()) {
    const set = (value: unknown): void => void isSwitchedOff(name, value)
    Object.defineProperty(type.prototype, name, { set, configurable: true })
  }
}
