import type { Clock } from '../common/clock.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import type { EntryTable } from './entry-table.js'
import { IdleTimer, type Sleeper } from './expiry/idle-timer.js'
import { COMFORTABLY_PENDING, Invalidations } from './invalidation/invalidations.js'
import type { ErrorReporter } from './types.js'

// Work is counted in entries visited.
/** What each write does on the side: well above the few visits that one entry costs over its life. */
const WRITE_BATCH = 32
const BATCH = 512
const FREE_SLOT_COST = 1 / 32
/** An entry is visited at most once a level of the wheel, once by a sweep and once by compaction. */
const MOST_VISITS_PER_ENTRY = 12

/** How long the timer works through a backlog before it gives the event loop a turn. */
const SLICE_MS = 2
/** Deadlines this close together share one wake-up. */
const WAKE_SLACK_MS = 250
/** Nothing says how fast a user's clock runs, so it is looked at this often. */
const CLOCK_POLL_MS = 1000

/**
 * Frees what has expired or been invalidated, and shrinks what has emptied, in batches of bounded
 * work. Writes each run a small batch; when they do not keep up or stop, the timer does the rest.
 */
export class Maintenance<K, V> implements Sleeper {
  /** A step of resizing may allocate, which the bound has to answer for. */
  afterResizeStep: ((now: number) => void) | undefined = undefined
  private timer: IdleTimer | undefined = undefined

  constructor(
    private readonly table: EntryTable<K, V>,
    private readonly clock: Clock,
    private readonly report: ErrorReporter<K>,
  ) {}

  /** Ends an operation that changed the cache. */
  afterChange(now: number): void {
    const table = this.table
    if (table.isPlain && !table.sizing.hasWork) table.notifications?.deliver()
    else this.catchUpAfterChange(now)
  }

  private catchUpAfterChange(now: number): void {
    // A listener's own changes run no batch: each would call it again, until the whole backlog was done.
    if (this.hasWork(now) && !this.table.notifications?.isDelivering) this.runBatch(now, WRITE_BATCH)
    this.table.notifications?.deliver()
    this.scheduleWake(now)
  }

  /** Invalidates the entries that are there now and match; all of them, with no `matches`. */
  invalidateMany(matches: ((slot: Slot) => boolean) | undefined): void {
    const table = this.table
    const { slots } = table
    if (slots.count === (table.invalidations?.clearedCount ?? 0)) return
    const now = table.now()
    table.invalidations ??= slots.attach(new Invalidations(slots))
    table.invalidations.add(matches, now)
    table.updateFlags()
    const isBehind = table.invalidations.pending.length >= COMFORTABLY_PENDING
    this.sweep(now, WRITE_BATCH + (isBehind ? slots.capacity / COMFORTABLY_PENDING : 0))
    this.afterChange(now)
  }

  /** Looks for dead entries, so that no live one is evicted in their place. Tells whether it freed any. */
  freeSomeDead(now: number): boolean {
    if (!this.hasDead(now)) return false
    const count = this.table.slots.count
    for (let visits = 0; visits < WRITE_BATCH && this.table.slots.count === count; visits++) {
      if (this.reclaim(now, 1) > 0) break
    }
    return this.table.slots.count < count
  }

  /** Entries cannot move while a sweep is under way. */
  finishSweep(now: number): void {
    this.sweep(now, Number.POSITIVE_INFINITY)
  }

  runAll(): void {
    const table = this.table
    this.clock.catchUp()
    const now = table.now()
    // Enough for all the work there is now. A listener that keeps making more leaves that to the timer.
    let batches = 64 + (table.slots.capacity * MOST_VISITS_PER_ENTRY) / BATCH
    do {
      this.runBatch(now, BATCH)
      if (!this.hasWork(now)) this.expireWithinMillisecond(now)
      table.notifications?.deliver()
    } while (this.hasWork(now) && --batches > 0)
    this.scheduleWake(now)
  }

  onWake(): void {
    try {
      this.clock.catchUp()
      const now = this.table.now()
      const end = performance.now() + SLICE_MS
      // The count ends the slice under fake timers too, whose time stands still.
      for (let batches = BATCH; this.hasWork(now) && batches > 0 && performance.now() < end; batches--) {
        this.runBatch(now, BATCH)
        this.table.notifications?.deliver()
        if (this.table.sizing.isNextStepLong) break
      }
      this.scheduleWake(now)
    } catch (error) {
      this.timer?.set(Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY, CLOCK_POLL_MS)
      this.report(error, 'maintenance')
    }
  }

