import { setLongTimeout } from '../common/timers.js'
import { isThenable } from '../common/values.js'
import { watchAbort } from '../common/waiting/abort-watch.js'
import { type AsyncContext, captureContext } from '../common/waiting/async-context.js'
import type { EntryPredicate, ErrorReporter, Id, WriteOptions } from '../engine/index.js'
import { Attempt, type LoadContext, type Loader, type SyncLoader, setPrevious } from './attempt.js'
import { Flights } from './flights.js'
import {
  Load,
  type LoadMode,
  nothingLoaded,
  type SyncFallback,
  timedOut,
  uniteTags,
  type Waiter,
  waitsForItself,
} from './load.js'
import type { CheckedLoadOptions } from './options.js'

/** After this many failures in a row, those still waiting share the last, so that an outage ends quickly. */
export const MOST_FAILURES = 3

/** Where loaded values go. */
export interface LoadTarget<K, V> {
  put(id: Id, key: K, value: V, options: WriteOptions | undefined): void
  matches(predicate: EntryPredicate<K, V>, key: K, value: V): boolean
  /** A predicate has reached a value before it could be stored. */
  onInvalidated?(id: Id): void
  /** The source has no value for the key, so an old one that was kept is wrong. */
  dropOld?(id: Id): void
  /** The value for `context.previous`, asked before a call starts or joins a load. See `Engine.takePrevious`. */
  takePrevious?(id: Id): V | undefined
  /** The old value that may stand in for a failed load. */
  staleValueOf?(id: Id): V | undefined
}

/** For loaders that store their own results. */
export const NO_TARGET = { put: (): void => {}, matches: (): boolean => false }

/** The coalescing table: one load a key, however many callers wait. */
export class Loads<K, V> {
  readonly flights = new Flights<K, V, Load<K, V>>()
  started = 0
  failed = 0
  coalesced = 0
  totalTime = 0

  constructor(
    private readonly target: LoadTarget<K, V>,
    private readonly timeout: number | undefined,
    private readonly report: ErrorReporter<K>,
  ) {}

