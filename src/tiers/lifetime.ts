import { type Duration, parseDuration } from '../common/duration.js'
import { ignoreRejection } from '../common/values.js'
import type { InsertOptions, LoadOptions } from '../loading/options.js'

/** How long an entry lives: a duration, or a function that works one out from the value, such as a token's. */
export type Lifetime<V> = Duration | ((value: V, key: string) => Duration)

/** Options for a tiered cache's `insert`. */
export interface TieredInsertOptions<V> extends Omit<InsertOptions, 'timeToLive'> {
  /** This entry's lifetime in every tier, in place of the cache's. */
  readonly timeToLive?: Lifetime<V> | undefined
}

/** Options for a tiered cache's loading calls. The entry gets the `tags` of all the calls that shared the load. */
export interface TieredLoadOptions<V> extends Omit<LoadOptions, 'timeToLive'> {
  /** The entry's lifetime in every tier, if this call's loader is the one that runs. */
  readonly timeToLive?: Lifetime<V> | undefined
}

/** A lifetime whose duration, if it is one, is in milliseconds. */
export type CheckedLifetime<V> = number | ((value: V, key: string) => Duration)

/** @internal */
export function checkLifetime<V>(lifetime: Lifetime<V>): CheckedLifetime<V> {
  return typeof lifetime === 'function' ? lifetime : parseDuration('timeToLive', lifetime)
}

/** @internal Takes a function out of a call's options, so that the rest can be checked as a plain cache's. */
export function withoutRule<V>(options: TieredLoadOptions<V> | undefined): LoadOptions | undefined {
  return typeof options?.timeToLive === 'function'
    ? { ...options, timeToLive: undefined }
    : (options as LoadOptions)
}

/** @internal */
export function lifetimeIn<V>(
  options: TieredLoadOptions<V> | undefined,
  standard: CheckedLifetime<V>,
): CheckedLifetime<V> {
  return options?.timeToLive === undefined ? standard : checkLifetime(options.timeToLive)
}

/** @internal */
export function millisecondsFor<V>(lifetime: CheckedLifetime<V>, value: V, key: string): number {
  if (typeof lifetime === 'number') return lifetime
  const duration = lifetime(value, key)
  ignoreRejection(duration)
  // `expiresAt - Date.now()` is below 0 for a value that has expired on its way.
  return typeof duration === 'number' && duration < 0 ? 0 : parseDuration("timeToLive's result", duration)
}
