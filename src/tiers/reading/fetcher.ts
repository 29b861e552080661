import { setTimeout as sleep } from 'node:timers/promises'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import type { LoadContext } from '../../loading/attempt.js'
import { allThenFirstFailure } from '../all-then-first-failure.js'
import type { Envelopes, Opened } from '../envelope.js'
import type { CheckedLifetime } from '../lifetime.js'
import type { LocalTier } from '../local-tier.js'
import type { TieredSettings } from '../settings.js'
import type { Tier } from '../tier.js'
import type { Filler } from './filler.js'
import type { Job } from './job.js'
import type { LoaderCall } from './loader-calls.js'

/** A bulk call sends this many keys at a time, so that a huge one does not run into the stores' deadlines. */
const KEYS_AT_ONCE = 1000
const FIRST_POLL_MS = 4
const LONGEST_POLL_MS = 100
/** A key whose loads store nothing is loaded again and again. Nobody waits for more of those than this. */
const MOST_LOADS_AWAITED = 2
/** A refresh can be due a tenth early. A store's entry has to be younger than that to count as refreshed. */
const REFRESHED_SHARE = 0.9

/** What the jobs of one call have in common. */
export interface Request<V> {
  readonly context: LoadContext
  /** Absent for a plain read. */
  readonly load: LoaderCall<V> | undefined
  readonly timeToLive: CheckedLifetime<V>
  readonly isRefresh: boolean
  readonly acceptsNothing: boolean
}

/** Takes keys that missed locally through the stores, nearest first, and then to the loader. */
export class Fetcher<V> {
  loads = 0
  loadFailures = 0
  totalLoadTime = 0
  /** The leases that a load has found in others' hands, over all of its attempts. */
  private readonly holdersSeen = new WeakMap<object, Set<string>>()

  constructor(
    private readonly local: LocalTier<V>,
    private readonly tiers: readonly Tier[],
    private readonly envelopes: Envelopes<V>,
    private readonly filler: Filler<V>,
    private readonly settings: TieredSettings<V>,
  ) {}

  /** Gives a job's value. A hit in the nearest store awaits that store and nothing else. */
  async fetchOne(job: Job<V>, request: Request<V>): Promise<V | undefined> {
    const tier = this.tiers[0]
    if (tier !== undefined) {
      const { mark } = tier.backlog
      let bytes: Uint8Array | undefined
      try {
        bytes = await tier.read(job.key)
      } catch (error) {
        tier.onFailure('read', error, job.key)
      }
      const unpacking = this.consider(job, bytes, request, 0, mark)
      if (unpacking !== undefined) await unpacking
      if (job.value !== undefined) {
        if (!request.isRefresh) tier.counts.hits++
        return job.value
      }
    }
    const jobs = [job]
    await this.endOf(jobs, tier === undefined ? this.load(jobs, request) : this.fetchRest(jobs, request, 0))
    return job.value
  }

  /** Gives each job its value. As `fetchOne`, it rejects when the loader fails, never because a store does. */
  fetchMany(jobs: Job<V>[], request: Request<V>): Promise<void> {
    return this.endOf(jobs, this.fetch(jobs, request, 0))
  }

  private async fetch(jobs: Job<V>[], request: Request<V>, depth: number): Promise<void> {
    if (depth === this.tiers.length) return this.load(jobs, request)
    for (const group of groupsOf(jobs)) await this.readMany(group, request, depth)
    await this.fetchRest(jobs, request, depth)
  }

  /** Goes on with the jobs that the store at `depth` had nothing for. */
  private async fetchRest(jobs: Job<V>[], request: Request<V>, depth: number): Promise<void> {
    const tier = this.tiers[depth]
    const missing = jobs.filter(lacksValue)
    if (!request.isRefresh) {
      tier.counts.hits += jobs.length - missing.length
      tier.counts.misses += missing.length
    }
    if (missing.length === 0) return
    if (request.load === undefined || tier.store.claim === undefined)
      await this.fetch(missing, request, depth + 1)
    else await this.fetchUnderLeases(missing, request, depth)
  }

