import type { Codec } from '../codecs/codec.js'
import { wrongNumber, wrongType } from '../common/errors.js'
import { hashString, mix } from '../common/hash.js'
import type { WriteOptions } from '../engine/index.js'
import { EXPLICIT } from '../engine/index.js'
import type { LocalSettings, SharedSettings } from './handle.js'
import { Seats, TALLY } from './locking/seats.js'
import { type Layout, layoutOf, TIMED_COUNT } from './memory/layout.js'
import { isSame, type Packed, pack, unpack } from './memory/packing.js'
import {
  COMPUTE_LEASE,
  draft,
  ENTRY,
  LOAD_LEASE,
  LONG_HEADER,
  LONGEST_KEY,
  PLAIN_HEADER,
  TIMED_HEADER,
} from './memory/records.js'
import { Shard } from './memory/shard.js'
import type { Table, Write } from './memory/table.js'

const BUCKETS_PER_STEP = 256
const GROUPS_PER_STEP = 128

/** A key, with where it belongs. */
export interface Place {
  readonly key: string
  readonly hash: number
  readonly shard: Shard
}

/** One thread's view of a shared cache's memory, and all that is synchronous about it. */
export class Store<V> {
  readonly layout: Layout
  readonly seats: Seats
  readonly shards: readonly Shard[]
  readonly codec: Codec<V>
  readonly now: () => number
  private readonly generation: Int32Array
  private readonly timeToIdle: number | undefined

  constructor(
    readonly settings: SharedSettings,
    local: LocalSettings<V>,
  ) {
    const { buffer, shards, timeToIdle } = settings
    this.layout = layoutOf(buffer.byteLength, shards)
    const { firstShardByte, seatCount, shard } = this.layout
    this.seats = Seats.in(buffer, seatCount)
    this.codec = local.codec
    this.now = local.clock === undefined ? processTime : checked(local.clock)
    this.generation = new Int32Array(buffer, 0, 1)
    this.timeToIdle = timeToIdle === Number.POSITIVE_INFINITY ? undefined : timeToIdle
    const commons = { seats: this.seats, generation: this.generation, now: this.now }
    this.shards = Array.from({ length: shards }, (_, index) => {
      const words = new Int32Array(buffer, firstShardByte + index * shard.end * 4, shard.end)
      return new Shard(words, shard, commons)
    })
  }

  placeOf(key: string): Place {
    const hash = this.hashOf(key)
    return { key, hash, shard: this.shardOf(hash) }
  }

  get(key: string): V | undefined {
    const hash = this.hashOf(key)
    const shard = this.shardOf(hash)
    const packed =
      this.timeToIdle === undefined
        ? shard.read(hash, key, true)
        : shard.readLocked(hash, key, true, this.timeToIdle)
    this.seats.tallies[packed === undefined ? TALLY.misses : TALLY.hits]++
    return unpack(packed, this.codec)
  }

  peekPacked(key: string): Packed | undefined {
    const hash = this.hashOf(key)
    return this.shardOf(hash).read(hash, key, false)
  }

  contains(key: string): boolean {
    const hash = this.hashOf(key)
    return this.shardOf(hash).read(hash, key, false, false) !== undefined
  }

  insert(key: string, value: V, options: WriteOptions | undefined): void {
    const { hash, shard } = this.placeOf(key)
    const packed = pack(key, value, this.codec)
    const now = this.now()
    const write = this.prepare(key, packed, options, now)
    shard.locked((table) => {
      table.detach(hash, key, LOAD_LEASE)
      table.detach(hash, key, COMPUTE_LEASE)
      table.put(hash, key, write, now)
    }, now)
  }

  remove(key: string, wantsValue: boolean): V | undefined {
    const { hash, shard } = this.placeOf(key)
    const packed = shard.locked((table, now) => {
      table.detach(hash, key, LOAD_LEASE)
      table.detach(hash, key, COMPUTE_LEASE)
      const record = table.findLive(hash, key, now)
      if (record === 0) return undefined
      const old = wantsValue ? table.records.packedOf(record) : undefined
      table.remove(record, EXPLICIT)
      return old
    })
    return unpack(packed, this.codec)
  }

