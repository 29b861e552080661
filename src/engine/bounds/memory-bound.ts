import type { Slot } from '../../common/slot.js'
import { SIZE } from '../causes.js'
import { BASE_BYTES, type EntryTable } from '../entry-table.js'
import { IdleTimer, type Sleeper } from '../expiry/idle-timer.js'
import type { Maintenance } from '../maintenance.js'
import { FEWEST_SLOTS, MANY_SLOTS, MOST_ENTRIES, WITH_LEAD } from '../storage/sizing.js'
import type { ErrorReporter, Meter, MeteredCache } from '../types.js'
import { Bound } from './bound.js'

/** Part of each entry's weight, so that policies see even an entry with no payload take room. */
export const SLOT_WEIGHT = 40
/** A policy's own bytes can change with any write, and adding them all up each time would slow writes. */
const WRITES_PER_RECOUNT = 64
/** Free slots are given back, in place of evicting, when they take this share of the bound. */
const MOST_IDLE_SHARE = 1 / 8
/** The policy is told anew what the entries may weigh when that has moved by this share. */
const CAPACITY_DRIFT = 1 / 64
/** A large cache takes a step of shrinking after every so many evictions, so no write does much of it. */
const EVICTIONS_PER_STEP = 32
const MOVES_PER_STEP = 256
/** Of an excess, this many entries are shed with each write, and with each turn of the timer. */
const SHED_PER_WRITE = 32
const SHED_PER_WAKE = 2048

/**
 * A bound on the bytes retained. An entry's weight is its payload, and the structures count as they are
 * allocated, free slots included. So the slots grow only as far as entries of the present size can fill
 * them, and shrink when larger values have left many of them idle.
 *
 * The meter may find that entries hold more than their weights, and a feature's first use adds a column.
 * Such an excess is there already, and evicting all of it in one call would stall, so it is shed in batches.
 */
