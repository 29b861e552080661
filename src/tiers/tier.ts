import { describe, messageOf, wrongType } from '../common/errors.js'
import { KeyQueues } from '../common/waiting/key-queues.js'
import { asUnfinished } from '../common/waiting/unfinished-change.js'
import { Backlog, type Removal } from './backlog.js'
import { RetryTimer } from './retry-timer.js'
import type { TierReporter } from './settings.js'
import type { Store, StoreClaim, StoreWriteOptions } from './store.js'

const MOST_PENDING_WRITES = 100_000
const RETRIES_AT_ONCE = 250
/** In an outage every call fails, and one report a second says as much. */
const QUIET_MS = 1000

type Bytes = Uint8Array | undefined
const ignore = (): void => {}

/** One store as the cache uses it: writes in order, reads that wait for them, and removals that are retried. */
export class Tier {
  readonly backlog = new Backlog()
  readonly counts = { hits: 0, misses: 0, errors: 0 }
  private readonly writes = new KeyQueues<string>()
  private readonly sweeps = new Set<Promise<void>>()
  /** For a removal that the store has made in part, how to make the rest. */
  private readonly rests = new WeakMap<Removal, () => Promise<void>>()
  /** The steps left of changes that the store's entries show already, each with its latest failure. */
  private readonly lastSteps = new Map<() => Promise<void>, unknown>()
  private readonly retries = new RetryTimer(
    () => this.owed > 0 && !this.isClosed,
    // A sweep in progress is in the backlog too, and must not be started a second time.
    () => Promise.all(this.sweeps).then(() => this.retry()),
  )
  private readonly quietUntil = { calls: Number.NEGATIVE_INFINITY, messages: Number.NEGATIVE_INFINITY }
  private isClosed = false

  constructor(
    readonly label: string,
    readonly store: Store,
    private readonly report: TierReporter,
  ) {}

  /** How many changes the store has not confirmed. */
  get owed(): number {
    return this.backlog.size + this.lastSteps.size
  }

  /** Adds no promise to the store's own. The caller gives a failure to `onFailure`, and takes it for a miss. */
  read(key: string): Promise<Bytes> | undefined {
    const write = this.writes.endOf(key)
    return write === undefined ? this.readNow(key) : write.then(() => this.readNow(key))
  }

  /** A failure is a miss. */
  async readMany(keys: string[]): Promise<Bytes[]> {
    if (this.isClosed || this.store.getMany === undefined || keys.length === 1)
      return Promise.all(keys.map((key) => this.attempt('read', key, () => this.read(key))))
    if (this.writes.size > 0) await Promise.all(keys.map((key) => this.writes.endOf(key)))
    const hidden = keys.map((key) => this.backlog.hidesKey(key))
    try {
      const found = await this.store.getMany(keys)
      if (found?.length !== keys.length) throw wrongType("getMany's result", found, 'one item for each key')
      return found.map((bytes, at) => (hidden[at] ? undefined : bytes))
    } catch (error) {
      this.onFailure('read', error)
      return []
    }
  }

  /** Gives `undefined` when the store cannot answer. */
  async claim(key: string, tags: readonly string[]): Promise<StoreClaim | undefined> {
    if (this.isClosed) return undefined
    const isHidden = this.backlog.hidesKey(key)
    const claim = await this.attempt('give a lease', key, () => this.store.claim?.(key, tags))
    return claim && { bytes: isHidden ? undefined : claim.bytes, lease: claim.lease, holder: claim.holder }
  }

  /** Runs a step that no caller depends on. A failure is reported, and gives `undefined`. */
  async attempt<T>(action: string, key: string, step: () => T): Promise<Awaited<T> | undefined> {
    try {
      return await step()
    } catch (error) {
      this.keepRest(error)
      if (!this.isClosed) this.onFailure(action, error, key)
      return undefined
    }
  }

