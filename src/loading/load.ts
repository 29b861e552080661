import { describe, wrongType } from '../common/errors.js'
import type { AsyncContext } from '../common/waiting/async-context.js'
import type { EntryPredicate, Id } from '../engine/index.js'
import type { Attempt, Loader } from './attempt.js'
import type { Flight } from './flights.js'
import type { CheckedLoadOptions } from './options.js'

/** How a call takes a load that fails or finds nothing. */
export interface LoadMode {
  /** Whether another caller's failure is this one's too. If not, its own loader may take over. */
  readonly sharesFailure: boolean
  readonly acceptsNothing: boolean
  /** Whether `staleIfError` may give it the old value in place of a failure. */
  readonly acceptsStale: boolean
  /** Whether it is the cache itself that waits, and no caller. */
  readonly isRefresh?: boolean
  /** For a call of many keys: resolves if it fails, as its caller then gets none of the values. */
  readonly whenFailed?: Promise<void>
}

export const GET_WITH: LoadMode = { sharesFailure: false, acceptsNothing: false, acceptsStale: true }
export const TRY_GET_WITH: LoadMode = { sharesFailure: true, acceptsNothing: false, acceptsStale: true }
export const OPTIONALLY_GET_WITH: LoadMode = {
  sharesFailure: false,
  acceptsNothing: true,
  acceptsStale: true,
}
export const TRY_OPTIONALLY: LoadMode = { sharesFailure: true, acceptsNothing: true, acceptsStale: true }

/** One call that waits for a load. */
export interface Waiter<K, V> {
  readonly loader: Loader<K, V | undefined, V>
  readonly mode: LoadMode
  readonly options: CheckedLoadOptions | undefined
  readonly resolve: (value: V | undefined) => void
  readonly reject: (error: unknown) => void
  /** @internal The caller's async context, so that a loader that takes over does not run in another request's. */
  context: AsyncContext | undefined
  stopWatching: (() => void) | undefined
}

/** The load of one key, with all who wait for it. It can take several attempts. */
export class Load<K, V> implements Flight<K, V> {
  hasMissedTag = false
  elder: Flight<K, V> | undefined = undefined
  predicates: EntryPredicate<K, V>[] | undefined = undefined
  readonly isRefresh: boolean
  /** The run of a loader whose outcome counts. Absent once the load is over. */
  attempt: Attempt | undefined = undefined
  startTime = 0
  /** The same on the cache's clock, if the load's cost is wanted. */
  costStart: number | undefined = undefined
  /** When the attempt times out, by `performance.now()`. */
  deadline: number | undefined = undefined
  /** In workerd, when the attempt's request was last seen to be alive. */
  lastSignOfLife = 0
  /** Whether the loader is being called right now, in which case a call for its key comes from itself. */
  isCalling = false
  failures = 0
  cancelTimeout: (() => void) | undefined = undefined
  /** The calls that came after the starter. Most loads have none, and are spared the set. */
  joiners: Set<Waiter<K, V>> | undefined = undefined

  constructor(
    readonly id: Id,
    readonly key: K,
    public tags: readonly string[] | undefined,
    /** What the key had when the load began, live or expired. */
    public previous: V | undefined,
    /** The call that started the load, for as long as it waits. */
    public starter: Waiter<K, V> | undefined,
  ) {
    this.isRefresh = starter?.mode.isRefresh === true
  }

  /** Whether anyone but the cache itself waits. */
  get hasCaller(): boolean {
    return (this.starter !== undefined && !this.isRefresh) || (this.joiners?.size ?? 0) > 0
  }

  /** The call that has waited longest, if any still waits. */
  get firstWaiter(): Waiter<K, V> | undefined {
    return this.starter ?? this.joiners?.values().next().value
  }

  /** A list of the calls that wait now, the longest first. */
  waiters(): Waiter<K, V>[] {
    const joiners = this.joiners ?? []
    return this.starter === undefined ? [...joiners] : [this.starter, ...joiners]
  }

  /** Gives a value to all that wait. */
  resolve(value: V): void {
    if (this.starter !== undefined) this.dismiss(this.starter).resolve(value)
    if (this.joiners !== undefined) for (const joiner of this.joiners) this.dismiss(joiner).resolve(value)
  }

  /** Takes in a later caller's tags. Refuses if an invalidation before that call may have been meant for this load. */
  admit(tags: readonly string[] | undefined): boolean {
    if (this.predicates !== undefined) return false
    const united = uniteTags(this.tags, tags)
    if (united !== this.tags && this.hasMissedTag) return false
    this.tags = united
    return true
  }

  /** Takes a waiter off the load, to be settled. */
  dismiss(waiter: Waiter<K, V>): Waiter<K, V> {
    if (waiter === this.starter) this.starter = undefined
    else this.joiners?.delete(waiter)
    waiter.stopWatching?.()
    return waiter
  }
}

/** `known` itself, if it has all of `added`. */
export function uniteTags(
  known: readonly string[] | undefined,
  added: readonly string[] | undefined,
): readonly string[] | undefined {
  if (known === undefined || added === undefined) return known ?? added
  const lacking = added.filter((tag) => !known.includes(tag))
  return lacking.length === 0 ? known : [...known, ...lacking]
}

/** Takes what a synchronous loader gave that cannot be stored: `undefined`, or a promise. */
export type SyncFallback<K, V> = (result: unknown, key: K) => V

export function refuseUnstorable(result: unknown, key: unknown): never {
  if (result === undefined) throw nothingLoaded(key)
  throw wrongType("the result of getWithSync's loader", result, 'a plain value (getWith takes async loaders)')
}

export function nothingLoaded(key: unknown): TypeError {
  return new TypeError(
    `The loader for key ${describe(key)} gave undefined, which cannot be cached; ` +
      'use optionallyGetWith for a value that may not exist, or give null to cache its absence',
  )
}

export function timedOut(key: unknown, timeout: number): Error {
  return new DOMException(
    `The load of key ${describe(key)} timed out after ${timeout} ms (loadTimeout)`,
    'TimeoutError',
  )
}

export function waitsForItself(key: unknown): Error {
  return new Error(
    `The loader for key ${describe(key)} asked its cache to load that same key, and would wait for itself`,
  )
}
