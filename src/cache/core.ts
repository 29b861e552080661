import { checkFunction } from '../common/errors.js'
import { resolved } from '../common/values.js'
import type { Door, EntryPredicate, ErrorReporter, Id, WriteOptions } from '../engine/index.js'
import { Engine } from '../engine/index.js'
import type { Loader, SyncLoader } from '../loading/attempt.js'
import { Batch, type BulkLoader, checkKeys } from '../loading/batch.js'
import { Computes } from '../loading/computes.js'
import { type LoadMode, type SyncFallback, TRY_OPTIONALLY } from '../loading/load.js'
import { Loads, type LoadTarget } from '../loading/loads.js'
import { type CheckedLoadOptions, checkLoadOptions, type LoadOptions } from '../loading/options.js'
import { Refreshes } from '../loading/refreshes.js'
import { createReporter } from './report.js'
import type { Settings } from './settings.js'

/** Joins the engine to the work in flight: each change to the entries also reaches loads and computations. */
export class Core<K, V> implements LoadTarget<K, V> {
  readonly engine: Engine<K, V>
  readonly loads: Loads<K, V>
  readonly report: ErrorReporter<K>
  private readonly refreshes: Refreshes<K, V> | undefined
  private startedComputes: Computes<K, V> | undefined = undefined

  constructor(readonly settings: Settings<K, V>) {
    this.report = createReporter(settings.name, settings.onError)
    this.engine = new Engine(settings, this.report)
    this.loads = new Loads(this, settings.loadTimeout, this.report)
    this.refreshes =
      settings.refreshAfter === undefined ? undefined : new Refreshes(this.engine, this.loads, this.report)
  }

  get computes(): Computes<K, V> {
    this.startedComputes ??= new Computes(this.engine, this.loads, this.settings.loadTimeout, this.report)
    return this.startedComputes
  }

  get traced(): Settings<K, V> {
    return this.settings
  }

  get flightCount(): number {
    return this.loads.flights.size + (this.startedComputes?.flights.size ?? 0)
  }

