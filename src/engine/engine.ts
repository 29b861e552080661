import { Clock } from '../common/clock.js'
import { checkAnswer, wrongType } from '../common/errors.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import { ignoreRejection, isObject } from '../common/values.js'
import type { Bound } from './bounds/bound.js'
import { CapacityBound } from './bounds/capacity-bound.js'
import type { Eviction } from './bounds/eviction.js'
import { MemoryBound } from './bounds/memory-bound.js'
import { CallbackGuard } from './callback-guard.js'
import { type Cause, EXPLICIT } from './causes.js'
import { Door } from './door.js'
import { EntryTable } from './entry-table.js'
import { CoarseClock } from './expiry/coarse-clock.js'
import type { KeyIndex } from './keys/key-index.js'
import { Maintenance } from './maintenance.js'
import { MOST_PENDING_READS, type Slots } from './storage/slots.js'
import type { EngineSettings, EntryPredicate, ErrorReporter, Id, Observers, WriteOptions } from './types.js'
import { Writer } from './writer.js'

/** The synchronous cache: reads, writes and removals. It knows nothing of loads. */
export class Engine<K, V> {
  readonly door: Door<K, V>
  hits = 0
  misses = 0
  private readonly table: EntryTable<K, V>
  private readonly bound: Bound<K, V>
  private readonly guard = new CallbackGuard()
  // What a hit needs, one step closer.
  private readonly slots: Slots<Id, V>
  private readonly index: KeyIndex
  private readonly eviction: Eviction
  private readonly observers: Observers<K, V>
  private readonly keyBy: EngineSettings<K, V>['keyBy']
  private readonly maintenance: Maintenance<K, V>
  private readonly writer: Writer<K, V>

  constructor(
    settings: EngineSettings<K, V>,
    private readonly report: ErrorReporter<K>,
  ) {
    const { clock: source, clockResolution, maxMemory } = settings
    const clock = clockResolution === undefined ? new Clock(source) : new CoarseClock(source, clockResolution)
    this.keyBy = settings.keyBy
    this.table = new EntryTable(settings, clock, report)
    this.slots = this.table.slots
    this.index = this.table.index
    this.eviction = this.table.eviction
    this.observers = this.table.observers
    this.maintenance = new Maintenance(this.table, clock, report)
    this.bound =
      maxMemory === undefined
        ? new CapacityBound(this.table, this.maintenance, settings)
        : new MemoryBound(this.table, this.maintenance, maxMemory, settings.meter, report)
    this.maintenance.afterResizeStep = (now) => this.bound.fit(now)
    this.writer = new Writer(this.table, this.bound, this.guard, settings)
    this.door = new Door(this.table, this.bound, clock)
  }

  get isClosed(): boolean {
    return this.writer.isClosed
  }

  get entryCount(): number {
    return this.slots.count - (this.table.invalidations?.clearedCount ?? 0)
  }

  get weightedSize(): number {
    const count = this.entryCount
    // Fractional weights leave rounding errors in the total.
    if (count === 0 || this.eviction.evictable === 0) return 0
    const weight = this.slots.totalWeight - (this.table.invalidations?.clearedWeight ?? 0)
    return Math.max(weight - count * this.bound.slotWeight, 0)
  }

  get limit(): number {
    return this.bound.limit
  }

  /** How many values have left, by cause. */
  get removals(): ArrayLike<number> {
    return this.table.removals
  }

  /** Throws inside a callback that may not change the cache. */
  checkChange(): void {
    this.guard.checkChange()
  }

  idOf(key: K): Id {
    return this.keyBy === undefined ? key : idBy(this.keyBy, key)
  }

  /** With `leavesDead`, a miss must be followed by `takePrevious`, which frees the dead entry. */
  get(id: Id, leavesDead?: boolean): V | undefined {
    this.observers.accesses?.onRead(id)
    const slot = this.index.find(id)
    if (slot === NO_SLOT) {
      this.misses++
      return undefined
    }
    if (this.table.mayHoldDead && (this.guard.running !== undefined || !this.table.isBeforeDeadline(slot)))
      return this.readIfLive(slot, leavesDead)
    this.hits++
    // `onRead` and `valueAt`, written out: V8 compiles this while the cache is cold, and does not inline
    // what was rarely called by then.
    const { cells, reads } = this.slots
    if (this.eviction.isEager) this.eviction.onRead(slot)
    else reads[slot] += (reads[slot] - MOST_PENDING_READS) >>> 31
    const at = (slot << 1) + 1
    return (at < cells.onlyPage.length ? cells.onlyPage[at] : cells.getPaged(at)) as V
  }

  peek(id: Id): V | undefined {
    const slot = this.findLive(id)
    return slot === NO_SLOT ? undefined : this.slots.valueAt(slot)
  }

  /** As `peek`, and also gives an expired value that `staleIfError` still keeps. */
  peekStale(id: Id): V | undefined {
    const slot = this.index.find(id)
    const isKept = slot !== NO_SLOT && this.table.causeToFree(slot, this.table.now()) === undefined
    return isKept ? this.slots.valueAt(slot) : undefined
  }

  /** The value that a load replaces: live or expired, but never invalidated. Frees a dead entry, as a read does. */
  takePrevious(id: Id): V | undefined {
    const slot = this.index.findAgain(id)
    if (slot === NO_SLOT) return undefined
    const now = this.table.now()
    const value = this.table.invalidationTimeOf(slot) === Infinity ? this.slots.valueAt(slot) : undefined
    if (this.guard.running === undefined) this.free(slot, now)
    return value
  }

