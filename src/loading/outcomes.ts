import { isObject } from '../common/values.js'
import type { ErrorReporter, WriteOptions } from '../engine/index.js'
import type { Attempt } from './attempt.js'
import type { Flights } from './flights.js'
import type { Load, Waiter } from './load.js'
import type { LoadTarget } from './target.js'

/** Sees to it that somebody gets each value and each error: the cache, a caller, the listener or `onError`. */
export class Outcomes<K, V> {
  constructor(
    private readonly target: LoadTarget<K, V>,
    private readonly flights: Flights<K, V, Load<K, V>>,
    private readonly report: ErrorReporter<K>,
  ) {}

  /** Ends the load's flight, and stores its value unless something has overtaken it. Tells whether it did. */
  store(load: Load<K, V>, value: V, options: WriteOptions | undefined): boolean {
    if (!this.flights.release(load)) return false
    const { id, key, predicates, tags } = load
    const target = this.target
    if (predicates?.some((predicate) => target.matches(predicate, key, value))) {
      target.onInvalidated?.(id)
      return false
    }
    if (target.mayPut?.(id) === false) return false
    try {
      const cost = options?.cost ?? target.costs?.costSince(load.costStart)
      const isAsGiven = tags === options?.tags && cost === options?.cost
      target.put(id, key, value, isAsGiven ? options : { timeToLive: undefined, ...options, tags, cost })
    } catch (error) {
      this.discard(load, value)
      throw error
    }
    return true
  }

  discard(load: Load<K, V>, value: V | undefined): void {
    // The listener hears of the previous value when its entry leaves.
    if (value === undefined || (isObject(value) && value === load.previous)) return
    this.target.discard?.(load.id, load.key, value)
  }

  /** For a value that the cache will not hold. */
  discardUnlessTaken(load: Load<K, V>, value: V): void {
    const failures = load.waiters().flatMap(({ mode }) => (mode.isRefresh ? [] : [mode.whenFailed]))
    if (failures.length === 0) this.discard(load, value)
    else if (!failures.includes(undefined))
      this.discardLater(
        load,
        Promise.all(failures).then(() => value),
      )
  }

  /** A rejection is ignored, as the caller has had an error already. */
  discardLater(load: Load<K, V>, pending: Promise<V>): void {
    pending.then((value) => this.discard(load, value)).catch(() => {})
  }

  /** Rejects waiters, or gives them the old value. An error that reaches none of them is reported. */
  fail(load: Load<K, V>, waiters: Waiter<K, V>[], error: unknown, attempt: Attempt): void {
    const stale = this.staleValueOf(load)
    let isHeard = false
    for (const waiter of waiters) {
      const getsStale = stale !== undefined && waiter.mode.acceptsStale
      if (getsStale) load.dismiss(waiter).resolve(stale)
      else load.dismiss(waiter).reject(error)
      isHeard ||= !getsStale
    }
    if (!isHeard) this.reportUnheard(load, attempt, error, 'loader')
  }

  /** As `fail`, for a synchronous loader. */
  staleOrThrow(load: Load<K, V>, error: unknown): V {
    const stale = this.staleValueOf(load)
    if (stale === undefined) throw error
    this.report(error, 'loader', load.key)
    return stale
  }

  /** For the value or the error of an attempt that its load has given up. */
  takeLate(load: Load<K, V>, attempt: Attempt, outcome: unknown, isError: boolean): void {
    if (!isError) this.discard(load, outcome as V | undefined)
    else if (attempt.isUnwantedNews(outcome))
      this.reportUnheard(load, attempt, outcome, load.isRefresh ? 'refresh' : 'loader')
  }

  /** Ends a load whose outcome could not be dealt with, as when the weigher throws. */
  crash(load: Load<K, V>, error: unknown): void {
    const waiters = load.waiters()
    for (const waiter of waiters) load.dismiss(waiter).reject(error)
    if (waiters.length === 0) this.report(error, 'loader', load.key)
  }

  private staleValueOf({ id, key }: Load<K, V>): V | undefined {
    try {
      return this.target.staleValueOf?.(id)
    } catch (error) {
      this.report(error, 'maintenance', key)
      return undefined
    }
  }

  private reportUnheard(
    load: Load<K, V>,
    attempt: Attempt,
    error: unknown,
    source: 'loader' | 'refresh',
  ): void {
    if (attempt.markReported()) this.report(error, source, load.key)
  }
}