  /** Every failure is a rejection, bad arguments too. */
  getOrLoad(
    key: K,
    loader: Loader<K, V | undefined, V>,
    mode: LoadMode,
    options: LoadOptions | undefined,
  ): Promise<V | undefined> {
    try {
      checkFunction('loader', loader)
      const checked = checkLoadOptions(options)
      const id = this.engine.idOf(key)
      const value = this.engine.get(id, true)
      if (value === undefined) return this.loads.load(id, key, loader, mode, checked)
      if (this.refreshes !== undefined) this.refreshIfDue(id, key, loader, mode, checked)
      return resolved(value)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  getOrLoadSync(
    key: K,
    loader: SyncLoader<K, V>,
    mode: LoadMode,
    options: LoadOptions | undefined,
    onUnstorable: SyncFallback<K, V>,
  ): V {
    checkFunction('loader', loader)
    const checked = checkLoadOptions(options)
    const id = this.engine.idOf(key)
    const value = this.engine.get(id, true)
    if (value === undefined) {
      const loaded = this.loads.loadSync(id, key, loader, checked, onUnstorable)
      if (loaded === undefined) this.dropOld(id)
      return loaded
    }
    if (this.refreshes !== undefined) this.refreshIfDue(id, key, afterThisTurn(loader), mode, checked)
    return value
  }

  async getOrLoadAll(
    keys: Iterable<K>,
    loader: BulkLoader<K, V, V>,
    options: LoadOptions | undefined,
  ): Promise<Map<K, V>> {
    checkKeys(keys)
    checkFunction('loader', loader)
    const checked = checkLoadOptions(options)
    const { engine, refreshes } = this
    const idOf = (key: K): Id => engine.idOf(key)
    // All that can throw comes before the first load, which would otherwise wait for a batch that never runs.
    const asked = Array.from(keys, (key) => ({ id: idOf(key), key }))
    const distinct = new Map(asked.map(({ id, key }) => [id, key]))
    const values = new Map(Array.from(distinct.keys(), (id) => [id, engine.get(id, true)]))

    const missing = new Batch(this.loads, idOf)
    const aged = new Batch(this.loads, idOf)
    const reported = new Set<unknown>()
    const waits: Promise<unknown>[] = []
    let mode: LoadMode | undefined
    let onFailure: (() => void) | undefined
    for (const [id, key] of distinct) {
      if (values.get(id) === undefined) {
        mode ??= { ...TRY_OPTIONALLY, whenFailed: new Promise((resolve) => (onFailure = resolve)) }
        waits.push(missing.load(id, key, mode, checked).then((value) => values.set(id, value)))
      } else if (refreshes?.isDue(id)) {
        refreshes.start(
          id,
          key,
          TRY_OPTIONALLY,
          checked,
          (refresh, kept) => aged.load(id, key, refresh, kept),
          reported,
        )
      }
    }
    missing.run(loader)
    aged.run(loader)
    try {
      await Promise.all(waits)
    } catch (error) {
      onFailure?.()
      throw error
    }
    const found = asked.filter(({ id }) => values.get(id) !== undefined)
    return new Map(found.map(({ id, key }) => [key, values.get(id) as V]))
  }

  refreshIfDue(
    id: Id,
    key: K,
    loader: Loader<K, V | undefined, V>,
    mode: LoadMode,
    options: CheckedLoadOptions | undefined,
  ): void {
    if (!this.refreshes?.isDue(id)) return
    this.refreshes.start(id, key, mode, options, (own, kept) => this.loads.load(id, key, loader, own, kept))
  }

  insert(id: Id, key: K, value: V, options: WriteOptions | undefined): void {
    const now = this.engine.beginWrite(id, key, value, options)
    this.detach(id)
    this.engine.endWrite(now)
    this.abortUnwanted()
  }

  remove(id: Id): V | undefined {
    this.engine.checkChange()
    this.detach(id)
    const value = this.engine.remove(id)
    this.abortUnwanted()
    return value
  }

  invalidateAll(): void {
    this.engine.checkChange()
    this.loads.flights.detachAll()
    this.startedComputes?.flights.detachAll()
    this.engine.invalidateAll()
    this.abortUnwanted()
  }

  invalidateIf(predicate: EntryPredicate<K, V>): void {
    this.engine.checkChange()
    this.loads.flights.addPredicate(
      predicate,
      ({ isRefresh, key, previous }) =>
        isRefresh && previous !== undefined && this.matches(predicate, key, previous),
    )
    this.startedComputes?.addPredicate(predicate)
    this.engine.invalidateIf(predicate)
    this.abortUnwanted()
  }

  invalidateTag(tag: string): void {
    this.engine.checkChange()
    this.loads.flights.detachTagged(tag)
    this.startedComputes?.detachTagged(tag)
    this.engine.invalidateTag(tag)
    this.abortUnwanted()
  }

  close(): void {
    this.engine.close()
    this.invalidateAll()
  }

  // What the loads ask of their target.

  put(id: Id, key: K, value: V, options: WriteOptions | undefined): void {
    this.engine.put(id, key, value, options)
  }

  /** A running computation has read the entry already, and would write over a value that it never saw. */
  mayPut(id: Id): boolean {
    return this.startedComputes?.flights.ownerOf(id) === undefined
  }

  discard(id: Id, key: K, value: V): void {
    this.engine.discard(id, key, value)
  }

  matches(predicate: EntryPredicate<K, V>, key: K, value: V): boolean {
    return this.engine.matches(predicate, key, value)
  }

  dropOld(id: Id): void {
    if (this.refreshes !== undefined || this.settings.staleIfError !== undefined) this.engine.remove(id)
  }

  get costs(): Door<K, V> {
    return this.engine.door
  }

  takePrevious(id: Id): V | undefined {
    return this.engine.takePrevious(id)
  }

  staleValueOf(id: Id): V | undefined {
    return this.settings.staleIfError === undefined ? undefined : this.engine.peekStale(id)
  }

  private abortUnwanted(): void {
    if (this.refreshes !== undefined) this.loads.unwanted.abort()
  }

  private detach(id: Id): void {
    this.loads.flights.detach(id)
    this.startedComputes?.flights.detach(id)
  }
}

/** A synchronous loader would make the caller wait for its refresh. */
function afterThisTurn<K, V>(loader: Loader<K, V, V>): Loader<K, V, V> {
  return (key, context) => Promise.resolve().then(() => loader(key, context))
}
