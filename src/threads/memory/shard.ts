import type { Seats } from '../locking/seats.js'
import { ShardLock } from '../locking/shard-lock.js'
import { GENERATION, type ShardLayout } from './layout.js'
import type { Packed } from './packing.js'
import { DEADLINE, ENTRY, LAST_DEADLINE } from './records.js'
import { Table } from './table.js'

const TRIES_WITHOUT_LOCK = 3
/** A length that was read during a write can be anything, and must not set off a huge allocation. */
const LONGEST_UNCHECKED_COPY = 16 * 1024

/** What the shards of a cache have in common. */
export interface Commons {
  readonly seats: Seats
  /** One word: how often `invalidateAll` was called. */
  readonly generation: Int32Array
  readonly now: () => number
}

/** A table with its lock. */
export class Shard {
  readonly table: Table
  private readonly lock: ShardLock

  constructor(
    private readonly words: Int32Array,
    layout: ShardLayout,
    private readonly commons: Commons,
  ) {
    this.table = new Table(words, layout)
    this.lock = new ShardLock(words, commons.seats, () => this.table.wipe())
  }

  /** Copies a live value, without the lock unless writers keep getting in the way. */
  read(hash: number, key: string, isCounted: boolean, wantsValue = true): Packed | undefined {
    const { commons, lock, table } = this
    const records = table.records
    for (let tries = 0; tries < TRIES_WITHOUT_LOCK; tries++) {
      const stamp = lock.stamp()
      const isCurrent = this.words[GENERATION] === Atomics.load(commons.generation, 0)
      const record = isCurrent ? records.find(hash, key, ENTRY) : 0
      const length = record === 0 || !wantsValue ? 0 : records.valueBytesOf(record)
      if (length > LONGEST_UNCHECKED_COPY && !lock.isUnchangedSince(stamp)) continue
      const packed = record === 0 ? undefined : records.packedOf(record, length)
      const deadline = record === 0 ? 0 : records.deadlineOf(record)
      if (!lock.isUnchangedSince(stamp)) continue
      if (record === 0 || (deadline !== Number.POSITIVE_INFINITY && deadline <= commons.now()))
        return undefined
      if (isCounted) table.entries.onRead(record)
      return packed
    }
    return this.readLocked(hash, key, isCounted, undefined)
  }

  /** As `read`. With `timeToIdle` it puts off the entry's deadline, which only the lock's holder may write. */
  readLocked(
    hash: number,
    key: string,
    isCounted: boolean,
    timeToIdle: number | undefined,
  ): Packed | undefined {
    return this.locked((table, now) => {
      const records = table.records
      const record = table.findLive(hash, key, now)
      if (record === 0) return undefined
      if (isCounted) table.entries.onRead(record)
      if (timeToIdle !== undefined) {
        // A thread that read the clock later may have had the lock first.
        const idleDeadline = Math.max(now + timeToIdle, records.deadlineOf(record))
        records.setTimeAt(record + DEADLINE, Math.min(idleDeadline, records.timeAt(record + LAST_DEADLINE)))
      }
      return records.packedOf(record)
    })
  }

  /** Runs `work`, which must call no user code, under the lock. Gives `undefined` if the shard is condemned. */
  locked<Result>(work: (table: Table, now: number) => Result, now = this.commons.now()): Result | undefined {
    const { lock, table, words } = this
    if (!lock.acquire()) return undefined
    let result: Result
    try {
      // Keep this load here. On ARM it is all that orders the plain stores below after the taking of the lock.
      // Without it, a reader could see one of them while the lock still looks free.
      const generation = Atomics.load(this.commons.generation, 0)
      if (words[GENERATION] !== generation) {
        table.purge(now)
        words[GENERATION] = generation
      }
      result = work(table, now)
    } catch (error) {
      // Not `finally`: if the wipe overflows the stack too, the half-written shard must stay locked.
      table.wipe()
      lock.release()
      throw error
    }
    lock.release()
    return result
  }
}