  /** Throws, and changes nothing, when the value or what a callback says about it is not acceptable. */
  put(id: Id, key: K, value: V, options: WriteOptions | undefined): void {
    this.endWrite(this.beginWrite(id, key, value, options))
  }

  /** `put` in two halves, for a caller with something to do before the listener hears. Returns the time. */
  beginWrite(id: Id, key: K, value: V, options: WriteOptions | undefined): number {
    this.guard.checkChange()
    this.table.notifications?.checkWrite()
    this.observers.changes?.onKey(id)
    const now = this.writer.write(id, key, value, options)
    this.observers.accesses?.onWrite(id, options?.cost)
    return now
  }

  endWrite(now: number): void {
    this.maintenance.afterChange(now)
  }

  /** `cause` is for a layer that decides by itself when an entry has expired. */
  remove(id: Id, cause: Cause = EXPLICIT): V | undefined {
    this.guard.checkChange()
    this.observers.changes?.onKey(id)
    const slot = this.index.find(id)
    if (slot === NO_SLOT) return undefined
    const now = this.table.now()
    const death = this.table.causeOfDeath(slot, now)
    const value = death === undefined ? this.slots.valueAt(slot) : undefined
    this.table.remove(slot, death ?? cause)
    this.maintenance.afterChange(now)
    return value
  }

  /** Tells the listener of a value that never got in, unless the key holds that very value. */
  discard(id: Id, key: K, value: V): void {
    const { notifications } = this.table
    // A callback that loads would be called again by its own load, without end.
    if (this.guard.running !== undefined || notifications?.isDelivering) return
    const slot = this.index.find(id)
    if (slot !== NO_SLOT && this.slots.valueAt(slot) === value) return
    this.table.recordRemoval(key, value, EXPLICIT)
    notifications?.deliver()
  }

  invalidateAll(): void {
    this.guard.checkChange()
    this.observers.changes?.onMany(undefined)
    this.maintenance.invalidateMany(undefined)
  }

  invalidateIf(predicate: EntryPredicate<K, V>): void {
    this.guard.checkChange()
    this.observers.changes?.onMany(predicate)
    this.maintenance.invalidateMany((slot) =>
      this.matches(predicate, this.table.keyAt(slot), this.slots.valueAt(slot)),
    )
  }

  invalidateTag(tag: string): void {
    this.guard.checkChange()
    this.observers.changes?.onTag(tag)
    const now = this.table.now()
    this.table.extras?.tags?.invalidate(tag, now)
    this.table.updateFlags()
    this.maintenance.afterChange(now)
  }

  /** Asks a predicate. One that fails counts as matching: a lost entry costs a load, a stale one does harm. */
  matches(predicate: EntryPredicate<K, V>, key: K, value: V): boolean {
    return this.guard.run("invalidateEntriesIf's predicate", () => {
      try {
        return checkAnswer("the result of invalidateEntriesIf's predicate", predicate(key, value))
      } catch (error) {
        this.report(error, 'predicate', key)
        return true
      }
    })
  }

  /** The entries whose keys are there at the first step, each if it is live when its turn comes. */
  *entries(): Generator<[K, V], undefined> {
    // Slots are reused and compacted, so walking them could meet a key twice.
    for (const id of this.slots.keys()) {
      const slot = this.findLive(id)
      if (slot !== NO_SLOT) yield [this.table.keyAt(slot), this.slots.valueAt(slot)]
    }
  }

  setLimit(limit: number): void {
    this.guard.checkChange()
    const now = this.table.now()
    this.bound.setLimit(limit, now)
    // Entries of weight 0 are over no bound, yet a cache of capacity 0 holds nothing.
    if (limit === 0) this.invalidateAll()
    this.maintenance.afterChange(now)
  }

  runPendingTasks(): void {
    this.guard.checkChange()
    this.maintenance.runAll()
    this.bound.settle()
  }

  close(): void {
    this.guard.checkChange()
    this.writer.isClosed = true
    this.invalidateAll()
    this.maintenance.runAll()
    this.maintenance.stop()
  }

  private findLive(id: Id): Slot {
    const table = this.table
    const slot = this.index.find(id)
    if (slot === NO_SLOT || !table.mayHoldDead) return slot
    return table.causeOfDeath(slot, table.nowFor(slot)) === undefined ? slot : NO_SLOT
  }

  private readIfLive(slot: Slot, leavesDead: boolean | undefined): V | undefined {
    const table = this.table
    const now = table.nowFor(slot)
    // Inside a hook or a predicate a read only looks, as the operation around it is half done.
    const mayChange = this.guard.running === undefined
    if (table.causeOfDeath(slot, now) !== undefined) {
      this.misses++
      if (mayChange && !leavesDead) this.free(slot, now)
      return undefined
    }
    if (mayChange) {
      if (table.expiry?.followsReads) {
        table.expiry.onRead(slot, table.keyAt(slot), now)
        this.maintenance.scheduleWake(now)
      }
      this.eviction.onRead(slot)
    }
    this.hits++
    return this.slots.valueAt(slot)
  }

  private free(dead: Slot, now: number): void {
    const cause = this.table.causeToFree(dead, now)
    if (cause === undefined) return
    this.table.remove(dead, cause)
    // No sweep: the other keys of a bulk load may be about to ask for their previous values.
    this.table.notifications?.deliver()
    this.maintenance.scheduleWake(now)
  }
}

function idBy<K>(keyBy: (key: K) => unknown, key: K): Id {
  const id = keyBy(key)
  if (id !== undefined && !isObject(id)) return id
  ignoreRejection(id)
  throw wrongType("keyBy's result", id, 'a string, a number or another primitive but undefined')
}
