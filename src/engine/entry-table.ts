import type { Clock } from '../common/clock.js'
import type { Slot } from '../common/slot.js'
import { Eviction } from './bounds/eviction.js'
import { CAUSE_NAMES, type Cause, EXPIRED, EXPLICIT, SIZE } from './causes.js'
import type { Expiry } from './expiry/expiry.js'
import type { Extras } from './extras.js'
import type { Invalidations } from './invalidation/invalidations.js'
import { Notifications } from './invalidation/notifications.js'
import { KeyIndex } from './keys/key-index.js'
import { Sizing } from './storage/sizing.js'
import { Slots } from './storage/slots.js'
import type { TimeColumn } from './storage/time-column.js'
import type { EngineSettings, ErrorReporter, Id, Observers } from './types.js'

/** The objects that every cache has, however empty it is. */
export const BASE_BYTES = 6000
const NEVER = Number.POSITIVE_INFINITY

/** The structures that hold a cache's entries, and the steps that keep them all in agreement. */
export class EntryTable<K, V> {
  readonly slots: Slots<Id, V>
  readonly index: KeyIndex
  readonly eviction: Eviction
  readonly sizing: Sizing
  readonly notifications: Notifications<K, V> | undefined
  /** How many values have left, by cause. */
  readonly removals = new Float64Array(CAUSE_NAMES.length)
  /** False only when no entry can have expired or been invalidated, so that a hit need check nothing. */
  mayHoldDead = false
  /** Whether any entry may have been invalidated and still hold its slot. */
  hasInvalidated = false
  /** Whether no feature that adds work to a write is in use. */
  isPlain = true
  /** Absent until an entry can have a deadline. */
  expiry: Expiry<K, V> | undefined = undefined
  /** Absent unless a sweep is under way. */
  invalidations: Invalidations | undefined = undefined
  extras: Extras<K, V> | undefined = undefined
  /** The deadlines, while nothing else ends an entry and no read moves them. */
  private fixedDeadlines: TimeColumn | undefined = undefined
  readonly observers: Observers<K, V> = { changes: undefined, accesses: undefined }

  constructor(
    settings: EngineSettings<K, V>,
    private readonly clock: Clock,
    report: ErrorReporter<K>,
  ) {
    const isMetered = settings.meter !== undefined
    const capacity = settings.maxMemory ?? settings.maxCapacity ?? Number.POSITIVE_INFINITY
    this.slots = new Slots(isMetered || settings.weigher !== undefined)
    this.index = new KeyIndex(this.slots, isMetered)
    this.eviction = this.slots.attach(
      new Eviction(this.slots, this.index.table, settings.evictionPolicy, capacity),
    )
    this.sizing = new Sizing(this.slots, this.index.table, settings.initialCapacity ?? 0)
    this.notifications = settings.evictionListener && new Notifications(settings.evictionListener, report)
  }

  /** The bytes of the structures that are sized by the number of slots. */
  get structureBytes(): number {
    return BASE_BYTES + this.slots.byteLength + this.index.table.byteLength
  }

  /** Call it whenever expiry or the extras start, or an invalidation begins or ends. */
  updateFlags(): void {
    this.hasInvalidated = this.invalidations !== undefined || (this.extras?.tags?.hasInvalidated ?? false)
    this.mayHoldDead = this.expiry !== undefined || this.hasInvalidated
    this.fixedDeadlines =
      this.hasInvalidated || this.expiry?.followsReads ? undefined : this.expiry?.deadlines
    this.isPlain = (this.expiry ?? this.extras ?? this.invalidations) === undefined
  }

  /** The key as the caller gave it. */
  keyAt(slot: Slot): K {
    const originals = this.extras?.originalKeys
    return (originals === undefined ? this.slots.keyAt(slot) : originals.get(slot)) as K
  }

  /** The time, where anything depends on it: reading the clock costs more than the rest of a hit. */
  now(): number {
    return this.expiry === undefined && this.extras?.writeTimes === undefined ? 0 : this.clock.now()
  }

