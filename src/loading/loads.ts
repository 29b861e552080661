import { isRequestBound } from '../common/runtime.js'
import { setLongTimeout } from '../common/timers.js'
import { isPromise, isThenable } from '../common/values.js'
import { watchAbort } from '../common/waiting/abort-watch.js'
import { captureContext } from '../common/waiting/async-context.js'
import type { ErrorReporter, Id, WriteOptions } from '../engine/index.js'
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
import { Outcomes } from './outcomes.js'
import { hasLostItsRequest, showSignsOfLife, waitInOwnRequest } from './requests.js'
import { checkStackRoom, LEVELS_PER_CHECK } from './stack-room.js'
import type { LoadTarget } from './target.js'
import { isTracing, traceLoad } from './tracing.js'
import { UnwantedLoads } from './unwanted.js'

export { type LoadTarget, NO_TARGET } from './target.js'

/** After this many failures in a row, those still waiting share the last, so that an outage ends quickly. */
export const MOST_FAILURES = 3

/** How many loaders, of any cache, are on the stack. */
let depth = 0

/** The coalescing table: one load per key, however many callers wait. */
export class Loads<K, V> {
  readonly flights: Flights<K, V, Load<K, V>> = new Flights((load) => this.unwanted.note(load))
  readonly unwanted = new UnwantedLoads<K, V>(this.flights, (load, reason) => this.abandon(load, reason))
  started = 0
  failed = 0
  coalesced = 0
  totalTime = 0
  private readonly outcomes: Outcomes<K, V>

  constructor(
    readonly target: LoadTarget<K, V>,
    private readonly timeout: number | undefined,
    report: ErrorReporter<K>,
  ) {
    this.outcomes = new Outcomes(target, this.flights, report)
  }

  /** Waits for the key's load, which `loader` starts if none is running. Bulk loads share one `attempt`. */
  load(
    id: Id,
    key: K,
    loader: Loader<K, V | undefined, V>,
    mode: LoadMode,
    options: CheckedLoadOptions | undefined,
    attempt?: Attempt,
  ): Promise<V | undefined> {
    let waiter: Waiter<K, V> | undefined
    const promise = new Promise<V | undefined>((resolve, reject) => {
      waiter = { loader, mode, options, resolve, reject, context: undefined, stopWatching: undefined }
    })
    let load: Load<K, V> | undefined
    try {
      load = waiter && this.joinOrCreate(id, key, waiter)
      if (load !== undefined) void this.run(load, waiter as Waiter<K, V>, attempt ?? new Attempt())
    } catch (error) {
      // The stack may have no room for a call. Nobody joins a load that has no waiter.
      if (load !== undefined) load.starter = undefined
      waiter?.reject(error)
    }
    return promise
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
    const load = new Load<K, V>(id, key, options?.tags, previous, undefined)
    this.flights.add(load)
    let value: V | undefined
    let hasReturned = false
    try {
      value = this.call(load, loader, new Attempt())
      hasReturned = true
      if (value === undefined || isThenable(value)) {
        this.end(load)
        return onUnstorable(value, key)
      }
      this.endAttempt(load)
      this.outcomes.store(load, value, options)
      return value
    } catch (error) {
      this.failed++
      this.end(load)
      if (!hasReturned) return this.outcomes.staleOrThrow(load, error)
      if (isPromise(value)) this.outcomes.discardLater(load, value as Promise<V>)
      throw error
    }
  }

  /** The key's load, if it is still worth waiting for. One that is not loses the key. */
  liveLoadOf(id: Id): Load<K, V> | undefined {
    const load = this.flights.ownerOf(id)
    if (load === undefined || load.isCalling) return load
    // After the process was frozen, a call can come before the timer that ends an overdue load.
    const isOverdue = load.deadline !== undefined && performance.now() >= load.deadline
    if (!isOverdue && load.firstWaiter !== undefined && !(isRequestBound && hasLostItsRequest(load)))
      return load
    this.flights.release(load)
    return undefined
  }

  /** As `liveLoadOf`, and throws if it is called from the key's own loader, before that loader's first `await`. */
  runningLoadOf(id: Id): Load<K, V> | undefined {
    const load = this.liveLoadOf(id)
    if (load?.isCalling) throw waitsForItself(load.key)
    return load
  }

  /** Gives the load if it is new, and still to be run. */
  private joinOrCreate(id: Id, key: K, waiter: Waiter<K, V>): Load<K, V> | undefined {
    const tags = waiter.options?.tags
    const previous = this.target.takePrevious?.(id)
    const running = this.runningLoadOf(id)
    if (running?.admit(tags)) {
      this.join(running, waiter)
      return undefined
    }
    const load = new Load<K, V>(id, key, tags, previous, waiter)
    // A caller with new tags may have come after one of them was invalidated, which the running load never heard.
    if (running !== undefined && uniteTags(running.tags, tags) === running.tags)
      load.elder = running.elder ?? running
    this.watchSignal(load, waiter)
    this.flights.add(load)
    return load
  }

  private join(load: Load<K, V>, waiter: Waiter<K, V>): void {
    this.coalesced++
    waiter.context = captureContext()
    this.watchSignal(load, waiter)
    load.joiners ??= new Set()
    load.joiners.add(waiter)
    if (!isRequestBound) return
    waitInOwnRequest(load, waiter, () => {
      this.endAttempt(load)
      void this.run(load, waiter, new Attempt())
    })
  }

