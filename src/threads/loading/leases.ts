/*
 * A lease is a record that gives one thread a key to load or compute. Its result is stored only in the
 * locked step that finds the lease still there, by its ticket. So a lease can be taken from a thread
 * that is merely slow: when that one wakes, it finds nothing, and stores nothing.
 */

import { LONGEST_TIMEOUT } from '../../common/timers.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { EXPLICIT } from '../../engine/index.js'
import { SELF, type Seats } from '../locking/seats.js'
import { CHANGES, LAST_TICKET } from '../memory/layout.js'
import { PACKED_NOTHING, type Packed } from '../memory/packing.js'
import { LEASES, WINDOW } from '../memory/queues.js'
import {
  DETACHED_LEASE,
  draft,
  IS_WATCHED,
  LONG_HEADER,
  META,
  OUTCOME,
  OWNER,
  TICKET,
} from '../memory/records.js'
import type { Table } from '../memory/table.js'
import type { Place } from '../store.js'

/** The most of a shard that leases may take. */
const LEASE_SHARE = 1 / 8
const CHECK_MILLISECONDS = 250
/** How long an outcome is kept for threads whose event loops are busy. */
const OUTCOME_MILLISECONDS = 10_000
/** A key's outcomes share a bucket, which every read of that key has to walk. */
const MOST_OUTCOMES_PER_KEY = 16

/** One thread's part in a lease: as its owner, or as a waiter. */
export class Lease {
  /** 0 if there was no room for a lease. The work then goes ahead without one. */
  ticket = 0
  owner = SELF
  isOwn = true
  private record = 0
  private changes: number | undefined = undefined

  constructor(
    readonly place: Place,
    private readonly kind: number,
    private readonly seats: Seats,
  ) {}

  /** Takes the key's lease, or signs up to wait for it. Needs the lock, as do all that take a table. */
  take(table: Table, now: number): void {
    const { hash, key } = this.place
    const words = table.words
    this.changes = words[CHANGES]
    this.record = table.records.find(hash, key, this.kind)
    this.isOwn = this.record === 0
    if (this.isOwn) this.record = this.addLease(table, now)
    else words[this.record + META] |= IS_WATCHED
    if (this.record === 0) return
    this.ticket = words[this.record + TICKET]
    this.owner = words[this.record + OWNER]
  }

  /** Whether no write or invalidation has overtaken the work, and nobody has taken it over. */
  isCurrent(table: Table): boolean {
    return this.ticket === 0 ? this.changes === table.words[CHANGES] : this.find(table, this.kind) !== 0
  }

  isDetached(table: Table): boolean {
    return this.find(table, DETACHED_LEASE) !== 0
  }

  /** Removes the lease, if it is still there. Gives whether anyone waited for it. */
  end(table: Table): boolean {
    const lease = this.findLease(table)
    return lease !== 0 && removeLease(table, lease)
  }

  /** Runs `work` at once. The lease goes when it ends or `signal` aborts, so that others can take over. */
  async hold<Result>(signal: AbortSignal, work: () => Promise<Result>): Promise<Result> {
    const stopWatching = watchAbort(signal, () => this.release())
    try {
      return await work()
    } finally {
      stopWatching()
      this.release()
    }
  }

  private release(): void {
    this.place.shard.locked((table) => this.end(table))
  }

  publish(table: Table, outcome: Packed, now: number): void {
    const record = draft(OUTCOME, LONG_HEADER, this.place.key, outcome)
    if (!table.canHold(record)) return
    table.trimOutcomes(this.place.hash, MOST_OUTCOMES_PER_KEY - 1)
    table.words[table.add(this.place.hash, record, WINDOW, now + OUTCOME_MILLISECONDS, now) + TICKET] =
      this.ticket
  }

  outcome(table: Table): Packed | undefined {
    const record = this.find(table, OUTCOME)
    return record === 0 ? undefined : table.records.packedOf(record)
  }

  /** Waits until another's lease is gone, and ends it if its owner is dead or stalled. */
  async wait(signal: AbortSignal): Promise<void> {
    const shard = this.place.shard
    // A pending waitAsync does not keep a thread alive.
    const keepAlive = setInterval(() => {}, LONGEST_TIMEOUT)
    const stopWatching = watchAbort(signal, () => clearInterval(keepAlive))
    try {
      do {
        const { words } = shard.table
        const woken = await Atomics.waitAsync(words, this.record + TICKET, this.ticket, CHECK_MILLISECONDS)
          .value
        signal.throwIfAborted()
        if (woken === 'timed-out' && this.seats.healthOf(this.owner) !== 'alive') this.release()
      } while (shard.locked((table) => this.findLease(table) !== 0))
    } finally {
      stopWatching()
      clearInterval(keepAlive)
    }
  }

  private findLease(table: Table): number {
    return this.find(table, this.kind) || this.find(table, DETACHED_LEASE)
  }

  private find(table: Table, kind: number): number {
    return this.ticket === 0 ? 0 : table.records.find(this.place.hash, this.place.key, kind, this.ticket)
  }

  private addLease(table: Table, now: number): number {
    const { queues, words } = table
    const lease = draft(this.kind, LONG_HEADER, this.place.key, PACKED_NOTHING)
    const mostHeld = table.heap.capacity * LEASE_SHARE - lease.size
    while (queues.weight(LEASES) > mostHeld) {
      const oldest = queues.first(LEASES)
      if (oldest === 0) return 0
      if (this.seats.healthOf(words[oldest + OWNER]) !== 'dead') {
        queues.moveTo(LEASES, oldest)
        return 0
      }
      removeLease(table, oldest)
    }
    const record = table.add(this.place.hash, lease, LEASES, Number.POSITIVE_INFINITY, now)
    words[LAST_TICKET] = (words[LAST_TICKET] + 1) | 0 || 1
    words[record + TICKET] = words[LAST_TICKET]
    words[record + OWNER] = SELF
    return record
  }
}

/** Frees the leases of dead threads on keys that nobody has asked for since. */
export function removeOrphans(table: Table, seats: Seats): void {
  for (let lease = table.queues.first(LEASES); lease !== 0; ) {
    const next = table.queues.next(lease)
    if (seats.healthOf(table.words[lease + OWNER]) === 'dead') removeLease(table, lease)
    lease = next
  }
}

function removeLease(table: Table, lease: number): boolean {
  const isWatched = (table.words[lease + META] & IS_WATCHED) !== 0
  if (isWatched) {
    Atomics.store(table.words, lease + TICKET, 0)
    Atomics.notify(table.words, lease + TICKET)
  }
  table.remove(lease, EXPLICIT)
  return isWatched
}