  /**
   * Stores `next`, or removes the entry, if the key's value is still `expected`; gives `false` if it is
   * not. When `isOvertaken`, and in a condemned shard, the write counts as made and at once undone.
   */
  swap(
    { hash, key, shard }: Place,
    expected: Packed | undefined,
    next: Packed | undefined,
    options: WriteOptions | undefined,
    isOvertaken?: (table: Table) => boolean,
  ): boolean {
    const now = this.now()
    const write = next && this.prepare(key, next, options, now)
    const isDone = shard.locked((table) => {
      if (isOvertaken?.(table)) return true
      const record = table.findLive(hash, key, now)
      if (!isSame(expected, record === 0 ? undefined : table.records.packedOf(record))) return false
      table.detach(hash, key, LOAD_LEASE)
      if (write !== undefined) table.put(hash, key, write, now)
      else if (record !== 0) table.remove(record, EXPLICIT)
      return true
    }, now)
    return isDone ?? true
  }

  /** One atomic step, which every read sees. Each shard frees its entries when it is next locked. */
  invalidateAll(): void {
    Atomics.add(this.generation, 0, 1)
  }

  /** A key never changes its bucket, so none comes twice. Some may be gone by the time they come. */
  *candidateKeys(): Generator<string> {
    for (const shard of this.shards) {
      for (let first = 0; first < shard.table.records.bucketCount; first += BUCKETS_PER_STEP) {
        const keys = shard.locked((table, now) => table.keysIn(first, BUCKETS_PER_STEP, now))
        if (keys === undefined) break
        yield* keys
      }
    }
  }

  /** In steps, as a lock that was held for the whole of a large shard could pass for a stalled thread's. */
  sweep(): void {
    const { buckets, groups } = this.layout.shard
    for (const shard of this.shards) {
      const hasTimed = () => shard.table.words[TIMED_COUNT] > 0
      for (let left = buckets - groups; left > 0 && hasTimed(); left -= GROUPS_PER_STEP) {
        shard.locked((table, now) => table.sweep(GROUPS_PER_STEP, now))
      }
    }
  }

  sum(measure: (table: Table) => number): number {
    return this.shards.reduce((sum, shard) => sum + (shard.locked(measure) ?? 0), 0)
  }

  /** No user code may run between this and the write, as the next draft reuses its bytes. */
  prepare(key: string, packed: Packed, options: WriteOptions | undefined, now: number): Write {
    const lastDeadline = now + (options?.timeToLive ?? this.settings.timeToLive ?? Number.POSITIVE_INFINITY)
    const deadline = Math.min(lastDeadline, now + (this.timeToIdle ?? Number.POSITIVE_INFINITY))
    const timedHeader = this.timeToIdle === undefined ? TIMED_HEADER : LONG_HEADER
    const header = deadline === Number.POSITIVE_INFINITY ? PLAIN_HEADER : timedHeader
    return { draft: draft(ENTRY, header, key, packed), deadline, lastDeadline }
  }

  private hashOf(key: string): number {
    if (typeof key !== 'string') throw wrongType("a SharedCache's key", key, 'a string')
    if (key.length > LONGEST_KEY) throw wrongNumber("a key's length", key.length, `at most ${LONGEST_KEY}`)
    return hashString(key, this.settings.seed)
  }

  // Mixed again, as a shard's own tables need all of the hash's bits.
  private shardOf(hash: number): Shard {
    return this.shards[(mix(hash) >>> 1) % this.shards.length]
  }
}

/** Gives options back, unless they have tags, which would never be honoured. */
export function withoutTags<Options extends WriteOptions | undefined>(options: Options): Options {
  if (options?.tags !== undefined)
    throw wrongType('tags', options.tags, 'left out, as a SharedCache has none')
  return options
}

/** Unlike `performance.now()`, this has one origin for all threads. */
function processTime(): number {
  const time = process.hrtime()
  return time[0] * 1e3 + time[1] / 1e6
}

function checked(clock: () => number): () => number {
  return () => {
    const now = clock()
    if (!Number.isFinite(now)) throw wrongNumber("clock's result", now, 'a finite number of milliseconds')
    return now
  }
}