  private watchSignal(load: Load<K, V>, waiter: Waiter<K, V>): void {
    const signal = waiter.options?.signal
    if (signal === undefined) return
    waiter.stopWatching = watchAbort(signal, () => {
      load.dismiss(waiter).reject(signal.reason)
      if (this.unwanted.includes(load)) this.abandon(load, signal.reason)
    })
  }

  private call<Result>(
    load: Load<K, V>,
    loader: (key: K, context: LoadContext<V>) => Result,
    attempt: Attempt,
  ): Result {
    this.started++
    load.attempt = attempt
    attempt.want()
    load.startTime = performance.now()
    load.costStart = this.target.costs?.timeForCost()
    const { context } = attempt
    if (load.previous !== undefined && this.flights.isUntouched(load)) setPrevious(context, load.previous)
    const traced = this.target.traced
    load.isCalling = true
    try {
      if (++depth % LEVELS_PER_CHECK === 0) checkStackRoom()
      if (traced === undefined || attempt.isStandIn || !isTracing()) return loader(load.key, context)
      const trace = { name: traced.name, keys: [load.key], isRefresh: load.isRefresh }
      return traceLoad(trace, loader, load.key, context)
    } finally {
      depth--
      load.isCalling = false
    }
  }

  /** Never rejects. It deals with the outcome a turn later, so callers in this turn share it, and the stack is empty. */
  private async run(load: Load<K, V>, leader: Waiter<K, V>, attempt: Attempt): Promise<void> {
    let outcome: unknown
    let hasFailed = false
    load.attempt = attempt
    try {
      outcome = this.call(load, leader.loader, attempt)
    } catch (error) {
      outcome = error
      hasFailed = true
    }
    for (let tries = 0; tries < 2 && load.attempt === attempt; tries++) {
      try {
        this.startTimers(load, attempt)
        break
      } catch {
        // No room on the stack, which is empty after this, or no timers here. The outcome must still be taken.
        await undefined
      }
    }
    try {
      if (hasFailed) await undefined
      else outcome = await outcome
    } catch (error) {
      outcome = error
      hasFailed = true
    }
    try {
      if (load.attempt !== attempt) this.outcomes.takeLate(load, attempt, outcome, hasFailed)
      else if (hasFailed) this.onFailure(load, attempt, leader, outcome)
      else if (outcome === undefined) this.onNothing(load, leader)
      else this.onValue(load, leader, outcome as V)
    } catch (error) {
      this.failed++
      this.end(load)
      this.outcomes.crash(load, error)
    }
  }

  private startTimers(load: Load<K, V>, attempt: Attempt): void {
    if (isRequestBound) showSignsOfLife(load, attempt)
    const timeout = this.timeout
    if (timeout === undefined) return
    load.deadline = performance.now() + timeout
    load.cancelTimeout = setLongTimeout(() => {
      if (load.attempt !== attempt) return
      const error = timedOut(load.key, timeout)
      this.failed++
      this.end(load)
      this.outcomes.fail(load, load.waiters(), error, attempt)
      attempt.giveUp(error)
    }, timeout)
  }

  private onValue(load: Load<K, V>, leader: Waiter<K, V>, value: V): void {
    this.endAttempt(load)
    if (!this.outcomes.store(load, value, leader.options)) this.outcomes.discardUnlessTaken(load, value)
    load.resolve(value)
  }

  private onNothing(load: Load<K, V>, leader: Waiter<K, V>): void {
    this.endAttempt(load)
    const error = leader.mode.acceptsNothing ? undefined : nothingLoaded(load.key)
    const wasOwner = this.flights.ownerOf(load.id) === load
    if (error !== undefined) this.failed++
    for (const waiter of load.waiters()) {
      if (waiter.mode.acceptsNothing) load.dismiss(waiter).resolve(undefined)
      else if (error !== undefined) load.dismiss(waiter).reject(error)
    }
    // Before a waiter takes over, as the source has disowned it.
    load.previous = undefined
    this.handOver(load)
    if (wasOwner && error === undefined) this.target.dropOld?.(load.id)
  }

  private onFailure(load: Load<K, V>, attempt: Attempt, leader: Waiter<K, V>, error: unknown): void {
    this.endAttempt(load)
    this.failed++
    const isLast = ++load.failures === MOST_FAILURES
    const waiters = load.waiters()
    const failing = waiters.filter((waiter) => isLast || waiter === leader || waiter.mode.sharesFailure)
    // A retry from `onError` must not join a load that nobody is left to take over.
    if (failing.length === waiters.length) this.end(load)
    this.outcomes.fail(load, failing, error, attempt)
    this.handOver(load)
  }

  /** Lets the longest waiter run its own loader, or ends the load if none is left. */
  private handOver(load: Load<K, V>): void {
    const next = load.firstWaiter
    if (next === undefined) this.end(load)
    else if (!isRequestBound) void next.context?.runInAsyncScope(this.run, this, load, next, new Attempt())
  }

  private abandon(load: Load<K, V>, reason: unknown): void {
    const attempt = load.attempt
    this.end(load)
    // At most a refresh is still waiting.
    if (load.starter !== undefined) load.dismiss(load.starter).resolve(undefined)
    attempt?.giveUp(reason)
  }

  private end(load: Load<K, V>): void {
    this.endAttempt(load)
    this.flights.release(load)
  }

  private endAttempt(load: Load<K, V>): void {
    if (load.attempt === undefined) return
    load.attempt = undefined
    load.deadline = undefined
    load.cancelTimeout?.()
    this.totalTime += Math.max(performance.now() - load.startTime, 0)
  }
}
