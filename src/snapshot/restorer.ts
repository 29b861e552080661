import type { Core } from '../cache/core.js'
import { NO_SLOT } from '../common/slot.js'
import { EXPLICIT } from '../engine/causes.js'
import type { Id } from '../engine/types.js'
import type { Changes } from './changes.js'
import type { Failures } from './failures.js'
import type { Header } from './format/header.js'
import type { Page, Row } from './format/page.js'
import type { SnapshotOptions } from './options.js'

const NEVER = Number.POSITIVE_INFINITY

/** Puts a snapshot's entries into a cache, unless time or the cache has overtaken them. */
export class Restorer<K, V> {
  restored = 0
  expired = 0
  superseded = 0
  /** The cache's time to live, if it is shorter than that of the cache that was written. */
  private readonly longestLife: number
  /** Takes the place of the cache's time to live and its jitter, which an entry has had already. */
  private readonly timeToLive: number | undefined

  constructor(
    private readonly core: Core<K, V>,
    header: Header,
    private readonly changes: Changes<K, V>,
    private readonly options: SnapshotOptions<K, V>,
    private readonly failures: Failures<K>,
  ) {
    const own = core.settings.timeToLive ?? NEVER
    this.longestLife = own < (header.timeToLive ?? NEVER) ? own : NEVER
    this.timeToLive = own === NEVER ? undefined : NEVER
  }

  add({ time, rows }: Page): void {
    const { keyCodec } = this.options
    for (const row of rows) {
      let key: K | undefined
      try {
        key = keyCodec === undefined ? (row.key as K) : keyCodec.decode(row.key as Uint8Array)
        this.restore(key, row, time)
      } catch (error) {
        this.failures.add(error, key)
      }
    }
  }

  private restore(key: K, row: Row, time: number): void {
    const { engine, settings } = this.core
    const { codec } = this.options
    const { tags, popularity } = row
    const value = codec === undefined ? (row.value as V) : codec.decode(row.value as Uint8Array)
    // Neither slow decoding nor a wall clock that was set back may lengthen lifetimes.
    const downtime = Math.max(Date.now() - time, 0)
    const age = row.age + downtime
    const idle = row.remainingIdle - downtime
    let remaining = Math.min(row.remaining - downtime, this.longestLife - age)
    if (remaining <= 0 || idle <= 0) {
      this.expired++
      return
    }
    const id = engine.idOf(key)
    if (this.hasNewer(id) || this.changes.supersedes(id, key, value, tags)) {
      this.superseded++
      return
    }
    // Setting the idle time would call a read hook, so there it becomes a limit.
    const hasReadHook = settings.expireAfter?.read !== undefined
    if (hasReadHook) remaining = Math.min(remaining, idle)
    const now = this.changes.beginWrite(id, key, value, {
      timeToLive: this.timeToLive,
      tags,
      age,
      remaining: remaining === NEVER ? undefined : remaining,
      popularity,
    })
    this.restored++
    if (!hasReadHook && idle !== NEVER) this.setIdleTime(id, key, now + idle)
    engine.endWrite(now)
  }

  /** An expired entry that has not been freed yet is newer too. */
  private hasNewer(id: Id): boolean {
    const { engine, loads } = this.core
    const { table } = engine
    if (loads.flights.ownerOf(id) !== undefined) return true
    const slot = table.index.find(id)
    return slot !== NO_SLOT && table.causeOfDeath(slot, table.now()) !== EXPLICIT
  }

  /** A write starts the idle time afresh, so this dates the entry's last read back. */
  private setIdleTime(id: Id, key: K, deadline: number): void {
    const { expiry, index } = this.core.engine.table
    const timeToIdle = this.core.settings.timeToIdle ?? NEVER
    const slot = timeToIdle === NEVER ? NO_SLOT : index.find(id)
    if (slot !== NO_SLOT && expiry !== undefined && deadline < expiry.deadlineOf(slot)) {
      expiry.onRead(slot, key, deadline - timeToIdle)
    }
  }
}
