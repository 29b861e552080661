import type { Clock } from '../common/clock.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import { GuardedPolicy } from '../policy/guarded-policy.js'
import type { Bound } from './bounds/bound.js'
import { EXPLICIT } from './causes.js'
import type { EntryTable } from './entry-table.js'
import { type Footprint, footprintOf, sampleOf } from './footprint.js'
import { WITH_LEAD } from './storage/sizing.js'
import { SlotWalk } from './storage/slot-walk.js'
import type { Id, Observers } from './types.js'

const NEVER = Number.POSITIVE_INFINITY

/** A copy of what the engine knows about an entry. Times are milliseconds from now. */
export interface EntryView<K, V> {
  readonly key: K
  /** What the entry is found by. With `keyBy`, a key that has changed since no longer gives it. */
  readonly id: Id
  readonly value: V
  readonly weight: number
  readonly tags: string[] | undefined
  readonly age: number | undefined
  /** Until it expires, unless it is used again. */
  readonly remaining: number
  /** Until it expires, however often it is read. */
  readonly remainingAtMost: number
  /** The key's recent uses, as far as the policy counts them. */
  readonly popularity: number
  /** What a miss would cost, if the policy keeps that. */
  readonly cost: number | undefined
}

/** Visits the entries of a cache that goes on changing. */
export interface EntryWalk<K, V> {
  readonly isDone: boolean
  /** The live entries among the next `slots` slots. */
  next(slots: number): Iterable<EntryView<K, V>>
  close(): void
}

/** All that loads, statistics, snapshots and the trace recorder may do beyond reads and writes. None is a read. */
export class Door<K, V> {
  /** Who hears of the cache's use; there is room for one of each kind. */
  readonly observers: Observers<K, V>

  constructor(
    private readonly table: EntryTable<K, V>,
    private readonly bound: Bound<K, V>,
    private readonly clock: Clock,
  ) {
    this.observers = table.observers
  }

  /** What a user's policy did wrong, once it has. */
  get policyFault(): string | undefined {
    const { policy } = this.table.eviction
    return policy instanceof GuardedPolicy ? policy.fault : undefined
  }

  /** The exact time on the cache's clock, if anybody wants to know what loads cost. */
  timeForCost(): number | undefined {
    if (this.table.eviction.policy.setCost === undefined && !this.observers.accesses?.wantsCosts)
      return undefined
    return this.clock.exactNow()
  }

  /** The time since `timeForCost` gave `start`. */
  costSince(start: number | undefined): number | undefined {
    return start === undefined ? undefined : this.clock.exactNow() - start
  }

  /** The key's entry, if it is live. */
  view(id: Id): EntryView<K, V> | undefined {
    return this.viewAt(this.table.index.find(id), this.table.now())
  }

  /** Whether the key has an entry that nobody has invalidated. It may have expired. */
  holds(id: Id): boolean {
    const slot = this.table.index.find(id)
    return slot !== NO_SLOT && this.table.causeOfDeath(slot, this.table.now()) !== EXPLICIT
  }

  walk(): EntryWalk<K, V> {
    return new SlotWalk(this.table, (slot, now) => this.viewAt(slot, now))
  }

  isRefreshDue(id: Id): boolean {
    const slot = this.table.index.find(id)
    return slot !== NO_SLOT && (this.table.extras?.refreshTimes?.isDue(slot, this.table.now()) ?? false)
  }

  /** Puts off the next refresh after one has failed, if the key still has that value. */
  postponeRefresh(id: Id, value: V): void {
    const slot = this.table.index.find(id)
    if (slot !== NO_SLOT && Object.is(this.table.slots.valueAt(slot), value))
      this.table.extras?.refreshTimes?.onFailure(slot, this.table.now())
  }

  footprint(): Footprint {
    return footprintOf(this.table, this.bound)
  }

  /** The parts that some entries retain, spread evenly over the cache however few are taken. */
  sample(most: number): Iterable<unknown[]> {
    return sampleOf(this.table, most)
  }

  /**
   * Grows the cache for entries that are on their way, unless more than `most` of them would fit. The cache
   * may be used between the steps. Gives whether it has room, which it keeps until `releaseRoom`.
   */
  *makeRoom(entries: number, most: number): Generator<void, boolean> {
    const { sizing, slots } = this.table
    const goal = Math.floor(Math.min((slots.count + entries) * WITH_LEAD, this.bound.entriesThatFit()))
    if (slots.count === 0 || goal - slots.count > most) return false
    for (const _step of sizing.reserve(goal)) {
      this.bound.fit(this.table.now())
      this.table.notifications?.deliver()
      yield
    }
    return true
  }

  releaseRoom(): void {
    this.table.sizing.isReserved = false
    this.bound.maintenance.afterChange(this.table.now())
  }

  private viewAt(slot: Slot, now: number): EntryView<K, V> | undefined {
    const { eviction, expiry, extras, slots } = this.table
    if (slot === NO_SLOT || this.table.causeOfDeath(slot, now) !== undefined) return undefined
    const writeTime = extras?.writeTimes?.get(slot) ?? expiry?.writeTimeOf(slot)
    return {
      key: this.table.keyAt(slot),
      id: slots.keyAt(slot),
      value: slots.valueAt(slot),
      weight: slots.weightOf(slot) - this.bound.slotWeight,
      tags: extras?.tags?.namesOf(slot),
      age: writeTime === undefined ? undefined : Math.max(now - writeTime, 0),
      remaining: (expiry?.deadlineOf(slot) ?? NEVER) - now,
      remainingAtMost: (expiry?.limitOf(slot) ?? NEVER) - now,
      popularity: (eviction.policy.popularityOf?.(slots.hashOf(slot)) ?? 0) + slots.reads[slot],
      cost: eviction.policy.costOf?.(slot),
    }
  }
}
