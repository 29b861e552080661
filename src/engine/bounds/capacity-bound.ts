import { describe } from '../../common/errors.js'
import { warn } from '../../common/runtime.js'
import { formatSize } from '../../common/size.js'
import type { EntryTable } from '../entry-table.js'
import type { Maintenance } from '../maintenance.js'
import { MOST_ENTRIES } from '../storage/sizing.js'
import type { EngineSettings } from '../types.js'
import { Bound } from './bound.js'

/** Weights vary, so the slots are made for a few more entries than the average weight suggests. */
const WEIGHT_MARGIN = 1.02
// A weigher that counts bytes has missed most of them when the cache's own structures are this large.
const ALARMING_BYTES = 32 * 2 ** 20
const ALARMING_RATIO = 4

/** A bound on the number of entries, or on their total weight. */
export class CapacityBound<K, V> extends Bound<K, V> {
  private readonly isWeighted: boolean
  private readonly name: string | undefined
  private hasWarned = false

  constructor(table: EntryTable<K, V>, maintenance: Maintenance<K, V>, settings: EngineSettings<K, V>) {
    super(table, maintenance, settings.maxCapacity ?? Number.POSITIVE_INFINITY)
    this.isWeighted = settings.weigher !== undefined
    this.name = settings.name
    this.countToFill()
  }

  canHold(weight: number): boolean {
    return weight <= this.limit && weight <= Number.MAX_SAFE_INTEGER && this.limit > 0
  }

  makeRoom(weight: number, now: number): boolean {
    const { sizing, slots } = this.table
    while (this.isOver(weight) && weight > 0 && this.relieve(weight, now));
    if (sizing.isNearlyFull && this.entriesThatFit() > slots.capacity) sizing.prepareFor(this.nextCapacity())
    if (slots.count < slots.capacity) return true
    if (slots.capacity === MOST_ENTRIES) return this.relieve(weight, now)
    this.grow()
    return true
  }

  protected isOver(addedWeight: number): boolean {
    return this.table.slots.totalWeight + addedWeight > this.limit
  }

  protected onNewLimit(): void {
    this.table.eviction.policy.setCapacity?.(this.limit)
    this.countToFill()
  }

  private countToFill(): void {
    this.fullCount = this.isWeighted || this.limit === 0 || this.limit > MOST_ENTRIES ? -1 : this.limit | 0
  }

  entriesThatFit(): number {
    const { count, totalWeight } = this.table.slots
    return Math.min(this.isWeighted ? this.limit / (totalWeight / count) || 0 : this.limit, MOST_ENTRIES)
  }

  /** Before the first entry, nothing tells what entries weigh. */
  private nextCapacity(): number {
    const { sizing, slots } = this.table
    if (this.isWeighted && slots.count === 0) return sizing.nextCapacity(Number.POSITIVE_INFINITY)
    return sizing.nextCapacity(this.entriesThatFit() * (this.isWeighted ? WEIGHT_MARGIN : 1))
  }

  private grow(): void {
    this.table.sizing.growTo(this.nextCapacity())
    if (this.isWeighted && !this.hasWarned) this.warnOfOverhead()
  }

  private warnOfOverhead(): void {
    const overhead = this.table.structureBytes
    const weight = this.table.slots.totalWeight
    if (overhead < ALARMING_BYTES || overhead < weight * ALARMING_RATIO) return
    this.hasWarned = true
    warn(
      `${this.name === undefined ? 'A cache' : `Cache ${describe(this.name)}`} has a weighted size of ${weight}, ` +
        `but its own structures take ${formatSize(overhead)}, and its keys more. ` +
        'If the weigher is meant to bound memory, use maxMemory, which counts all of it.',
      { code: 'CEZVE_OVERHEAD' },
    )
  }
}
