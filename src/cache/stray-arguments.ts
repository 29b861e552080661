/*
 * Other caches take arguments where this one takes none, and ignoring them would leave a cache without its bound or
 * an entry without its lifetime. A method that is passed to `map` or `forEach` gets stray arguments too, and must
 * go on working, so these checks refuse only what a person would have written.
 */

import { describe } from '../common/errors.js'

/** For a call that takes no argument. `advice` says what to write instead. */
export function refuseSettings(call: string, args: readonly unknown[], advice: string): void {
  if (args.length === 1 && !isEmpty(args[0])) {
    throw new TypeError(`${call} takes no argument, but got ${describe(args[0])}; ${advice}`)
  }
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
      else if (args.length === most + 1 && !isEmpty(args[most])) throw oneTooMany(name, args[most])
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

/** For a `get` that missed, and was given something after the key. */
export function refuseAfterKey(key: unknown, stray: unknown): void {
  if (stray === key || (typeof stray !== 'function' && (typeof stray !== 'object' || isEmpty(stray)))) return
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

function isEmpty(value: unknown): boolean {
  if (value === undefined || value === null) return true
  return Object.prototype.toString.call(value) === '[object Object]' && Object.keys(value).length === 0
}
