import type { Slot } from '../../common/slot.js'
import { SIZE } from '../causes.js'
import type { EntryTable } from '../entry-table.js'
import type { Maintenance } from '../maintenance.js'

/** When a bound is lowered, the listener hears of the evictions after every so many, to keep its queue short. */
const EVICTIONS_PER_DELIVERY = 512

/** Keeps a cache within its bound at all times, by making room before each write. */
export abstract class Bound<K, V> {
  /** The part of each entry's weight that users do not see. */
  readonly slotWeight: number = 0
  /** How many entries fill the cache, if they all weigh 1 and it holds any; otherwise -1. */
  fullCount = -1

  constructor(
    protected readonly table: EntryTable<K, V>,
    readonly maintenance: Maintenance<K, V>,
    public limit: number,
  ) {}

  /** What the entries were found to hold beyond their weights. */
  get hiddenBytes(): number {
    return 0
  }

  /** Does at once any evicting that was being spread out. */
  settle(): void {}

  /** Whether an entry would fit in the cache if it were alone there. */
  abstract canHold(weight: number): boolean

  /** How many entries the cache will hold when it is full, going by those so far. */
  abstract entriesThatFit(): number

  /** Evicts until a new entry fits, and sees to a free slot. Tells whether that could be done. */
  abstract makeRoom(weight: number, now: number): boolean

  /** Whether the cache would be over its bound with that much more weight. */
  protected abstract isOver(addedWeight: number): boolean

  /** Evicts until the cache fits again after `written` has grown. That entry stays. */
  fitAround(written: Slot, now: number): void {
    const { eviction } = this.table
    let wasChosen = false
    while (this.isOver(0) && eviction.evictable > 0 && !this.isShrinkDue()) {
      if (this.maintenance.freeSomeDead(now)) continue
      const victim = eviction.evict(0)
      if (victim === written) wasChosen = true
      else this.removeVictim(victim, now)
    }
    if (wasChosen) eviction.onInsert(written)
  }

  setLimit(limit: number, now: number): void {
    this.limit = limit
    this.onNewLimit()
    this.fit(now)
  }

  /** Evicts until the cache fits. */
  fit(now: number): void {
    for (let evicted = 1; this.isOver(0) && this.relieve(0, now); evicted++) {
      if (evicted % EVICTIONS_PER_DELIVERY === 0) this.table.notifications?.deliver()
    }
  }

  protected abstract onNewLimit(): void

  /** Whether giving back free slots would do more good than evicting. */
  protected isShrinkDue(): boolean {
    return false
  }

  /** Frees something, and tells whether it could: dead entries if it finds any, or else the policy's victim. */
  protected relieve(incomingWeight: number, now: number): boolean {
    const table = this.table
    if (this.maintenance.freeSomeDead(now)) return true
    if (table.eviction.evictable === 0) return false
    this.removeVictim(table.eviction.evict(incomingWeight), now)
    return true
  }

  private removeVictim(victim: Slot, now: number): void {
    const table = this.table
    table.removeEvicted(victim, table.mayHoldDead ? (table.causeOfDeath(victim, now) ?? SIZE) : SIZE)
  }
}
