import type { Slot } from '../common/slot.js'
import type { Bound } from './bounds/bound.js'
import { BASE_BYTES, type EntryTable } from './entry-table.js'

const GOLDEN_RATIO = 0.6180339887498949

/** The memory that a cache retains. */
export interface Footprint {
  /** The entries that take memory, those that are dead but not yet freed included. */
  readonly entries: number
  /** Known only under `maxMemory`. */
  readonly payloadBytes: number
  /** What the entries were found to hold beyond that. */
  readonly hiddenBytes: number
  readonly structures: Record<'index' | 'slots' | 'sketch' | 'timers' | 'queues' | 'tags', number>
}

export function footprintOf<K, V>(table: EntryTable<K, V>, bound: Bound<K, V>): Footprint {
  const { eviction, expiry, extras, index, slots } = table
  const bytesOf = (...parts: ({ byteLength: number } | undefined)[]): number =>
    parts.reduce((sum, part) => sum + (part?.byteLength ?? 0), 0)
  const timers = bytesOf(expiry, extras?.writeTimes, extras?.refreshTimes)
  const columnsListedApart = timers + bytesOf(eviction, ...eviction.queues, extras?.tags, index.hotStrings)
  return {
    entries: slots.count,
    payloadBytes: slots.totalWeight - slots.count * bound.slotWeight + (extras?.pinned?.bufferBytes ?? 0),
    hiddenBytes: bound.hiddenBytes,
    structures: {
      index: bytesOf(index.table, index.hotStrings, index.identities),
      slots: BASE_BYTES + slots.byteLength - columnsListedApart + (extras?.pinned?.bookkeepingBytes ?? 0),
      sketch: eviction.byteLength,
      timers,
      queues: bytesOf(...eviction.queues),
      tags: bytesOf(extras?.tags) + (extras?.tags?.tableBytes ?? 0),
    },
  }
}

export function* sampleOf<K, V>({ extras, slots }: EntryTable<K, V>, most: number): Generator<unknown[]> {
  // Steps of the golden ratio cover the slots evenly however early they stop; a small cache is read whole.
  const isSmall = slots.capacity <= most
  const steps = isSmall ? slots.capacity : slots.count && (4 * most * slots.capacity) / slots.count
  const start = Math.random()
  for (let step = 0, found = 0; step < steps && found < most; step++) {
    const slot = (1 +
      (isSmall ? step : Math.floor(((start + step * GOLDEN_RATIO) % 1) * slots.capacity))) as Slot
    if (!slots.isUsed(slot)) continue
    found++
    yield [slots.keyAt(slot), extras?.originalKeys?.get(slot), slots.valueAt(slot)]
  }
}
