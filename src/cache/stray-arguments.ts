/*
 * Other caches take arguments where this one takes none, and ignoring them would leave a cache without its bound or
 * an entry without its lifetime. A method that is passed to `map` or `forEach` gets stray arguments too, and must
 * go on working, so these checks refuse only what a person would have written.
 */

import { describe } from '../common/errors.js'
import { isBlank } from '../common/values.js'

/** What other caches' `get` takes, and would change its result or the entry's lifetime. */
const GET_OPTIONS = ['allowStale', 'updateAgeOnGet', 'ttl', 'timeToLive']

/** For a call that takes no argument. `advice` says what to write instead. */
export function refuseSettings(call: string, args: readonly unknown[], advice: string): void {
  if (args.length === 1 && mayBeSetting(args[0])) {
    throw new TypeError(`${call} takes no argument, but got ${describe(args[0])}; ${advice}`)
  }
}

/** A flag or a word, as `then` or an event passes, is no bound and no lifetime. */
function mayBeSetting(value: unknown): boolean {
  return typeof value === 'string' ? /^\s*\d/.test(value) : typeof value !== 'boolean' && !isBlank(value)
}

/** Makes each method of a builder refuse one argument too many, as in `timeToLive(5, 'minutes')`. */
export function refuseExtraArguments(builder: { readonly prototype: object }): void {
  const methods = builder.prototype as Record<string, (...args: unknown[]) => unknown>
  for (const name of Object.getOwnPropertyNames(methods)) {
    const method = methods[name]
    if (name === 'constructor') continue
    const most = Math.max(method.length, 1)
    methods[name] = function (this: unknown, ...args: unknown[]): unknown {
      if (name === 'build') refuseSettings('build()', args, BUILD_ADVICE)
      else if (args.length === most + 1 && !isBlank(args[most])) throw oneTooMany(name, args[most])
      return method.apply(this, args)
    }
  }
}

const BUILD_ADVICE = 'each setting is a method of the builder, and a loader goes to getWith(key, loader)'

function oneTooMany(method: string, extra: unknown): TypeError {
  return new TypeError(
    `${method} got one argument too many: ${describe(extra)}. Each setting is a method of its own, ` +
      'and a unit goes into the text, as in "5m" or "64 MiB"',
  )
}

/**
 * For a `get` that missed, and was given something after the key. Most objects pass: as a callback, `get` is
 * given a loader's context, an event's details or the key of a `Map`.
 */
export function refuseAfterKey(key: unknown, stray: unknown): void {
  const isMeant = typeof stray === 'function' || GET_OPTIONS.some((name) => Object(stray)[name])
  if (stray === key || !isMeant) return
  throw new TypeError(
    `get takes only a key, but also got ${describe(stray)}; ` +
      'write getWith(key, loader) to load what is missing, or get(key) ?? fallback for a default',
  )
}

/**
 * The further keys or tags in a call such as `invalidate('a', 'b')`. They are invalidated too, which does no harm
 * where they were not meant, as with the channel that comes after a message.
 */
export function furtherNames(first: unknown, others: readonly unknown[]): readonly string[] {
  return typeof first === 'string' && others.every((other) => typeof other === 'string') ? others : []
}
