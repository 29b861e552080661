import type { Slot } from '../../common/slot.js'
import { SIZE } from '../causes.js'
import { BASE_BYTES, type EntryTable } from '../entry-table.js'
import { IdleTimer, type Sleeper } from '../expiry/idle-timer.js'
import type { Maintenance } from '../maintenance.js'
import { FEWEST_SLOTS, MANY_SLOTS, MOST_ENTRIES } from '../storage/sizing.js'
import type { ErrorReporter, Meter, MeteredCache } from '../types.js'
import { Bound } from './bound.js'
import { SlotBudget } from './slot-budget.js'

/** Part of each entry's weight, so that policies see even an entry with no payload take room. */
export const SLOT_WEIGHT = 40
/** A policy's own bytes can change with any write, and adding them all up each time would slow writes. */
const WRITES_PER_RECOUNT = 64
/** The policy is told anew what the entries may weigh when that has moved by this share. */
const CAPACITY_DRIFT = 1 / 64
/** Of an excess, this many entries are shed with each write, and with each turn of the timer. */
const SHED_PER_WRITE = 32
const SHED_PER_WAKE = 2048

/**
 * A bound on the bytes retained. An entry's weight is its payload, and the structures count as they are
 * allocated.
 *
 * The meter may find that entries hold more than their weights, and a feature's first use adds a column.
 * Such an excess is there already, and evicting all of it in one call would stall, so it is shed in batches.
 */
export class MemoryBound<K, V> extends Bound<K, V> implements MeteredCache, Sleeper {
  override readonly slotWeight = SLOT_WEIGHT
  private readonly budget = new SlotBudget(this.table, this.maintenance, this)
  private countedLayout = -1
  private countedAttachedBytes = 0
  private writesSinceCount = 0
  private policyCapacity = this.limit
  private hiddenPerEntry = 0
  private mostEntries = Number.POSITIVE_INFINITY
  /** While the cache sheds down to its limit, the bytes that it has come down to. Otherwise 0. */
  private toleratedBytes = 0
  private timer: IdleTimer | undefined = undefined

  constructor(
    table: EntryTable<K, V>,
    maintenance: Maintenance<K, V>,
    limit: number,
    meter: Meter | undefined,
    private readonly report: ErrorReporter<K>,
  ) {
    super(table, maintenance, limit)
    meter?.attach(this)
  }

  get entries(): number {
    return this.table.slots.count
  }

  get payloadBytes(): number {
    const slots = this.table.slots
    return slots.totalWeight - slots.count * SLOT_WEIGHT
  }

  get knownBytes(): number {
    return this.usedBytes() - this.hiddenBytes
  }

  override get hiddenBytes(): number {
    return this.hiddenPerEntry * this.table.slots.count
  }

  correct(hiddenPerEntry: number, mostEntries: number): void {
    this.setHidden(hiddenPerEntry)
    this.mostEntries = mostEntries
    this.shedLater(this.usedBytes())
  }

  onWake(): void {
    try {
      const now = this.table.now()
      this.shed(SHED_PER_WAKE, Number.POSITIVE_INFINITY, now)
      this.shedLater(this.toleratedBytes)
      this.maintenance.afterChange(now)
    } catch (error) {
      this.report(error, 'maintenance')
    }
  }

  override settle(): void {
    if (this.toleratedBytes === 0) return
    const now = this.table.now()
    this.toleratedBytes = 0
    this.fit(now)
    this.maintenance.afterChange(now)
  }

  canHold(weight: number): boolean {
    // What the structures would shrink to. A sketch keeps an eighth, rounded up to a power of two.
    const policyBytes = this.table.eviction.byteLength
    const leastBytes =
      BASE_BYTES + Math.max(policyBytes / 4, Math.min(policyBytes, 2 ** 14)) + FEWEST_SLOTS * 128
    return weight + this.hiddenPerEntry + leastBytes <= this.limit
  }

  entriesThatFit(): number {
    const { slots, structureBytes } = this.table
    const entryBytes = (this.usedBytes() - this.budget.structureBytes) / slots.count
    // The index and the sketch grow in powers of two, which can add a quarter to what a slot costs now.
    return Math.min(this.limit / (entryBytes + (1.25 * structureBytes) / slots.capacity), MOST_ENTRIES)
  }

