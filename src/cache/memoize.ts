import { checkFunction, checkOptions, wrongType } from '../common/errors.js'
import { isThenable } from '../common/values.js'
import { Attempt } from '../loading/attempt.js'
import { TRY_OPTIONALLY } from '../loading/load.js'
import { keyOfArguments } from './arguments-key.js'
import { CacheBuilder } from './builder.js'
import { type Cache, coreOf } from './cache.js'

/** Options for `memoize`. */
export interface MemoizeOptions<Args extends unknown[], This = unknown> {
  /**
   * Makes the cache key from a call's arguments and its `this`. By default, the arguments are compared one by
   * one, as keys of a `Map` are.
   */
  readonly key?: ((this: This, ...args: Args) => unknown) | undefined
}

/** What is stored of a result: a promise's value, and never `undefined`. */
type Cached<Result> = Exclude<Awaited<Result>, undefined>

/** A function whose results are cached. */
export interface Memoized<This, Args extends unknown[], Result> {
  (this: This, ...args: Args): Result
  /** Forgets the result for these arguments. If `key` uses `this`, write `invalidate.call(instance, ...args)`. */
  invalidate(...args: Args): void
  /** The cache of results, for `stats()`, `invalidateAll()` and the like. */
  readonly cache: Cache<unknown, Cached<Result>>
}

/**
 * Returns a function that caches the results of `fn` by its arguments. Concurrent calls of an async function
 * share one run. Errors, rejections and `undefined` are not cached.
 *
 * @param builder The settings for the function's own cache. Do not call `build()` on it.
 * @param options A `key` function. Without it, objects are compared by identity, and `this` is not part of
 * the key.
 * @example
 * const findUser = memoize((id: string) => db.user(id), Cache.builder().maxCapacity(1000))
 */
export function memoize<This, Args extends unknown[], Result, V>(
  fn: (this: This, ...args: Args) => Result,
  builder: CacheBuilder<unknown, V> & NoInfer<[Cached<Result>] extends [V] ? unknown : never>,
  options: MemoizeOptions<NoInfer<Args>, NoInfer<This>> = {},
): Memoized<This, Args, Result> {
  checkFunction("memoize's function", fn)
  checkMemoizeSettings('memoize', builder, options)
  const custom = options.key
  const keyOf = (self: This, args: Args): unknown =>
    custom === undefined ? keyOfArguments(args) : custom.apply(self, args)
  const cache = builder.build() as Cache<unknown, unknown>
  const core = coreOf(cache)
  // A plain function that returns a promise shows that only when it is called.
  let isAsync = Object.prototype.toString.call(fn) === '[object AsyncFunction]'

  function memoized(this: This, ...args: Args): unknown {
    let key: unknown
    try {
      key = keyOf(this, args)
    } catch (error) {
      if (isAsync) return Promise.reject(error)
      throw error
    }
    const call = (): unknown => fn.apply(this, args)
    if (isAsync) return core.getOrLoad(key, call, TRY_OPTIONALLY, undefined)
    return core.getOrLoadSync(key, call, TRY_OPTIONALLY, undefined, takeOverIfAsync)
  }

  function takeOverIfAsync(result: unknown, key: unknown): unknown {
    if (!isThenable(result)) return result
    isAsync = true
    // That run goes on as an ordinary load, and is counted there.
    core.loads.started--
    const id = core.engine.idOf(key)
    return core.loads.load(id, key, () => result, TRY_OPTIONALLY, undefined, new Attempt(true))
  }

  function invalidate(this: unknown, ...args: Args): void {
    // In `memoized.invalidate()`, `this` is no instance, and `key` must not take it for one.
    cache.invalidate(keyOf((this === memoized ? undefined : this) as This, args))
  }

  return Object.assign(memoized, { invalidate, cache }) as Memoized<This, Args, Result>
}

/** @internal */
export function checkMemoizeSettings(
  caller: string,
  builder: unknown,
  options: { readonly key?: unknown },
): void {
  if (!(builder instanceof CacheBuilder)) {
    throw wrongType(`${caller}'s builder`, builder, 'a builder, such as Cache.builder().maxCapacity(1000)')
  }
  checkOptions(`${caller}'s options`, options, ['key'])
  if (options.key !== undefined) checkFunction('key', options.key)
}
