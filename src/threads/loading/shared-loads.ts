import type { ErrorReporter } from '../../engine/index.js'
import { type LoadContext, type Loader, setPrevious } from '../../loading/attempt.js'
import { type LoadMode, waitsForItself } from '../../loading/load.js'
import { Loads, MOST_FAILURES, NO_TARGET } from '../../loading/loads.js'
import type { CheckedLoadOptions } from '../../loading/options.js'
import { isTracing, traceLoad } from '../../loading/tracing.js'
import { TALLY } from '../locking/seats.js'
import { FAILURE, isSame, NOTHING, PACKED_NOTHING, type Packed, pack, unpack } from '../memory/packing.js'
import { ENTRY, LOAD_LEASE } from '../memory/records.js'
import { type Place, type Store, withoutTags } from '../store.js'
import { packFailure, unpackFailure } from './failures.js'
import { Lease } from './leases.js'

interface Call<V> {
  readonly place: Place
  readonly loader: Loader<string, V | undefined, V>
  readonly mode: LoadMode
  readonly options: CheckedLoadOptions | undefined
  /** Whether the caller saw a value, and wants it replaced. */
  readonly replaces: boolean
}

/** Calls in one thread share a load through `Loads`, and that load shares one with other threads through a lease. */
export class SharedLoads<V> {
  private readonly local: Loads<string, V>
  /** The lease that each attempt holds or waits for. Not by key, as overtaken loads of a key run on. */
  private readonly leases = new WeakMap<LoadContext, Lease>()
  /** The keys whose loaders are being called right now. */
  private readonly calling: string[] = []

  constructor(
    private readonly store: Store<V>,
    report: ErrorReporter<string>,
  ) {
    this.local = new Loads<string, V>(NO_TARGET, store.settings.loadTimeout, report)
  }

  load(
    key: string,
    loader: Loader<string, V | undefined, V>,
    mode: LoadMode,
    options: CheckedLoadOptions | undefined,
    replaces: boolean,
  ): Promise<V | undefined> {
    const call = { place: this.store.placeOf(key), loader, mode, options: withoutTags(options), replaces }
    if (this.calling.includes(key)) throw waitsForItself(key)
    if (this.mayJoin(key)) this.store.seats.tallies[TALLY.coalesced]++
    else this.local.flights.detach(key)
    return this.local.load(key, key, (_key, context) => this.obtain(call, context), mode, options)
  }

  /** Any thread may have overtaken the running load. A condemned shard cannot say that none has. */
  private mayJoin(key: string): boolean {
    const attempt = this.local.liveLoadOf(key)?.attempt
    const lease = attempt && this.leases.get(attempt.context)
    return lease?.place.shard.locked((table) => lease.isCurrent(table)) ?? false
  }

  private async obtain(call: Call<V>, context: LoadContext<V>): Promise<V | undefined> {
    const { codec, seats } = this.store
    const { hash, key, shard } = call.place
    const signal = context.signal
    let awaited: Lease | undefined
    let unwanted: Packed | undefined
    for (let failures = 0; ; ) {
      signal.throwIfAborted()
      const lease = new Lease(call.place, LOAD_LEASE, seats)
      let previous: Packed | undefined
      const found = shard.locked((table, now) => {
        const outcome = awaited?.outcome(table)
        if (outcome?.form === FAILURE) failures++
        if (outcome !== undefined && settles(outcome, call.mode, failures)) return outcome
        const record = table.records.find(hash, key, ENTRY)
        previous = record === 0 ? undefined : table.records.packedOf(record)
        const present = table.findLive(hash, key, now) === 0 ? undefined : previous
        if (call.replaces && awaited === undefined) unwanted = present
        if (present !== undefined && !isSame(present, unwanted)) return present
        lease.take(table, now)
        return undefined
      })
      if (found?.form === FAILURE) throw unpackFailure(found)
      if (found !== undefined) return unpack(found, codec)

      this.leases.set(context, lease)
      if (lease.isOwn) return lease.hold(signal, () => this.run(call, lease, context, previous))
      if (awaited === undefined) seats.tallies[TALLY.coalesced]++
      await lease.wait(signal)
      awaited = lease
    }
  }

  private async run(
    call: Call<V>,
    lease: Lease,
    context: LoadContext<V>,
    previous: Packed | undefined,
  ): Promise<V | undefined> {
    const { codec, seats } = this.store
    const tallies = seats.tallies
    const start = performance.now()
    let isCounted = false
    const count = (hasFailed: boolean): void => {
      if (isCounted) return
      isCounted = true
      tallies[TALLY.totalLoadTime] += Math.max(performance.now() - start, 0)
      if (hasFailed) tallies[TALLY.loadFailures]++
    }
    const signal = context.signal
    const onAbort = (): void => count(signal.reason?.name === 'TimeoutError')
    signal.addEventListener('abort', onAbort)
    tallies[TALLY.loads]++
    try {
      if (previous !== undefined) setPrevious(context, unpack(previous, codec))
      const value = await this.callLoader(call, context)
      if (signal.aborted) return value
      this.finish(call, lease, value === undefined ? PACKED_NOTHING : pack(call.place.key, value, codec))
      count(value === undefined && !call.mode.acceptsNothing)
      return value
    } catch (error) {
      count(true)
      if (!signal.aborted) this.finish(call, lease, packFailure(error))
      throw error
    } finally {
      signal.removeEventListener('abort', onAbort)
    }
  }

  /** A loader that throws fails a turn later, as any other, so that calls in this turn share its load. */
  private async callLoader({ loader, place }: Call<V>, context: LoadContext<V>): Promise<V | undefined> {
    this.calling.push(place.key)
    try {
      if (!isTracing()) return loader(place.key, context)
      const trace = { name: this.store.settings.name, keys: [place.key], isRefresh: false }
      return traceLoad(trace, loader, place.key, context)
    } finally {
      this.calling.pop()
    }
  }

  /** Stores the value and ends the lease in one step, and leaves waiters whatever no entry tells them. */
  private finish({ options, place }: Call<V>, lease: Lease, outcome: Packed): void {
    const now = this.store.now()
    const isValue = outcome.form !== FAILURE && outcome.form !== NOTHING
    const write = isValue ? this.store.prepare(place.key, outcome, options, now) : undefined
    place.shard.locked((table) => {
      const mayStore = write !== undefined && lease.isCurrent(table)
      const isWatched = lease.end(table)
      const isStored = mayStore && table.put(place.hash, place.key, write, now)
      if (isWatched && !isStored) lease.publish(table, outcome, now)
    }, now)
  }
}

/** Whether another thread's outcome is this call's too. If not, its own loader may take over. */
function settles({ form }: Packed, mode: LoadMode, failures: number): boolean {
  if (form === FAILURE) return mode.sharesFailure || failures >= MOST_FAILURES
  return form !== NOTHING || mode.acceptsNothing
}