export class MemoryBound<K, V> extends Bound<K, V> implements MeteredCache, Sleeper {
  override readonly slotWeight = SLOT_WEIGHT
  private structureBytes = 0
  private slotBytes = 0
  private countedLayout = -1
  private countedAttachedBytes = 0
  private writesSinceCount = 0
  private evictionsAtStep = 0
  /** Whether more slots were found not to fit, since the last count. */
  private isFullyGrown = false
  /** The slots that there were when a growth was last prepared. One that was called off is not tried again. */
  private preparedFrom = 0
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
    const entryBytes = (this.usedBytes() - this.structureBytes) / slots.count
    // The index and the sketch grow in powers of two, which can add a quarter to what a slot costs now.
    return Math.min(this.limit / (entryBytes + (1.25 * structureBytes) / slots.capacity), MOST_ENTRIES)
  }

  makeRoom(weight: number, now: number): boolean {
    const { sizing, slots } = this.table
    if (++this.writesSinceCount === WRITES_PER_RECOUNT) this.recount()
    if (this.toleratedBytes > 0 || slots.count > this.mostEntries)
      this.shed(SHED_PER_WRITE, this.mostEntries, now)
    if (slots.capacity > MANY_SLOTS && sizing.isNearlyFull) this.prepareGrowth(weight, now)
    // Relief may free bytes and no slot.
    while (slots.count === slots.capacity && !this.grow(weight)) if (!this.relieve(weight, now)) return false
    while (this.isOver(weight)) if (!this.relieve(weight, now)) return false
    return true
  }

  override fitAround(written: Slot, now: number): void {
    if (!this.isOver(0)) return
    const { index, slots } = this.table
    const id = slots.keyAt(written)
    while (this.isOver(0)) {
      if (this.shrinkIfIdle(now)) continue
      this.tellPolicy(0)
      // Shrinking moves entries, this one too.
      super.fitAround(index.find(id), now)
      if (!this.isOver(0) || this.isShrinkDue()) continue
      this.table.remove(index.find(id), SIZE)
      this.fit(now)
      return
    }
  }

  protected isOver(addedWeight: number): boolean {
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

  protected override relieve(incomingWeight: number, now: number): boolean {
    if (this.shrinkIfIdle(now)) return true
    this.tellPolicy(incomingWeight)
    return super.relieve(incomingWeight, now)
  }

  private usedBytes(): number {
    const { extras, index, slots } = this.table
    if (slots.layoutChanges !== this.countedLayout) this.recount()
    return (
      this.structureBytes +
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
    const table = this.table
    this.writesSinceCount = 0
    this.isFullyGrown = false
    this.countedLayout = table.slots.layoutChanges
    this.slotBytes = (table.slots.byteLength - table.eviction.byteLength) / (table.slots.capacity + 1) + 1
    // The byte a slot that a bulk invalidation needs is set aside, as that call evicts nothing.
    this.structureBytes =
      table.structureBytes + (table.invalidations === undefined ? table.slots.capacity : 0)
    const addedBytes = table.slots.attachedBytes - this.countedAttachedBytes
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

  /** Starts to grow in steps, if the bound has room for the old index and the new one together. */
  private prepareGrowth(weight: number, now: number): void {
    const { index, sizing, slots } = this.table
    const capacity = slots.capacity === this.preparedFrom ? undefined : this.capacityToGrowTo(weight)
    if (capacity === undefined) return
    const oldIndexBytes = index.table.addedBytesFor(capacity) > 0 ? index.table.byteLength : 0
    const entriesBytes = (this.usedBytes() - this.structureBytes) * WITH_LEAD
    if (this.structureBytesFor(capacity) + oldIndexBytes + entriesBytes > this.limit) return
    this.preparedFrom = slots.capacity
    // A cache that has been evicting for want of slots has none for the entries that come meanwhile.
    if (slots.count === slots.capacity) while (sizing.isNearlyFull && super.relieve(0, now));
    sizing.prepareFor(capacity)
  }

  /** Tells whether any slots could be added. */
  private grow(weight: number): boolean {
    const { sizing, slots } = this.table
    const capacity = sizing.isGrowing ? sizing.prepared : this.capacityToGrowTo(weight)
    if (capacity === undefined) return false
    const least = sizing.nextCapacity(0)
    sizing.resize(capacity)
    // A policy took more than was guessed. All the new slots would be given back as idle, and asked for again.
    while (this.isOver(0) && slots.capacity > least) sizing.resize(Math.floor((slots.capacity + least) / 2))
    this.preparedFrom = 0
    return true
  }

  /** As many slots as entries like the present ones can fill, if that is more than there are. */
  private capacityToGrowTo(weight: number): number | undefined {
    if (this.isFullyGrown) return undefined
    const { sizing, slots } = this.table
    const addedBytes = weight - SLOT_WEIGHT + this.hiddenPerEntry
    const entryBytes = (this.usedBytes() - this.structureBytes + addedBytes) / (slots.count + 1)
    const fits = (capacity: number): boolean =>
      this.structureBytesFor(capacity) + capacity * entryBytes <= this.limit
    let low = sizing.nextCapacity(0)
    this.isFullyGrown = slots.capacity === MOST_ENTRIES || (slots.capacity > 0 && !fits(low))
    if (this.isFullyGrown) return undefined
    for (let high = sizing.nextCapacity(Number.POSITIVE_INFINITY); low < high; ) {
      const middle = Math.ceil((low + high) / 2)
      if (fits(middle)) low = middle
      else high = middle - 1
    }
    return low
  }

  /** Columns grow in line with the slots, and the index in powers of two. */
  private structureBytesFor(capacity: number): number {
    const { eviction, index, slots } = this.table
    const columnBytes = (capacity - slots.capacity) * this.slotBytes
    return (
      this.structureBytes +
      columnBytes +
      index.table.addedBytesFor(capacity) +
      eviction.addedBytesFor(capacity)
    )
  }

  protected override isShrinkDue(): boolean {
    const { removals, sizing, slots } = this.table
    if (slots.count > MANY_SLOTS && removals[SIZE] < this.evictionsAtStep + EVICTIONS_PER_STEP) return false
    if (sizing.hasSteps && !sizing.isGrowing) return true
    const idleBytes = (slots.capacity - this.slotsNeeded()) * this.slotBytes
    // Far over a bound that was just lowered, the share is of what is used, or each eviction would compact.
    return idleBytes > (slots.count > 1 ? Math.max(this.limit, this.usedBytes()) * MOST_IDLE_SHARE : 0)
  }

  private slotsNeeded(): number {
    return Math.max(Math.ceil(this.table.slots.count * 1.03) + 1, FEWEST_SLOTS)
  }

  private shrinkIfIdle(now: number): boolean {
    const { invalidations, removals, sizing, slots } = this.table
    if (sizing.isGrowing) {
      sizing.resize(slots.capacity)
      this.recount()
      return true
    }
    if (!this.isShrinkDue()) return false
    this.evictionsAtStep = removals[SIZE]
    if (sizing.hasSteps) {
      sizing.step()
    } else if (slots.count <= MANY_SLOTS) {
      this.maintenance.finishSweep(now)
      sizing.shrinkTo(this.slotsNeeded())
    } else if (invalidations === undefined) {
      sizing.compact(this.slotsNeeded(), MOVES_PER_STEP)
    }
    this.recount()
    return true
  }
}
