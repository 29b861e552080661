import { describe } from '../common/errors.js'
import { warn } from '../common/runtime.js'
import { watchAbort } from '../common/waiting/abort-watch.js'

/** The figures about loads that `stats()` reports. */
interface LoadCounts {
  started: number
  failed: number
  coalesced: number
  totalTime: number
}

/** The steps of one fetch. `keep` and `fail` are left out once something else has had the key. */
export interface FetchSteps<V> {
  load(signal: AbortSignal): unknown
  keep(value: V | undefined): void
  fail(): void
}

interface Fetch<V> {
  readonly controller: AbortController
  readonly promise: Promise<V | undefined>
  readonly evictionsAtStart: number
}

/**
 * The running fetches, one per key. `Cache`'s own loads cannot stand in for them: those go on after a write or
 * a delete, and for as long as any caller waits, where lru-cache aborts.
 */
export class Fetches<K, V> {
  private readonly running = new Map<K, Fetch<V>>()
  private evictions = 0

  constructor(private readonly counts: LoadCounts) {}

  has(key: K): boolean {
    return this.running.size > 0 && this.running.has(key)
  }

  countEviction(): void {
    this.evictions++
  }

  /**
   * Whether the key has a fetch that is worth waiting for. lru-cache gets over one that hangs by evicting it, so
   * one that has seen more evictions than the cache has entries is not: the next fetch takes its place.
   */
  canJoin(key: K, entryCount: number): boolean {
    const fetch = this.running.size > 0 ? this.running.get(key) : undefined
    return fetch !== undefined && this.evictions - fetch.evictionsAtStart <= entryCount
  }

  join(key: K): Promise<V | undefined> | undefined {
    this.counts.coalesced++
    return this.running.get(key)?.promise
  }

  /** The promise may be left alone: a failure that nobody waits for is no unhandled rejection. */
  start(key: K, signal: AbortSignal | undefined, steps: FetchSteps<V>): Promise<V | undefined> {
    const controller = new AbortController()
    const startTime = performance.now()
    const passAbortOn = (): void => controller.abort(signal?.reason)
    const stopWatching = signal && watchAbort(signal, passAbortOn)
    if (signal?.aborted) passAbortOn()

    const end = (): boolean => {
      stopWatching?.()
      this.counts.totalTime += Math.max(performance.now() - startTime, 0)
      return this.running.get(key) === fetch && this.running.delete(key)
    }
    const onFailure = (error: unknown): never => {
      this.counts.failed++
      if (end()) steps.fail()
      throw error
    }
    const onValue = (value: V | undefined): V | undefined => {
      if (controller.signal.aborted) return onFailure(controller.signal.reason)
      if (end()) this.keep(steps, value)
      return value
    }

    this.counts.started++
    const loaded = new Promise<V | undefined>((resolve, reject) => {
      const giveUp = (): void => reject(controller.signal.reason)
      controller.signal.addEventListener('abort', giveUp)
      if (controller.signal.aborted) giveUp()
      Promise.resolve(steps.load(controller.signal) as V | undefined).then(resolve, reject)
    })
    const fetch: Fetch<V> = {
      controller,
      promise: loaded.then(onValue, onFailure),
      evictionsAtStart: this.evictions,
    }
    fetch.promise.catch(() => {})
    this.running.set(key, fetch)
    return fetch.promise
  }

  /** Takes the key from its fetch, and gives the function that aborts it, which runs users' listeners. */
  detach(key: K, why: 'replaced' | 'deleted' | 'evicted'): (() => void) | undefined {
    const fetch = this.running.size > 0 ? this.running.get(key) : undefined
    if (fetch === undefined) return undefined
    this.running.delete(key)
    return () => fetch.controller.abort(new Error(why))
  }

  keys(): K[] {
    return [...this.running.keys()]
  }

  private keep(steps: FetchSteps<V>, value: V | undefined): void {
    try {
      steps.keep(value)
    } catch (error) {
      this.counts.failed++
      // A fault of the program, which a refresh in the background would otherwise hide for good.
      const reason = error instanceof Error ? error.message : describe(error)
      warn(`Storing what fetchMethod gave failed: ${reason}`, { cause: error })
      throw error
    }
  }
}
