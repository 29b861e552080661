import { uniteTags } from '../../loading/load.js'
import type { Envelopes, Opened, Stamp, Stamped } from '../envelope.js'
import { type CheckedLifetime, millisecondsFor } from '../lifetime.js'
import type { LocalTier } from '../local-tier.js'
import type { TieredSettings, TierReporter } from '../settings.js'
import type { Tier } from '../tier.js'
import type { Job } from './job.js'

/** Puts what a job found into the tiers that lacked it, unless something newer has reached the key. */
export class Filler<V> {
  private readonly grace: number

  constructor(
    private readonly local: LocalTier<V>,
    private readonly tiers: readonly Tier[],
    private readonly envelopes: Envelopes<V>,
    private readonly settings: TieredSettings<V>,
    private readonly report: TierReporter,
  ) {
    this.grace = settings.local.staleIfError ?? 0
  }

  /** Never below 0, so that a writer whose clock is ahead lengthens no local lifetime past the whole. */
  ageOf(stamp: Stamp): number {
    return Math.max(this.settings.wallClock() - stamp.writeTime, 0)
  }

  /** For how much longer a store is to keep an entry of that age. */
  keepingTime(timeToLive: number, age: number): number {
    return timeToLive - age + this.grace
  }

  /** Copies an entry of the store at `depth` to the nearer tiers. */
  promote(job: Job<V>, entry: Opened<V>, age: number, depth: number): Promise<void> | undefined {
    // From here on, an invalidation of one of the entry's tags has to find the load.
    if (job.load !== undefined && entry.tags.length > 0) job.load.tags = uniteTags(job.load.tags, entry.tags)
    if (depth > 0) return this.spread(job, entry, entry.bytes, depth, entry)
    if (job.isCurrent) this.keepLocally(job, entry, age, entry.tags)
    job.releaseLeases()
    return undefined
  }

  /** Stores what the loader gave. */
  async store(job: Job<V>, value: V, lifetime: CheckedLifetime<V>): Promise<void> {
    const timeToLive = millisecondsFor(lifetime, value, job.key)
    const { tags } = job
    if (this.tiers.length === 0) {
      if (job.isCurrent) this.keepLocally(job, { value, timeToLive }, 0, tags)
      return
    }
    const entry = { value, timeToLive, tags, writeTime: this.settings.wallClock() }
    let bytes: Uint8Array | undefined
    try {
      bytes = await this.envelopes.seal(this.envelopes.encode(value, tags), entry)
    } catch (error) {
      this.report(error, 'codec', job.key)
    }
    await this.spread(job, entry, bytes, this.tiers.length, job)
  }

  /** The source has no value for the key that stores can keep, so the old ones that they still have are wrong. */
  async storeAbsence(job: Job<V>): Promise<void> {
    if (job.old === undefined) return
    const { key } = job
    const unleased = job.isCurrent ? this.tiersWithoutLeases(this.tiers.length) : []
    await Promise.all([
      ...unleased.map((tier) => tier.forget({ kind: 'key', name: key })),
      ...job.leases
        .splice(0)
        .map(({ tier, lease }) => tier.attempt('write', key, () => lease.commitAbsence())),
    ])
  }

  /** Stores with leases come first: they know of other processes' changes, and can refuse for all tiers. */
  private async spread(
    job: Job<V>,
    entry: Stamped<V>,
    bytes: Uint8Array | undefined,
    depth: number,
    tagged: { readonly tags: readonly string[] },
  ): Promise<void> {
    const { key } = job
    const options = { timeToLive: this.keepingTime(entry.timeToLive, this.ageOf(entry)), tags: entry.tags }
    const kept = options.timeToLive > 0 ? bytes : undefined
    if (kept === undefined) await this.storeAbsence(job)
    for (let held = job.leases.pop(); held !== undefined; held = job.leases.pop()) {
      const { tier, lease, tags } = held
      // A tag that came after the claim was not watched, and may have been invalidated unseen.
      const isWatched = entry.tags.every((tag) => tags.includes(tag))
      // A change that has not reached the store has not made the lease void.
      const isOutdated = !job.isCurrent && tier.backlog.covers(key, entry.tags)
      if (kept === undefined || !isWatched || isOutdated) {
        tier.attempt('release a lease', key, () => lease.release())
      } else if ((await tier.attempt('write', key, () => lease.commit(kept, options))) === false) {
        job.releaseLeases()
        // Another process has changed the key. Later callers must not join, and a refresh's value is for nobody.
        if (job.isCurrent) this.local.loads.flights.detach(key)
        return
      }
    }
    if (!job.isCurrent) return
    this.keepLocally(job, entry, this.ageOf(entry), tagged.tags)
    // The eviction listener may have changed the key just now.
    if (kept !== undefined && job.isCurrent)
      await Promise.all(this.tiersWithoutLeases(depth).map((tier) => tier.fill(key, kept, options)))
  }

  private keepLocally(
    job: Job<V>,
    entry: Pick<Stamped<V>, 'value' | 'timeToLive'>,
    age: number,
    tags: readonly string[],
  ): void {
    const { key, load } = job
    this.local.keep(key, entry.value, age, entry.timeToLive - age, {
      tags,
      cost: job.options?.cost ?? job.loadTime,
    })
    job.isUnkept = false
    // The listener hears of it when the entry leaves, and must not again if the load is given up after this.
    if (load !== undefined) load.previous = entry.value
    // Another read that is still on its way may bring an older value.
    const { flights } = this.local.reads
    if (flights.ownerOf(key) !== load) flights.detach(key)
  }

  private tiersWithoutLeases(depth: number): Tier[] {
    return this.tiers.slice(0, depth).filter((tier) => tier.store.claim === undefined)
  }
}