  stop(): void {
    this.timer?.stop()
    this.clock.catchUp()
  }

  scheduleWake(now: number): void {
    const table = this.table
    if (table.hasInvalidated || table.sizing.hasWork) this.wakeAt(Number.NEGATIVE_INFINITY, now)
    else if (table.expiry !== undefined) this.wakeAt(table.expiry.wheel.nextDue, now)
  }

  private wakeAt(time: number, now: number): void {
    if (time === Number.POSITIVE_INFINITY || this.timer?.wakesBy(time + WAKE_SLACK_MS, now)) return
    const wait = Math.max(Math.ceil(time - now), WAKE_SLACK_MS)
    const delay = this.clock.keepsRealTime ? wait : Math.min(wait, CLOCK_POLL_MS)
    this.timer ??= new IdleTimer(this)
    this.timer.set(time, now, time <= now ? 0 : delay)
  }

  private hasWork(now: number): boolean {
    return this.hasDead(now) || this.table.sizing.hasWork
  }

  /** Whether there may be entries to free. */
  private hasDead(now: number): boolean {
    const { expiry, hasInvalidated } = this.table
    return hasInvalidated || (expiry !== undefined && now >= expiry.wheel.nextDue)
  }

  private runBatch(now: number, budget: number): void {
    const { sizing } = this.table
    if (sizing.hasSteps) {
      sizing.step()
      this.afterResizeStep?.(now)
    }
    const left = this.reclaim(now, budget)
    if (left > 0) sizing.compactIfSparse(left)
  }

  // The steps below take a budget, and return what is left of it.

  private reclaim(now: number, budget: number): number {
    const left = this.sweep(now, this.dropTagged(now, this.expire(now, budget)))
    this.table.updateFlags()
    return left
  }

  private dropTagged(now: number, budget: number): number {
    const tags = this.table.extras?.tags
    if (tags === undefined) return budget
    for (let left = budget; left > 0; left--) {
      const slot = tags.peekInvalidated()
      if (slot === NO_SLOT) return left
      this.removeIfDead(slot, now)
    }
    return 0
  }

  private expire(now: number, budget: number): number {
    const expiry = this.table.expiry
    if (expiry === undefined) return budget
    for (let left = budget; left > 0; left--) {
      const slot = expiry.wheel.peekReached(now)
      if (slot === NO_SLOT) return left
      if (!this.removeIfDead(slot, now)) expiry.wheel.schedule(slot, expiry.endOf(slot))
    }
    return 0
  }

  /** The wheel turns in whole milliseconds. This finds the entries that fell due in the one under way. */
  private expireWithinMillisecond(now: number): void {
    const expiry = this.table.expiry
    if (expiry === undefined) return
    const wheel = expiry.wheel
    const end = Math.ceil(now)
    const notYetDue: Slot[] = []
    for (let slot = wheel.peekReached(end); slot !== NO_SLOT; slot = wheel.peekReached(end)) {
      wheel.cancel(slot)
      if (!this.removeIfDead(slot, now)) notYetDue.push(slot)
    }
    for (const slot of notYetDue) wheel.schedule(slot, expiry.endOf(slot))
  }

  private sweep(now: number, budget: number): number {
    const { invalidations, slots } = this.table
    if (invalidations === undefined) return budget
    for (let left = budget; left > 0; ) {
      const slot = slots.count === 0 ? NO_SLOT : invalidations.nextToSweep()
      if (slot === NO_SLOT) {
        slots.detach(invalidations)
        this.table.invalidations = undefined
        this.table.updateFlags()
        return left
      }
      const isUsed = slots.isUsed(slot)
      if (isUsed) this.removeIfDead(slot, now)
      left -= isUsed ? 1 : FREE_SLOT_COST
    }
    return 0
  }

  private removeIfDead(slot: Slot, now: number): boolean {
    const cause = this.table.causeToFree(slot, now)
    if (cause !== undefined) this.table.remove(slot, cause)
    return cause !== undefined
  }
}
