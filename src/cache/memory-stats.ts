import type { Slot } from '../common/slot.js'
import { BASE_BYTES, type EntryTable } from '../engine/entry-table.js'
import { Estimate } from '../memory/estimator.js'
import type { Core } from './core.js'

/** A load with one waiter: its record, its promises and its place in the table. */
const FLIGHT_BYTES = 900
const GOLDEN_RATIO = 0.6180339887498949
const MOST_SAMPLES = 256
/** Sampling stops early past this, so that large values do not make it slow. */
const MOST_VISITS = 100_000

/** The bytes that a cache retains. */
export interface MemoryStats {
  /** Payload and overhead. */
  readonly totalBytes: number
  /** Keys and values. */
  readonly payloadBytes: number
  /** `'tracked'` under `maxMemory`. Otherwise `'sampled'`: scaled up from an estimate of up to 256 entries. */
  readonly payloadMethod: 'tracked' | 'sampled'
  /** The sum of `structures`. */
  readonly overheadBytes: number
  /** 0 for an empty cache. */
  readonly overheadPerEntry: number
  /** The overhead, by the structure that takes it. */
  readonly structures: {
    /** The table that finds a key. */
    readonly index: number
    /** The columns that hold entries, free slots included, and the cache's fixed parts. */
    readonly slots: number
    /** What the policy keeps beside its queues: the frequency sketch, and hashes of keys that have left. */
    readonly sketch: number
    /** Deadlines, write times and the timer wheel. */
    readonly timers: number
    /** The policy's queues. */
    readonly queues: number
    readonly tags: number
    /** Loads in flight, roughly, without what their loaders hold. */
    readonly loads: number
  }
  /** The whole process, from `process.memoryUsage()`. */
  readonly process: {
    readonly heapUsed: number
    readonly heapTotal: number
    readonly arrayBuffers: number
    readonly external: number
    readonly rss: number
  }
}

export function memoryStatsOf<K, V>(core: Core<K, V>): MemoryStats {
  const { table, slotWeight } = core.engine
  const { count, totalWeight } = table.slots
  const isTracked = core.settings.maxMemory !== undefined
  const usage = process.memoryUsage()
  const payloadBytes = isTracked
    ? totalWeight - count * slotWeight + (table.extras?.pinned?.bufferBytes ?? 0)
    : Math.min(samplePayload(table), usage.heapUsed + usage.external)
  const structures = { ...structuresOf(table), loads: core.flightCount * FLIGHT_BYTES }
  const overheadBytes = Object.values(structures).reduce((sum, bytes) => sum + bytes)
  return {
    totalBytes: payloadBytes + overheadBytes,
    payloadBytes,
    payloadMethod: isTracked ? 'tracked' : 'sampled',
    overheadBytes,
    overheadPerEntry: count === 0 ? 0 : overheadBytes / count,
    structures,
    process: usage,
  }
}

function structuresOf<K, V>({
  eviction,
  expiry,
  extras,
  index,
  slots,
}: EntryTable<K, V>): Omit<MemoryStats['structures'], 'loads'> {
  const sketch = eviction.byteLength
  const queues = eviction.queueBytes
  const timers =
    (expiry?.byteLength ?? 0) +
    (extras?.writeTimes?.byteLength ?? 0) +
    (extras?.refreshTimes?.byteLength ?? 0)
  const hints = index.hints?.byteLength ?? 0
  const tagColumn = extras?.tags?.byteLength ?? 0
  const otherColumns = slots.byteLength - sketch - queues - timers - tagColumn - hints
  return {
    index: index.table.byteLength + hints + (index.identities?.byteLength ?? 0),
    slots: BASE_BYTES + otherColumns + (extras?.pinned?.bookkeepingBytes ?? 0),
    sketch,
    timers,
    queues,
    tags: tagColumn + (extras?.tags?.tableBytes ?? 0),
  }
}

function samplePayload<K, V>(table: EntryTable<K, V>): number {
  const { slots } = table
  if (slots.count === 0) return 0
  // Steps of the golden ratio cover the slots evenly however early they stop; a small cache is read whole.
  const isSmall = slots.capacity <= MOST_SAMPLES
  const steps = isSmall ? slots.capacity : Math.ceil((4 * MOST_SAMPLES * slots.capacity) / slots.count)
  // One estimate for all, so that an object that they share counts once.
  const estimate = new Estimate(false)
  const start = Math.random()
  let samples = 0
  for (let step = 0; step < steps && samples < MOST_SAMPLES && estimate.visits <= MOST_VISITS; step++) {
    const slot = (1 +
      (isSmall ? step : Math.floor(((start + step * GOLDEN_RATIO) % 1) * slots.capacity))) as Slot
    if (!slots.isUsed(slot)) continue
    const parts = [slots.keyAt(slot), table.extras?.originalKeys?.cells[slot], slots.valueAt(slot)]
    for (const part of parts) estimate.add(part, Number.POSITIVE_INFINITY, 10 * MOST_VISITS)
    samples++
  }
  return Math.round(((estimate.bytes + estimate.viewedBytes) * slots.count) / Math.max(samples, 1))
}