  /** Keeps a copy of a loaded value. */
  fill(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void> {
    return this.attempt('write', key, () => this.inTurn(key, () => this.store.set(key, bytes, options)))
  }

  /** Writes a new value, once `after` has settled. If that fails, the old value has to go all the same. */
  insert(
    key: string,
    bytes: Promise<Uint8Array>,
    options: StoreWriteOptions,
    after?: unknown,
  ): Promise<void> {
    return this.change({ kind: 'key', name: key }, after, async () =>
      this.store.set(key, await bytes, options),
    )
  }

  /** Removes, once `after` has settled. If that fails, it rejects, and tries again until it works. */
  remove(removal: Removal, after?: unknown): Promise<void> {
    if (removal.kind !== 'key') this.backlog.add(removal)
    return this.change(removal, after, () => this.send(removal))
  }

  /** As `remove`, with nobody to reject. */
  async forget(removal: Removal): Promise<void> {
    if (!this.isClosed) await this.remove(removal).catch((error) => this.tell(error, undefined))
  }

  retrySoon(): void {
    this.retries.hurry()
  }

  onFailure(action: string, cause: unknown, key?: string): void {
    this.tell(this.failure(action, cause), key)
  }

  /** A store says this once for an outage, so its failing calls must not drown it. */
  onDeaf(cause: unknown): void {
    this.tell(this.failure("report other processes' changes", cause), undefined, 'messages')
  }

  onUnreadable(cause: unknown, key: string): void {
    this.report(this.failure('give a readable value', cause), 'codec', key)
  }

  async close(): Promise<void> {
    await Promise.all([this.writes.endOfAll(), ...this.sweeps])
    await this.retry()
    this.isClosed = true
    this.retries.cancel()
    await this.store.close?.()
    if (this.owed > 0)
      throw new Error(`Store ${describe(this.label)} was closed with invalidations that have not reached it`)
  }

  private readNow(key: string): Promise<Bytes> | undefined {
    return this.isClosed || this.backlog.hidesKey(key) ? undefined : this.store.get(key)
  }

  private async change(removal: Removal, after: unknown, write: () => Promise<void>): Promise<void> {
    const step = async (): Promise<void> => {
      await Promise.allSettled([after])
      const settled = removal.kind === 'key' ? this.backlog.ofKey(removal.name) : removal
      try {
        await write()
      } catch (error) {
        if (this.keepRest(error, removal)) this.backlog.strike(settled ?? removal)
        // Here, and not only below, so that no read that waits for this write finds the old value.
        else if (removal.kind === 'key') this.backlog.add(removal)
        throw error
      }
      if (settled !== undefined) this.backlog.strike(settled)
    }
    let isQueued = false
    try {
      const done = removal.kind === 'key' ? this.inTurn(removal.name, step) : this.afterWrites(step)
      isQueued = true
      await done
    } catch (error) {
      if (!isQueued && removal.kind === 'key') this.backlog.add(removal)
      throw this.failure('take a change', error)
    } finally {
      this.retries.schedule()
    }
  }

  private send(removal: Removal): Promise<void> {
    const { kind, name } = removal
    const rest = this.rests.get(removal)
    if (rest !== undefined) return rest()
    if (kind === 'key') return this.store.delete(name)
    return kind === 'tag' && this.store.deleteTag ? this.store.deleteTag(name) : this.store.clear()
  }

  /** Runs `step` after the key's earlier writes. */
  private inTurn(key: string, step: () => Promise<void>): Promise<void> {
    this.checkRoom()
    return this.writes.run(key, step)
  }

  /** Runs `step` after all earlier writes, any of which it may have to undo. */
  private afterWrites(step: () => Promise<void>): Promise<void> {
    this.checkRoom()
    const done = this.writes.endOfAll().then(step)
    const sweep: Promise<void> = done.catch(ignore).then(() => void this.sweeps.delete(sweep))
    this.sweeps.add(sweep)
    return done
  }

  private checkRoom(): void {
    if (this.isClosed) throw new Error('the cache is closed')
    if (this.writes.size + this.sweeps.size >= MOST_PENDING_WRITES)
      throw new RangeError(`${MOST_PENDING_WRITES} writes are waiting for it already`)
  }

  /** Sends the backlog in growing groups, and stops at a group that fails whole, so that an outage costs little. */
  private async retry(): Promise<void> {
    const removals = this.backlog.list()
    for (let size = 2; removals.length > 0; size = Math.min(size * 4, RETRIES_AT_ONCE)) {
      // At random, or a few keys on a dead node would hold back all the others.
      const group = removals.splice(Math.floor(Math.random() * Math.max(removals.length - size + 1, 1)), size)
      const results = await Promise.allSettled(group.map((removal) => this.resend(removal)))
      if (results.every(({ status }) => status === 'rejected')) break
    }
    for (const [resume, error] of [...this.lastSteps]) {
      try {
        await resume()
        if (this.lastSteps.get(resume) === error) this.lastSteps.delete(resume)
      } catch {
        this.counts.errors++
      }
    }
  }

  /** Keeps what a store has left to do of a change, and tells whether its entries are right without that. */
  private keepRest(error: unknown, removal?: Removal): boolean {
    const unfinished = asUnfinished(error)
    if (unfinished === undefined) return false
    if (unfinished.isApplied) this.lastSteps.set(unfinished.resume, error)
    else if (removal !== undefined) this.rests.set(removal, unfinished.resume)
    this.retries.schedule()
    return unfinished.isApplied
  }

  private resend(removal: Removal): Promise<void> {
    return this.change(removal, undefined, async () => {
      // A later write of the key may have got through meanwhile.
      if (removal.kind !== 'key' || this.backlog.ofKey(removal.name)) await this.send(removal)
    })
  }

  private failure(action: string, cause: unknown): Error {
    this.counts.errors++
    return new Error(`Store ${describe(this.label)} did not ${action}: ${messageOf(cause)}`, { cause })
  }

  private tell(error: unknown, key: string | undefined, topic: 'calls' | 'messages' = 'calls'): void {
    const now = performance.now()
    if (now < this.quietUntil[topic]) return
    this.quietUntil[topic] = now + QUIET_MS
    this.report(error, 'store', key)
  }
}
