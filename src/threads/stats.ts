import type { MemoryStats } from '../cache/memory-stats.js'
import { type CacheStats, withSavedLoadTime } from '../cache/stats.js'
import { EXPIRED, EXPLICIT, REPLACED, SIZE } from '../engine/index.js'
import { ENTRY_COUNT, PAYLOAD_BYTES } from './memory/layout.js'
import { LEASES } from './memory/queues.js'
import type { Store } from './store.js'

/** The bytes of a shared cache. `totalBytes` is always `maxMemory`, as free space counts under `slots`. */
export interface SharedMemoryStats extends MemoryStats {
  /** The part of `structures.slots` that no entry uses. */
  readonly freeBytes: number
  /** The size in bytes of the largest entry that can be stored, including its key. */
  readonly largestEntryBytes: number
}

/** The header of an entry that has both lifetimes, without its extent's. */
const LONGEST_HEADER_BYTES = 40

export function statsOf<V>(store: Store<V>): CacheStats {
  const seats = store.seats
  const hits = seats.total('hits')
  const misses = seats.total('misses')
  const removed = (cause: number): number => store.sum((table) => table.removals[cause])
  return withSavedLoadTime({
    hits,
    misses,
    hitRatio: hits / Math.max(hits + misses, 1),
    loads: seats.total('loads'),
    loadFailures: seats.total('loadFailures'),
    coalesced: seats.total('coalesced'),
    totalLoadTime: seats.total('totalLoadTime'),
    removals: {
      expired: removed(EXPIRED),
      explicit: removed(EXPLICIT),
      replaced: removed(REPLACED),
      size: removed(SIZE),
    },
  })
}

export function memoryStatsOf<V>(store: Store<V>): SharedMemoryStats {
  const { groups, heap, sketch } = store.layout.shard
  const totalBytes = store.settings.buffer.byteLength
  const payloadBytes = store.sum((table) => table.words[PAYLOAD_BYTES])
  const count = store.sum((table) => table.words[ENTRY_COUNT])
  const overheadBytes = totalBytes - payloadBytes
  const index = (heap - groups) * 4 * store.shards.length
  const popularity = (groups - sketch) * 4 * store.shards.length
  const loads = store.sum((table) => table.queues.weight(LEASES))
  // Deadlines and queue links are in the entries' headers.
  const slots = overheadBytes - index - popularity - loads
  return {
    totalBytes,
    payloadBytes,
    correctionFactor: 1,
    payloadMethod: 'tracked',
    overheadBytes,
    overheadPerEntry: count === 0 ? 0 : overheadBytes / count,
    freeBytes: store.sum((table) => table.heap.freeBytes),
    largestEntryBytes: store.shards[0].table.heap.capacity - LONGEST_HEADER_BYTES,
    structures: { index, slots, sketch: popularity, timers: 0, queues: 0, tags: 0, loads },
    process: process.memoryUsage(),
  }
}
