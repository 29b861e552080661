import type { Core } from '../cache/core.js'
import type { Id } from '../engine/index.js'
import type { Changes } from './changes.js'
import type { Failures } from './failures.js'
import type { Header } from './format/header.js'
import type { Page, Row } from './format/page.js'
import { checkKey } from './keys.js'
import type { SnapshotOptions } from './options.js'
import { ENTRIES_PER_TURN, FAILURES_PER_TURN } from './turns.js'

const NEVER = Number.POSITIVE_INFINITY
/** Asking this many predicates is about as much work as restoring an entry. */
const PREDICATES_PER_ENTRY = 4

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

  /** Pauses whenever a turn's work is done. That can be more than writing the page took. */
  *add({ time, length, rowAt }: Page): Generator<void> {
    const { keyCodec } = this.options
    let work = 0
    for (let index = 0; index < length; index++) {
      if (work >= ENTRIES_PER_TURN) {
        work = 0
        yield
      }
      const row = rowAt(index)
      let key: K | undefined
      try {
        key = keyCodec === undefined ? (row.key as K) : keyCodec.decode(row.key as Uint8Array)
        checkKey(key, this.core.settings.keyBy !== undefined)
        this.restore(key, row, time)
        work += 1 + this.changes.predicateCount / PREDICATES_PER_ENTRY
      } catch (error) {
        this.failures.add(error, key)
        work += ENTRIES_PER_TURN / FAILURES_PER_TURN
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
    // A read hook may have set the deadline, and nothing tells how it would move it, so there it is a limit.
    if (settings.expireAfter?.read !== undefined) remaining = Math.min(remaining, idle)
    const now = this.changes.beginWrite(id, key, value, {
      timeToLive: this.timeToLive,
      tags,
      age,
      remaining: remaining === NEVER ? undefined : remaining,
      remainingIdle: settings.timeToIdle === undefined ? undefined : idle,
      popularity,
      cost: row.cost > 0 ? row.cost : undefined,
    })
    this.restored++
    engine.endWrite(now)
  }

  /** An expired entry that has not been freed yet is newer too. */
  private hasNewer(id: Id): boolean {
    const { engine, loads } = this.core
    return loads.flights.ownerOf(id) !== undefined || engine.door.holds(id)
  }
}