  private async readMany(jobs: Job<V>[], request: Request<V>, depth: number): Promise<void> {
    const tier = this.tiers[depth]
    const { mark } = tier.backlog
    const found = await tier.readMany(jobs.map((job) => job.key))
    await Promise.all(found.map((bytes, at) => this.consider(jobs[at], bytes, request, depth, mark)))
  }

  /**
   * Goes on with the keys whose leases it gets, and asks again for those that others are loading. It holds
   * no lease of this store while it waits, so bulk loads that overlap cannot block each other.
   */
  private async fetchUnderLeases(jobs: Job<V>[], request: Request<V>, depth: number): Promise<void> {
    const { signal } = request.context
    const deadline = performance.now() + this.settings.leaseWait
    const releaseAll = (): void => {
      for (const job of jobs) job.releaseLeases()
    }
    // A loader that never settles must not keep the whole fleet waiting after its own callers have left.
    const stopWatching = watchAbort(signal, releaseAll)
    try {
      let waiting = jobs
      for (let pause = FIRST_POLL_MS; ; pause = Math.min(pause * 2, LONGEST_POLL_MS)) {
        signal.throwIfAborted()
        const blocked = new Set<Job<V>>()
        for (const group of groupsOf(waiting))
          await Promise.all(group.map((job) => this.claim(job, request, depth, blocked)))
        if (performance.now() >= deadline) blocked.clear()
        const free = waiting.filter((job) => lacksValue(job) && !blocked.has(job))
        if (free.length > 0) await this.fetch(free, request, depth + 1)
        for (const job of free) job.releaseLeases()
        waiting = [...blocked].filter(lacksValue)
        if (waiting.length === 0) return
        await sleep(pause)
      }
    } finally {
      stopWatching()
      releaseAll()
    }
  }

  private async claim(job: Job<V>, request: Request<V>, depth: number, blocked: Set<Job<V>>): Promise<void> {
    const tier = this.tiers[depth]
    const { mark } = tier.backlog
    const { tags } = job
    const claim = await tier.claim(job.key, tags)
    if (claim === undefined) return
    if (claim.lease !== undefined) job.leases.push({ tier, lease: claim.lease, tags })
    else if (this.mayWaitFor(claim.holder, job)) blocked.add(job)
    await this.consider(job, claim.bytes, request, depth, mark)
  }

  private mayWaitFor(holder: string | undefined, job: Job<V>): boolean {
    const waiter = job.load ?? job
    const holders = this.holdersSeen.get(waiter) ?? new Set()
    if (holder !== undefined) this.holdersSeen.set(waiter, holders.add(holder))
    return holders.size <= MOST_LOADS_AWAITED
  }

  /** Opens what a store gave. There is a promise only if that is compressed, or has nearer stores to fill. */
  private consider(
    job: Job<V>,
    bytes: Uint8Array | null | undefined,
    request: Request<V>,
    depth: number,
    mark: number,
  ): Promise<void> | undefined {
    if (bytes === undefined || bytes === null) return undefined
    let opened: Opened<V> | Promise<Opened<V>>
    try {
      opened = this.envelopes.open(bytes)
    } catch (error) {
      this.onUnreadable(job, depth, error)
      return undefined
    }
    if (!(opened instanceof Promise)) return this.take(job, opened, request, depth, mark)
    return opened.then(
      (entry) => this.take(job, entry, request, depth, mark),
      (error) => this.onUnreadable(job, depth, error),
    )
  }

  private onUnreadable(job: Job<V>, depth: number, error: unknown): void {
    if (!job.sawUnreadable) this.tiers[depth].onUnreadable(error, job.key)
    job.sawUnreadable = true
  }