  /** As `now`, where only one entry's deadline matters. */
  nowFor(slot: Slot): number {
    const expiry = this.expiry
    if (expiry === undefined) return 0
    return expiry.followsReads || expiry.deadlineOf(slot) !== NEVER ? this.clock.now() : 0
  }

  /** The quick test for a hit. Where it says no, `causeOfDeath` decides. */
  isBeforeDeadline(slot: Slot): boolean {
    if (this.fixedDeadlines === undefined) return false
    const deadline = this.fixedDeadlines.get(slot)
    return deadline === NEVER || this.clock.now() < deadline
  }

  /** Why an entry no longer counts, going by what happened to it first; `undefined` while it is live. */
  causeOfDeath(slot: Slot, now: number): Cause | undefined {
    const deadline = this.expiry === undefined ? NEVER : this.expiry.deadlineOf(slot)
    if (!this.hasInvalidated) return now >= deadline ? EXPIRED : undefined
    const invalidatedAt = this.invalidationTimeOf(slot)
    if (invalidatedAt < deadline) return EXPLICIT
    return now >= deadline || invalidatedAt !== NEVER ? EXPIRED : undefined
  }

  /** As `causeOfDeath`, but `undefined` too for an expired entry that `staleIfError` still keeps. */
  causeToFree(slot: Slot, now: number): Cause | undefined {
    const cause = this.causeOfDeath(slot, now)
    if (cause !== EXPIRED || now >= (this.expiry as Expiry<K, V>).endOf(slot)) return cause
    return this.invalidationTimeOf(slot) === NEVER ? undefined : cause
  }

  /** Stores an entry whose key is absent. There must be a free slot. */
  add(id: Id, value: V, hash: number, weight: number): Slot {
    const slot = this.slots.add(id, value, hash, weight)
    this.index.add(id, hash, slot)
    this.eviction.onInsert(slot)
    this.expiry?.commit(slot, true)
    this.invalidations?.onWrite(slot)
    return slot
  }

  /** An eviction and `add` in one, for a plain cache without weights: the new entry takes the victim's slot. */
  addInPlaceOfVictim(id: Id, value: V, hash: number): void {
    const { index, slots } = this
    const { policy } = this.eviction
    policy.onMiss?.(hash, 1)
    const slot = policy.evict(1)
    this.observers.changes?.onKey(slots.keyAt(slot))
    this.removals[SIZE]++
    this.notifications?.push(this.keyAt(slot), slots.valueAt(slot), SIZE)
    index.remove(slot)
    slots.fill(slot, id, value, hash)
    index.add(id, hash, slot)
    policy.onInsert(slot)
  }

  remove(slot: Slot, cause: Cause): void {
    this.eviction.onRemove(slot)
    this.removeEvicted(slot, cause)
  }

  /** Removes an entry that the policy has already let go of. */
  removeEvicted(slot: Slot, cause: Cause): void {
    if (cause !== EXPLICIT) this.observers.changes?.onKey(this.slots.keyAt(slot))
    this.removals[cause]++
    this.notifications?.push(this.keyAt(slot), this.slots.valueAt(slot), cause)
    this.expiry?.wheel.cancel(slot)
    this.invalidations?.onRemove(slot)
    this.extras?.onRemove(slot)
    this.index.remove(slot)
    this.slots.remove(slot)
  }

  /** Records that a value left, or never got in, without its slot being freed. */
  recordRemoval(key: K, value: V, cause: Cause): void {
    this.removals[cause]++
    this.notifications?.push(key, value, cause)
  }

  invalidationTimeOf(slot: Slot): number {
    if (!this.hasInvalidated) return NEVER
    const byTag = this.extras?.tags?.invalidationTimeOf(slot) ?? NEVER
    return Math.min(byTag, this.invalidations?.invalidationTimeOf(slot) ?? NEVER)
  }
}