  /** Waits for the key's load, which `loader` starts if none is running. Bulk loads share one `attempt`. */
  load(
    id: Id,
    key: K,
    loader: Loader<K, V | undefined, V>,
    mode: LoadMode,
    options: CheckedLoadOptions | undefined,
    attempt?: Attempt,
  ): Promise<V | undefined> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter<K, V> = {
        loader,
        mode,
        options,
        resolve,
        reject,
        context: undefined,
        stopWatching: undefined,
      }
      const previous = this.target.takePrevious?.(id)
      const running = this.runningLoadOf(id)
      if (running?.admit(options?.tags)) {
        this.coalesced++
        waiter.context = captureContext()
        running.joiners ??= new Set()
        running.joiners.add(waiter)
        this.watchSignal(running, waiter)
      } else {
        const load = new Load<K, V>(id, key, options?.tags, waiter)
        load.previous = previous
        // A caller with new tags may have come after one of them was invalidated, which the running load never heard.
        if (running !== undefined && uniteTags(running.tags, load.tags) === running.tags)
          load.elder = running.elder ?? running
        this.flights.add(load)
        this.watchSignal(load, waiter)
        this.run(load, waiter, attempt ?? new Attempt())
      }
    })
  }

  /**
   * Runs a synchronous loader. It cannot wait for a running load, so it takes that one's place.
   * A result that is `undefined` or a promise is not stored: `onUnstorable` decides what the caller gets.
   */
  loadSync(
    id: Id,
    key: K,
    loader: SyncLoader<K, V>,
    options: WriteOptions | undefined,
    onUnstorable: SyncFallback<K, V>,
  ): V {
    const previous = this.target.takePrevious?.(id)
    this.runningLoadOf(id)
    const load = new Load<K, V>(id, key, options?.tags, undefined)
    load.previous = previous
    this.flights.add(load)
    try {
      const value = this.call(load, loader, new Attempt())
      if (value === undefined || isThenable(value)) {
        this.end(load)
        return onUnstorable(value, key)
      }
      this.endAttempt(load)
      this.store(load, value, options)
      return value
    } catch (error) {
      this.failed++
      this.end(load)
      throw error
    }
  }

  /** Throws if it is called from the key's own loader, before that loader's first `await`. */
  runningLoadOf(id: Id): Load<K, V> | undefined {
    const load = this.flights.ownerOf(id)
    if (load?.isCalling) throw waitsForItself(load.key)
    return load
  }

  private watchSignal(load: Load<K, V>, waiter: Waiter<K, V>): void {
    const signal = waiter.options?.signal
    if (signal === undefined) return
    waiter.stopWatching = watchAbort(signal, () => {
      load.dismiss(waiter).reject(signal.reason)
      if (load.firstWaiter === undefined) this.abandon(load, signal.reason)
    })
  }

  private call<Result>(
    load: Load<K, V>,
    loader: (key: K, context: LoadContext<V>) => Result,
    attempt: Attempt,
  ): Result {
    this.started++
    attempt.want()
    load.attempt = attempt
    load.startTime = performance.now()
    if (load.previous !== undefined && this.isUntouched(load)) setPrevious(attempt.context, load.previous)
    load.isCalling = true
    try {
      return loader(load.key, attempt.context)
    } finally {
      load.isCalling = false
    }
  }

  /** Whether no write or invalidation can have reached the key since the load began. */
  private isUntouched(load: Load<K, V>): boolean {
    return this.flights.ownerOf(load.id) === load && load.predicates === undefined && !load.hasMissedTag
  }

  private run(load: Load<K, V>, leader: Waiter<K, V>, attempt: Attempt): void {
    let result: PromiseLike<V | undefined> | V | undefined
    try {
      result = this.call(load, leader.loader, attempt)
    } catch (error) {
      result = Promise.reject(error)
    }
    if (this.timeout !== undefined && load.attempt === attempt) this.startTimeout(load, attempt, this.timeout)
    // Even a plain result waits a turn, so that callers in the same turn share it whether or not it is stored.
    Promise.resolve(result).then(
      (value) => this.onValue(load, attempt, leader, value),
      (error) => this.onFailure(load, attempt, leader, error),
    )
  }

  private startTimeout(load: Load<K, V>, attempt: Attempt, timeout: number): void {
    load.cancelTimeout = setLongTimeout(() => {
      const error = timedOut(load.key, timeout)
      this.failed++
      this.end(load)
      this.fail(load, load.waiters(), error, attempt)
      attempt.giveUp(error)
    }, timeout)
  }

  private onValue(load: Load<K, V>, attempt: Attempt, leader: Waiter<K, V>, value: V | undefined): void {
    if (load.attempt !== attempt) return
    this.endAttempt(load)
    try {
      if (value === undefined) {
        this.onNothing(load, leader)
        return
      }
      this.store(load, value, leader.options)
    } catch (error) {
      this.failed++
      this.end(load)
      for (const waiter of load.waiters()) load.dismiss(waiter).reject(error)
      return
    }
    load.resolve(value)
  }

  private onNothing(load: Load<K, V>, leader: Waiter<K, V>): void {
    const error = leader.mode.acceptsNothing ? undefined : nothingLoaded(load.key)
    const wasOwner = this.flights.ownerOf(load.id) === load
    if (error !== undefined) this.failed++
    for (const waiter of load.waiters()) {
      if (waiter.mode.acceptsNothing) load.dismiss(waiter).resolve(undefined)
      else if (error !== undefined) load.dismiss(waiter).reject(error)
    }
    this.handOver(load)
    if (wasOwner && error === undefined) this.target.dropOld?.(load.id)
  }

  private onFailure(load: Load<K, V>, attempt: Attempt, leader: Waiter<K, V>, error: unknown): void {
    if (load.attempt !== attempt) {
      if (attempt.isUnwantedNews(error)) this.reportUnheard(attempt, error, load.key)
      return
    }
    this.endAttempt(load)
    this.failed++
    const isLast = ++load.failures === MOST_FAILURES
    const waiters = load.waiters()
    const failing = waiters.filter((waiter) => isLast || waiter === leader || waiter.mode.sharesFailure)
    // A retry from `onError` must not join a load that nobody is left to take over.
    if (failing.length === waiters.length) this.end(load)
    this.fail(load, failing, error, attempt)
    this.handOver(load)
  }

  /** Rejects waiters, or gives them the old value. An error that reaches none of them is reported. */
  private fail(load: Load<K, V>, waiters: Waiter<K, V>[], error: unknown, attempt: Attempt): void {
    const stale = this.target.staleValueOf?.(load.id)
    let isHeard = false
    for (const waiter of waiters) {
      const getsStale = stale !== undefined && waiter.mode.acceptsStale
      if (getsStale) load.dismiss(waiter).resolve(stale)
      else load.dismiss(waiter).reject(error)
      isHeard ||= !getsStale
    }
    if (!isHeard) this.reportUnheard(attempt, error, load.key)
  }

  private reportUnheard(attempt: Attempt, error: unknown, key: K): void {
    if (attempt.markReported()) this.report(error, 'loader', key)
  }

  /** Lets the longest waiter run its own loader, or ends the load if none is left. */
  private handOver(load: Load<K, V>): void {
    const next = load.firstWaiter
    if (next === undefined) this.end(load)
    else (next.context as AsyncContext).runInAsyncScope(this.run, this, load, next, new Attempt())
  }

  private abandon(load: Load<K, V>, reason: unknown): void {
    const attempt = load.attempt
    this.end(load)
    if (attempt !== undefined) attempt.giveUp(reason)
  }

  private store(load: Load<K, V>, value: V, options: WriteOptions | undefined): void {
    if (!this.flights.release(load)) return
    if (load.predicates !== undefined && this.isInvalidated(load, value)) {
      this.target.onInvalidated?.(load.id)
      return
    }
    const { id, key, tags } = load
    this.target.put(
      id,
      key,
      value,
      tags === options?.tags ? options : { timeToLive: options?.timeToLive, tags },
    )
  }

  private isInvalidated({ key, predicates = [], replaces }: Load<K, V>, value: V): boolean {
    const values = replaces === undefined ? [value] : [replaces, value]
    return predicates.some((predicate) => values.some((each) => this.target.matches(predicate, key, each)))
  }

  private end(load: Load<K, V>): void {
    this.endAttempt(load)
    this.flights.release(load)
  }

  private endAttempt(load: Load<K, V>): void {
    if (load.attempt === undefined) return
    load.attempt = undefined
    load.cancelTimeout?.()
    this.totalTime += Math.max(performance.now() - load.startTime, 0)
  }
}
