import { type Duration, parseDuration } from '../../common/duration.js'
import type { Slot } from '../../common/slot.js'
import type { CallbackGuard } from '../callback-guard.js'
import type { Slots } from '../storage/slots.js'
import { TimeColumn } from '../storage/time-column.js'
import type { EngineSettings, ExpiryHooks, WriteOptions } from '../types.js'
import { TimerWheel } from './timer-wheel.js'

const NEVER = Number.POSITIVE_INFINITY

/**
 * When each entry expires: at the earliest of its time to live, its idle time and what the hooks say.
 * A deadline that moves later leaves the wheel alone, so a read never relinks: the wheel hands the slot
 * back at its old time, and it is scheduled again then.
 */
export class Expiry<K, V> {
  readonly wheel = new TimerWheel()
  /** Whether a read can move a deadline. */
  readonly followsReads: boolean
  /** How long an expired entry is kept for `staleIfError`. */
  private readonly grace: number
  /** Whether every deadline so far is the cache's time to live after its write. */
  private isUniform: boolean
  private readonly jitter: number
  private readonly timeToLive: number
  private readonly timeToIdle: number
  private readonly hooks: ExpiryHooks<K, V> | undefined
  readonly deadlines: TimeColumn
  // The parts of a deadline, each kept only where a later read or write has to combine them anew.
  private liveLimits: TimeColumn | undefined = undefined
  private readonly hookLimits: TimeColumn | undefined
  // What `plan` worked out, for `commit`.
  private plannedDeadline = NEVER
  private plannedLiveLimit = NEVER
  private plannedHookLimit = NEVER

  constructor(
    private readonly slots: Slots<unknown, V>,
    settings: EngineSettings<K, V>,
    private readonly guard: CallbackGuard,
  ) {
    this.timeToLive = settings.timeToLive ?? NEVER
    this.timeToIdle = settings.timeToIdle ?? NEVER
    this.hooks = settings.expireAfter
    this.followsReads = this.timeToIdle !== NEVER || this.hooks?.read !== undefined
    this.grace = settings.staleIfError ?? 0
    this.jitter = settings.jitter ?? 0
    this.isUniform =
      this.timeToLive !== NEVER && !this.followsReads && this.hooks === undefined && this.jitter === 0
    slots.attach(this.wheel.buckets)
    this.deadlines = slots.attach(new TimeColumn())
    this.hookLimits = this.hooks && slots.attach(new TimeColumn())
  }

  get byteLength(): number {
    const limits = (this.liveLimits?.byteLength ?? 0) + (this.hookLimits?.byteLength ?? 0)
    return this.wheel.buckets.byteLength + this.deadlines.byteLength + limits
  }

  deadlineOf(slot: Slot): number {
    return this.deadlines.get(slot)
  }

  /** When an entry has to be freed. */
  endOf(slot: Slot): number {
    return this.deadlines.get(slot) + this.grace
  }

  /** When an entry will expire however often it is read, if no hook says otherwise. */
  limitOf(slot: Slot): number {
    if (!this.followsReads) return this.deadlineOf(slot)
    return Math.min(this.liveLimits?.get(slot) ?? NEVER, this.hookLimits?.get(slot) ?? NEVER)
  }

  /** When an entry was written, where its deadline tells. */
  writeTimeOf(slot: Slot): number | undefined {
    return this.isUniform ? this.deadlineOf(slot) - this.timeToLive : undefined
  }

  /**
   * Works out the deadline for a write, and changes nothing, since a hook may throw.
   * `updated` is the live entry that is overwritten, if there is one.
   */
  plan(key: K, value: V, updated: Slot, now: number, options: WriteOptions | undefined): void {
    this.plannedHookLimit = this.hooks === undefined ? NEVER : this.askWriteHook(key, value, updated, now)
    let lifetime = this.shorten(options?.timeToLive ?? this.timeToLive)
    if (options !== undefined) {
      lifetime = Math.min(lifetime, options.remaining ?? NEVER)
      this.isUniform &&= lifetime === this.timeToLive
    }
    this.plannedLiveLimit = now + lifetime
    const idle = Math.min(this.timeToIdle, options?.remainingIdle ?? NEVER)
    this.plannedDeadline = Math.min(this.plannedLiveLimit, this.plannedHookLimit, now + idle)
  }

  isPlanOverBy(now: number): boolean {
    return this.plannedDeadline + this.grace <= now
  }

  /** Gives a slot the planned deadline. */
  commit(slot: Slot, isNew: boolean): void {
    if (this.followsReads) this.keepLiveLimit(slot)
    if (this.hookLimits !== undefined) this.hookLimits.set(slot, this.plannedHookLimit)
    if (isNew) this.deadlines.set(slot, NEVER)
    this.setDeadline(slot, this.plannedDeadline)
  }

  onRead(slot: Slot, key: K, now: number): void {
    const liveLimit = this.liveLimits === undefined ? NEVER : this.liveLimits.get(slot)
    const hookLimit =
      this.hookLimits === undefined ? NEVER : this.askReadHook(this.hookLimits, slot, key, now)
    this.setDeadline(slot, Math.min(liveLimit, hookLimit, now + this.timeToIdle))
  }

  private setDeadline(slot: Slot, deadline: number): void {
    if (deadline < this.deadlines.get(slot)) this.wheel.schedule(slot, deadline + this.grace)
    this.deadlines.set(slot, deadline)
  }

  private keepLiveLimit(slot: Slot): void {
    if (this.plannedLiveLimit !== NEVER) this.liveLimits ??= this.slots.attach(new TimeColumn())
    if (this.liveLimits !== undefined) this.liveLimits.set(slot, this.plannedLiveLimit)
  }

  private askWriteHook(key: K, value: V, updated: Slot, now: number): number {
    const hooks = this.hooks as ExpiryHooks<K, V>
    if (!updated) return this.ask('expireAfter.create', () => hooks.create?.(key, value), NEVER, now)
    const limit = (this.hookLimits as TimeColumn).get(updated)
    return this.ask('expireAfter.update', () => hooks.update?.(key, value, limit - now), limit, now)
  }

  private askReadHook(limits: TimeColumn, slot: Slot, key: K, now: number): number {
    const hooks = this.hooks as ExpiryHooks<K, V>
    const limit = limits.get(slot)
    if (hooks.read === undefined) return limit
    const read = (): Duration | undefined => hooks.read?.(key, this.slots.valueAt(slot), limit - now)
    limits.set(slot, this.ask('expireAfter.read', read, limit, now))
    return limits.get(slot)
  }

  private ask(name: string, hook: () => Duration | undefined, limit: number, now: number): number {
    const lifetime = this.guard.run(name, hook)
    // Adding `remaining` back to `now` could move the limit by a rounding error.
    if (lifetime === undefined || lifetime === limit - now) return limit
    return now + this.shorten(parseDuration(`${name}'s result`, lifetime))
  }

  private shorten(lifetime: number): number {
    return this.jitter === 0 ? lifetime : lifetime * (1 - this.jitter * Math.random())
  }
}
