import type { Settings } from '../cache/settings.js'
import type { EntryPredicate, ErrorReporter, Id, WriteOptions } from '../engine/index.js'
import { Engine } from '../engine/index.js'
import { type Flight, Flights } from '../loading/flights.js'
import { Loads, type LoadTarget } from '../loading/loads.js'
import type { Removal } from './backlog.js'

/** An expired value from a store, held while its key loads in case that fails. */
export interface Fallback<V> extends Flight<string, V> {
  readonly value: V
  readonly isUsable: () => boolean
}

/** What a local entry has beside its value and its lifetime. */
type Extras = Pick<WriteOptions, 'tags' | 'cost'>

export type Fallbacks<V> = Flights<string, V, Fallback<V>>

/** The nearest tier, with the work in flight that may end in it. Each change to the entries reaches that too. */
export class LocalTier<V> implements LoadTarget<string, V> {
  readonly engine: Engine<string, V>
  /** Loading calls that missed. */
  readonly loads: Loads<string, V>
  /** Plain reads that missed. They do not wait for a loader, so they have a table of their own. */
  readonly reads: Loads<string, V>
  readonly fallbacks: Fallbacks<V> = new Flights()
  private readonly flights: Pick<Flights<string, V, never>, 'detach' | 'detachAll' | 'detachTagged'>[]

  readonly name: string | undefined

  constructor(
    private readonly settings: Settings<string, V>,
    report: ErrorReporter<string>,
  ) {
    this.name = settings.name
    this.engine = new Engine(settings, report)
    this.loads = new Loads(this, settings.loadTimeout, report)
    this.reads = new Loads({ put: this.put, matches: this.matches.bind(this) }, undefined, report)
    this.flights = [this.loads.flights, this.reads.flights, this.fallbacks]
  }

  /** Stores a value that is `age` old, for `remaining` at most. */
  keep(key: string, value: V, age: number, remaining: number, { tags, cost }: Extras): void {
    this.engine.put(key, key, value, {
      timeToLive: undefined,
      tags: tags?.length ? tags : undefined,
      age,
      cost,
      // Without a deadline, a hit need not read the clock.
      remaining: remaining === Number.POSITIVE_INFINITY ? undefined : remaining,
    })
  }

  insert(key: string, value: V, timeToLive: number, extras: Extras): void {
    this.keep(key, value, 0, timeToLive, extras)
    for (const flights of this.flights) flights.detach(key)
    this.loads.unwanted.abort()
  }

  remove({ kind, name }: Removal): void {
    for (const flights of this.flights) {
      if (kind === 'key') flights.detach(name)
      else if (kind === 'tag') flights.detachTagged(name)
      else flights.detachAll()
    }
    if (kind === 'key') this.engine.remove(name)
    else if (kind === 'tag') this.engine.invalidateTag(name)
    else this.engine.invalidateAll()
    this.loads.unwanted.abort()
  }

  close(): void {
    this.engine.close()
    this.remove({ kind: 'all' })
  }

  // What the loads ask of their target.

  /** A fetch stores its own result through `keep`, as only it knows the value's age and whether it was fenced. */
  put(): void {}

  matches(predicate: EntryPredicate<string, V>, key: string, value: V): boolean {
    return this.engine.matches(predicate, key, value)
  }

  discard(id: Id, key: string, value: V): void {
    this.engine.discard(id, key, value)
  }

  takePrevious(id: Id): V | undefined {
    return this.engine.takePrevious(id)
  }

  dropOld(id: Id): void {
    this.engine.remove(id)
  }

  staleValueOf(id: Id): V | undefined {
    if (this.settings.staleIfError === undefined) return undefined
    const fallback = this.fallbacks.ownerOf(id)
    return fallback?.isUsable() ? fallback.value : this.engine.peekStale(id)
  }
}
