import type { Engine, ErrorReporter, Id } from '../engine/index.js'
import { type LoadMode, uniteTags } from './load.js'
import type { Loads } from './loads.js'
import type { CheckedLoadOptions } from './options.js'

type StartLoad<V> = (mode: LoadMode, options: CheckedLoadOptions) => Promise<V | undefined>

/** Reloads entries in the background for `refreshAfter`. A refresh is a load that the cache itself waits for. */
export class Refreshes<K, V> {
  constructor(
    private readonly engine: Engine<K, V>,
    private readonly loads: Loads<K, V>,
    private readonly report: ErrorReporter<K>,
  ) {}

  /** Whether the key's entry should be reloaded, and nothing is loading it yet. */
  isDue(id: Id): boolean {
    return this.engine.door.isRefreshDue(id) && !this.loads.liveLoadOf(id)
  }

  /**
   * Starts the refresh of an entry that is due, on behalf of a call with that mode and those options.
   * Refreshes that share a loader call share `reported`, so that its failure is reported once.
   */
  start(
    id: Id,
    key: K,
    mode: LoadMode,
    options: CheckedLoadOptions | undefined,
    startLoad: StartLoad<V>,
    reported = new Set<unknown>(),
  ): void {
    const entry = this.engine.door.view(id)
    // It has expired since the read, so the next call loads it.
    if (entry === undefined) return
    const old = entry.value
    const tags = uniteTags(entry.tags, options?.tags)
    // The caller has its value already, so its signal has no say.
    startLoad(
      { sharesFailure: true, acceptsNothing: mode.acceptsNothing, acceptsStale: false, isRefresh: true },
      { timeToLive: undefined, ...options, signal: undefined, tags },
    ).catch((error) => {
      this.postpone(id, key, old)
      if (!reported.has(error)) this.report(error, 'refresh', key)
      reported.add(error)
    })
  }

  private postpone(id: Id, key: K, old: V): void {
    try {
      this.engine.door.postponeRefresh(id, old)
    } catch (error) {
      this.report(error, 'maintenance', key)
    }
  }
}
