import { SIZE } from '../causes.js'
import type { EntryTable } from '../entry-table.js'
import type { Maintenance } from '../maintenance.js'
import { FEWEST_SLOTS, MANY_SLOTS, MOST_ENTRIES } from '../storage/sizing.js'

/** Free slots are given back, in place of evicting, when they take this share of the bound. */
const MOST_IDLE_SHARE = 1 / 8
/** A large cache takes a step of shrinking after every so many evictions, so no write does much of it. */
const EVICTIONS_PER_STEP = 32
const MOVES_PER_STEP = 256
/** Up to here, a growth whose steps do not fit is done in one call: a few milliseconds, for a fuller cache. */
const MOST_REINDEXED_AT_ONCE = 2 ** 17

interface Usage {
  readonly limit: number
  usedBytes(): number
  isOver(addedWeight: number): boolean
}

/**
 * How many slots a bound on memory can pay for. Free slots count too, so they grow only as far as entries of
 * the present size can fill them, and shrink when larger values have left many of them idle.
 */
export class SlotBudget<K, V> {
  /** As of the last `recount`. */
  structureBytes = 0
  private slotBytes = 0
  /** Whether more slots were found not to fit, since the last count. */
  private isFullyGrown = false
  /** The slots that there were when a growth was last prepared. One that was called off is not tried again. */
  private preparedFrom = 0
  private evictionsAtStep = 0

  constructor(
    private readonly table: EntryTable<K, V>,
    private readonly maintenance: Maintenance<K, V>,
    private readonly usage: Usage,
  ) {}

  recount(): void {
    const { eviction, invalidations, slots, structureBytes } = this.table
    this.isFullyGrown = false
    this.slotBytes = (slots.byteLength - eviction.byteLength) / (slots.capacity + 1) + 1
    // The byte a slot that a bulk invalidation needs is set aside, as that call evicts nothing.
    this.structureBytes = structureBytes + (invalidations === undefined ? slots.capacity : 0)
  }

  /** Starts to grow in steps, if it is time. Tells whether it did. */
  prepareGrowth(incomingBytes: number): boolean {
    const { sizing, slots } = this.table
    if (slots.capacity <= MANY_SLOTS || !sizing.isNearlyFull || slots.capacity === this.preparedFrom)
      return false
    const capacity = this.capacityToGrowTo(incomingBytes)
    if (capacity === undefined) return false
    this.preparedFrom = slots.capacity
    sizing.prepareFor(capacity)
    return true
  }

  /** Tells whether any slots could be added. */
  grow(incomingBytes: number): boolean {
    const { sizing, slots } = this.table
    const capacity = sizing.isGrowing ? sizing.prepared : this.capacityToGrowTo(incomingBytes)
    if (capacity === undefined) return false
    const least = sizing.nextCapacity(0)
    sizing.resize(capacity)
    // A policy took more than was guessed. All the new slots would be given back as idle, and asked for again.
    while (this.usage.isOver(0) && slots.capacity > least)
      sizing.resize(Math.floor((slots.capacity + least) / 2))
    this.preparedFrom = 0
    return true
  }

  get isShrinkDue(): boolean {
    const { removals, sizing, slots } = this.table
    if (slots.count > MANY_SLOTS && removals[SIZE] < this.evictionsAtStep + EVICTIONS_PER_STEP) return false
    if (sizing.isShrinking) return true
    // Far over a bound that was just lowered, the share is of what is used, or each eviction would compact.
    const bytes = Math.max(this.usage.usedBytes(), this.usage.limit)
    const idleBytes = (slots.capacity - this.slotsNeeded()) * this.slotBytes
    return idleBytes > (slots.count > 1 ? bytes * MOST_IDLE_SHARE : 0)
  }

  /** For a cache that needs bytes: calls a growth off, or goes on with a shrink. Tells whether it did either. */
  shrinkIfDue(now: number): boolean {
    const { invalidations, removals, sizing, slots } = this.table
    if (!sizing.isGrowing && !this.isShrinkDue) return false
    this.evictionsAtStep = removals[SIZE]
    if (sizing.isGrowing) {
      sizing.resize(slots.capacity)
    } else if (sizing.hasSteps) {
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

  private slotsNeeded(): number {
    return Math.max(Math.ceil(this.table.slots.count * 1.03) + 1, FEWEST_SLOTS)
  }

  /** As many slots as entries like the present ones can fill, if that is more than there are. */
  private capacityToGrowTo(incomingBytes: number): number | undefined {
    if (this.isFullyGrown) return undefined
    const { index, sizing, slots } = this.table
    const entryBytes = (this.usage.usedBytes() - this.structureBytes + incomingBytes) / (slots.count + 1)
    const fits = (capacity: number): boolean => {
      const room = this.usage.limit - this.structureBytesFor(capacity)
      // In a growth in steps, the old index serves while the new one is built.
      const hasTwoIndexes = slots.capacity > MOST_REINDEXED_AT_ONCE && index.table.addedBytesFor(capacity) > 0
      if (hasTwoIndexes && slots.capacity * entryBytes + index.table.byteLength > room) return false
      return capacity * entryBytes <= room
    }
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
}
