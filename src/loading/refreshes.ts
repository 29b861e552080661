import { NO_SLOT } from '../common/slot.js'
import type { Engine } from '../engine/engine.js'
import type { RefreshTimes } from '../engine/expiry/refresh-times.js'
import type { ErrorReporter, Id } from '../engine/types.js'
import { type LoadMode, uniteTags } from './load.js'
import type { Loads } from './loads.js'
import type { CheckedLoadOptions } from './options.js'

type StartLoad<V> = (mode: LoadMode, options: CheckedLoadOptions) => Promise<V | undefined>

/** Reloads entries in the background for `refreshAfter`. A refresh is a load that the cache itself waits for. */
export class Refreshes<K, V> {
  private readonly times: RefreshTimes

  constructor(
    private readonly engine: Engine<K, V>,
    private readonly loads: Loads<K, V>,
    private readonly report: ErrorReporter<K>,
  ) {
    this.times = engine.table.extras?.refreshTimes as RefreshTimes
  }

  /** Whether the key's entry should be reloaded, and nothing is loading it yet. */
  isDue(id: Id): boolean {
    const slot = this.engine.table.index.find(id)
    return (
      slot !== NO_SLOT && this.times.isDue(slot, this.engine.table.now()) && !this.loads.flights.ownerOf(id)
    )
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
    const { extras, index, slots } = this.engine.table
    const slot = index.find(id)
    const old = slots.valueAt(slot)
    const tags = uniteTags(extras?.tags?.namesOf(slot), options?.tags)
    // The caller has its value already, so its signal has no say.
    startLoad(
      { sharesFailure: true, acceptsNothing: mode.acceptsNothing, acceptsStale: false },
      { signal: undefined, timeToLive: options?.timeToLive, tags },
    ).catch((error) => {
      const failed = index.find(id)
      if (failed !== NO_SLOT && Object.is(slots.valueAt(failed), old))
        this.times.onFailure(failed, this.engine.table.now())
      if (!reported.has(error)) this.report(error, 'refresh', key)
      reported.add(error)
    })
    const load = this.loads.flights.ownerOf(id)
    if (load !== undefined) load.replaces = old
  }
}