  /** Gives the job a store's entry, if that is valid and young enough. */
  private take(
    job: Job<V>,
    entry: Opened<V>,
    request: Request<V>,
    depth: number,
    mark: number,
  ): Promise<void> | undefined {
    const tier = this.tiers[depth]
    if (tier.backlog.hidesTags(entry.tags, mark)) return undefined
    const age = this.filler.ageOf(entry)
    const refreshAge = request.isRefresh ? (this.settings.local.refreshAfter as number) : Infinity
    if (age >= Math.min(entry.timeToLive, refreshAge * REFRESHED_SHARE)) {
      if (job.old === undefined || entry.writeTime > job.old.writeTime) job.old = entry
      if (request.load !== undefined) this.holdFallback(job, entry, request.context)
      return undefined
    }
    job.value = entry.value
    // This store has the value, so its lease is of no use.
    const held = job.leases.at(-1)?.tier === tier ? job.leases.pop() : undefined
    if (held !== undefined) tier.attempt('release a lease', job.key, () => held.lease.release())
    return this.filler.promote(job, entry, age, depth)
  }

  private holdFallback(job: Job<V>, entry: Opened<V>, context: LoadContext): void {
    if (this.settings.local.staleIfError === undefined || !job.isCurrent) return
    const isUsable = (): boolean => this.filler.keepingTime(entry.timeToLive, this.filler.ageOf(entry)) > 0
    const { tags, value } = entry
    const fallback = { id: job.key, tags, hasMissedTag: false, predicates: undefined, value, isUsable }
    job.holdFallback(this.local.fallbacks, fallback, context.signal)
  }

  private async load(jobs: Job<V>[], request: Request<V>): Promise<void> {
    if (request.load === undefined) return
    if (this.tiers.length > 0) request.context.signal.throwIfAborted()
    const values = await this.callLoader(jobs, request.load)
    for (const [at, job] of jobs.entries()) {
      job.value = values[at]
      job.isUnkept = job.value !== undefined
    }
    if (!request.acceptsNothing && jobs.some(lacksValue)) {
      this.loadFailures++
      return
    }
    const store = (job: Job<V>): Promise<void> =>
      job.value === undefined
        ? this.filler.storeAbsence(job)
        : this.filler.store(job, job.value, request.timeToLive)
    for (const group of groupsOf(jobs)) await allThenFirstFailure(group.map(store))
  }

  private async callLoader(jobs: Job<V>[], load: LoaderCall<V>): Promise<(V | undefined)[]> {
    const start = performance.now()
    this.loads++
    try {
      // This is how the loads tell that a loader asks for its own key.
      const { door } = this.local.engine
      const costStart = door.timeForCost()
      for (const job of jobs) if (job.load !== undefined) job.load.isCalling = true
      const values = load(jobs)
      for (const job of jobs) if (job.load !== undefined) job.load.isCalling = false
      const loaded = await values
      const loadTime = door.costSince(costStart)
      for (const job of jobs) job.loadTime = loadTime
      return loaded
    } catch (error) {
      this.loadFailures++
      throw error
    } finally {
      this.totalLoadTime += Math.max(performance.now() - start, 0)
    }
  }

  /** Waits for the jobs' work, and then lets go of their fallbacks. */
  private async endOf(jobs: Job<V>[], work: Promise<void>): Promise<void> {
    try {
      await work
    } catch (error) {
      for (const job of jobs) job.dropFallbackSoon()
      // The callers get the error, and so none of these.
      for (const { isUnkept, key, value } of jobs) if (isUnkept) this.local.discard(key, key, value as V)
      throw error
    }
    for (const job of jobs) job.dropFallback()
  }
}

function lacksValue<V>(job: Job<V>): boolean {
  return job.value === undefined
}

function* groupsOf<T>(items: T[]): Generator<T[]> {
  for (let at = 0; at < items.length; at += KEYS_AT_ONCE) yield items.slice(at, at + KEYS_AT_ONCE)
}
