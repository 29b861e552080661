import { checkFunction, checkOptions, wrongType } from '../common/errors.js'
import { isThenable } from '../common/values.js'
import { Attempt } from '../loading/attempt.js'
import { TRY_OPTIONALLY } from '../loading/load.js'
import { keyOfArguments } from './arguments-key.js'
import { CacheBuilder } from './builder.js'
import { type Cache, coreOf } from './cache.js'

/** Options for `memoize`. */
export interface MemoizeOptions<Args extends unknown[]> {
  /** The cache key for a call. By default arguments compare one by one, as keys of a `Map` do. */
  readonly key?: ((...args: Args) => unknown) | undefined
}

/** What is stored of a result: a promise's value, and never `undefined`. */
type Cached<Result> = Exclude<Awaited<Result>, undefined>

/** A function whose results are cached. */
export interface Memoized<This, Args extends unknown[], Result> {
  (this: This, ...args: Args): Result
  /** Forgets the result for these arguments. */
  invalidate(...args: Args): void
  /** The cache of results, for `stats()`, `invalidateAll()` and the like. */
  readonly cache: Cache<unknown, Cached<Result>>
}

/**
 * Caches a function's results by its arguments, in a new cache from `builder`. Concurrent calls of an
 * async function share one run. A throw, a rejection and `undefined` are not cached. `this` is passed
 * on, and is no part of the key.
 *
 * @example
 * const findUser = memoize((id: string) => db.user(id), Cache.builder().maxCapacity(1000))
 */
export function memoize<This, Args extends unknown[], Result, V>(
  fn: (this: This, ...args: Args) => Result,
  builder: CacheBuilder<unknown, V> & NoInfer<[Cached<Result>] extends [V] ? unknown : never>,
  options: MemoizeOptions<NoInfer<Args>> = {},
): Memoized<This, Args, Result> {
  checkFunction("memoize's function", fn)
  if (!(builder instanceof CacheBuilder)) {
    throw wrongType(
      "memoize's second argument",
      builder,
      'a builder, such as Cache.builder().maxCapacity(1000)',
    )
  }
  checkOptions("memoize's options", options, ['key'])
  const custom = options.key === undefined ? undefined : checkFunction('key', options.key)
  const keyOf = (args: Args): unknown => (custom === undefined ? keyOfArguments(args) : custom(...args))
  const cache = builder.build() as Cache<unknown, unknown>
  const core = coreOf(cache)
  // A plain function that returns a promise shows that only when it is called.
  let isAsync = Object.prototype.toString.call(fn) === '[object AsyncFunction]'

  function memoized(this: This, ...args: Args): unknown {
    const key = keyOf(args)
    const call = (): unknown => fn.apply(this, args)
    if (isAsync) return core.getOrLoad(key, call, TRY_OPTIONALLY, undefined)
    return core.getOrLoadSync(key, call, TRY_OPTIONALLY, undefined, (result) => {
      if (!isThenable(result)) return result
      isAsync = true
      // That run goes on as an ordinary load, and is counted there.
      core.loads.started--
      return core.loads.load(
        core.engine.idOf(key),
        key,
        () => result,
        TRY_OPTIONALLY,
        undefined,
        new Attempt(true),
      )
    })
  }
  const invalidate = (...args: Args): void => cache.invalidate(keyOf(args))
  return Object.assign(memoized, { invalidate, cache }) as Memoized<This, Args, Result>
}