  makeRoom(weight: number, now: number): boolean {
    const { notifications, sizing, slots } = this.table
    if (++this.writesSinceCount === WRITES_PER_RECOUNT) this.recount()
    // A listener's own writes shed nothing: each would call it again, until all the excess was gone.
    if ((this.toleratedBytes > 0 || slots.count > this.mostEntries) && !notifications?.isDelivering)
      this.shed(SHED_PER_WRITE, this.mostEntries, now)
    const bytes = weight - SLOT_WEIGHT + this.hiddenPerEntry
    // A cache that has been evicting for want of slots has none for the entries that come while it grows.
    if (this.budget.prepareGrowth(bytes) && slots.count === slots.capacity)
      while (sizing.isInLead && super.relieve(0, now));
    // Relief may free bytes and no slot.
    while (slots.count === slots.capacity && !this.budget.grow(bytes))
      if (!this.relieve(weight, now)) return false
    while (this.isOver(weight)) if (!this.relieve(weight, now)) return false
    return true
  }

  override fitAround(written: Slot, now: number): void {
    if (!this.isOver(0)) return
    const { index, slots } = this.table
    const id = slots.keyAt(written)
    while (this.isOver(0)) {
      if (this.budget.shrinkIfDue(now)) continue
      this.tellPolicy(0)
      // Shrinking moves entries, this one too.
      super.fitAround(index.find(id), now)
      if (!this.isOver(0) || this.isShrinkDue()) continue
      this.table.remove(index.find(id), SIZE)
      this.fit(now)
      return
    }
  }

  isOver(addedWeight: number): boolean {
    const besideWeight = this.hiddenPerEntry - SLOT_WEIGHT + (this.table.index.identities?.growth ?? 0)
    const bytes = this.usedBytes() + (addedWeight === 0 ? 0 : addedWeight + besideWeight)
    return bytes > this.limit && bytes > this.toleratedBytes
  }

  protected onNewLimit(): void {
    this.setHidden(this.hiddenPerEntry)
    this.toleratedBytes = 0
    this.mostEntries = Number.POSITIVE_INFINITY
    this.policyCapacity = this.limit
    this.table.eviction.policy.setCapacity?.(this.limit)
    this.recount()
  }

  protected override isShrinkDue(): boolean {
    return this.budget.isShrinkDue
  }

  protected override relieve(incomingWeight: number, now: number): boolean {
    if (this.budget.shrinkIfDue(now)) return true
    this.tellPolicy(incomingWeight)
    return super.relieve(incomingWeight, now)
  }

  usedBytes(): number {
    const { extras, index, slots } = this.table
    if (slots.layoutChanges !== this.countedLayout) this.recount()
    return (
      this.budget.structureBytes +
      this.payloadBytes +
      this.hiddenBytes +
      (index.identities?.byteLength ?? 0) +
      (extras?.looseBytes ?? 0)
    )
  }

  /** A cache that could hold no entry would never learn that its values have changed. */
  private setHidden(bytes: number): void {
    this.hiddenPerEntry = Math.round(Math.min(bytes, this.limit / 2))
  }

  private shed(budget: number, mostEntries: number, now: number): void {
    const isAbove = (): boolean => this.usedBytes() > this.limit || this.entries > mostEntries
    for (let left = budget; left > 0 && isAbove() && this.relieve(0, now); left--);
    // A shrink needs some of what it has freed for its new index.
    if (this.table.sizing.isShrinking) return
    this.tolerate(this.table.eviction.evictable === 0 ? 0 : Math.min(this.usedBytes(), this.toleratedBytes))
  }

  private tolerate(bytes: number): void {
    this.toleratedBytes = bytes > this.limit ? bytes : 0
  }

  private shedLater(bytes: number): void {
    this.tolerate(bytes)
    if (this.toleratedBytes === 0) return
    this.timer ??= new IdleTimer(this)
    this.timer.set(0, 0, 0)
  }

  private recount(): void {
    const { slots } = this.table
    this.writesSinceCount = 0
    this.countedLayout = slots.layoutChanges
    this.budget.recount()
    const addedBytes = slots.attachedBytes - this.countedAttachedBytes
    this.countedAttachedBytes += addedBytes
    if (addedBytes > 0 && this.entries > MANY_SLOTS)
      this.shedLater(Math.min(this.usedBytes(), Math.max(this.limit, this.toleratedBytes) + addedBytes))
  }

  /** The policy divides a weight among its queues: what the entries weigh when the cache is full. */
  private tellPolicy(incomingWeight: number): void {
    const { eviction, slots } = this.table
    // The policy knows nothing of hidden bytes, so with those, an excess is not in its units.
    const room = Math.max(
      this.limit - this.usedBytes(),
      this.hiddenPerEntry > 0 ? 0 : Number.NEGATIVE_INFINITY,
    )
    const capacity = Math.max(slots.totalWeight + Math.min(room, incomingWeight - SLOT_WEIGHT), SLOT_WEIGHT)
    if (Math.abs(capacity - this.policyCapacity) <= capacity * CAPACITY_DRIFT) return
    this.policyCapacity = capacity
    eviction.policy.setCapacity?.(capacity)
  }
}
