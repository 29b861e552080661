import { Cache } from '../../cache/cache.js'
import { createReporter } from '../../cache/report.js'
import { setLongTimeout } from '../../common/timers.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { TRY_GET_WITH } from '../../loading/load.js'
import { Loads } from '../../loading/loads.js'
import { type Fields, framed } from '../headers/fields.js'
import type { Verdict } from '../policy/reuse.js'
import type { Head } from '../policy/terms.js'
import { variantOf } from '../policy/vary.js'
import { externalShelf } from '../storage/external.js'
import { memoryShelf } from '../storage/memory.js'
import { andThen, type Eventually, type StoredResponse, type Usage, type Variants } from '../storage/shelf.js'
import { Fill, type Outcome, type RecordingBudget } from './fill.js'
import { Library } from './library.js'
import {
  checkLimits,
  checkStatusHeader,
  type HttpCacheOptions,
  type HttpErrorContext,
  type HttpReporter,
  type Limits,
} from './options.js'
import { Races } from './races.js'
import { Counts } from './stats.js'

/** A request waits for at most this many others in turn, and then asks the origin itself. */
const MOST_WAITS = 3
const LEAST_RECORDING_BUDGET = 64 * 2 ** 20

/** A background refresh is given up after this long, so that one that hangs does not block the next. */
export const REFRESH_TIMEOUT = 60_000

/** One request, as the cache sees it. */
export interface Query {
  readonly key: string
  /** The tags that follow from its URL. Changes are put in order by the first. */
  readonly tags: readonly string[]
  readonly headers: Fields
  readonly hasCredentials: boolean
  /** Whether its response may be stored; if not, it neither waits for others nor is waited for. */
  readonly mayFill: boolean
  readonly signal?: AbortSignal | undefined
  /** The part that it asks the origin for. It waits for no request for another. */
  readonly range?: string | undefined
  /** A further condition on a stored response that matches. */
  accepts(stored: StoredResponse): boolean
  /** Whether a response that was stored just now could answer it. */
  mayWait(): boolean
  judge(stored: StoredResponse): Verdict
}

/** What a request is to do. Whoever gets a `fill` must finish it. */
export interface Decision {
  readonly verdict: Verdict
  readonly stored: StoredResponse | undefined
  readonly fill: Fill | undefined
}

/** A request to the origin, and when it began. */
interface Attempt {
  readonly key: string
  readonly query: Query
  readonly askedAt: number
}

/**
 * What the client and the server share: finding a variant, one origin request for a stampede, and invalidation.
 *
 * A request that waits for another is never handed that one's response. It looks in the store again, through
 * the same checks as any request, so coalescing cannot share what storing would not.
 */
export class HttpCache {
  readonly counts = new Counts()
  readonly limits: Limits
  readonly statusHeader: string | undefined
  readonly now: () => number
  readonly report: HttpReporter
  private readonly library: Library
  private readonly loads: Loads<Attempt, Outcome>
  private readonly budget: RecordingBudget
  private readonly races = new Races<Attempt>()
  /** Keys whose last response was of no use to others. Their requests do not queue up for nothing. */
  private readonly unshared: Cache<string, true>

  constructor(options: HttpCacheOptions, keepStale: number) {
    this.limits = checkLimits(options)
    const { maxMemory, maxBodySize, maxVariants } = this.limits
    const { onError, clock, storage } = options
    const reporter = createReporter<string, HttpErrorContext['source']>('http', onError)
    this.statusHeader = checkStatusHeader(options)
    this.now = clock ?? (() => Date.now())
    this.report = (error, source) => {
      this.counts.errors++
      reporter(error, source)
    }
    const retentionOf = ({ reuse }: StoredResponse): number => {
      const now = this.now()
      const staleFrom = Math.max(reuse.terms.lifetime - reuse.terms.initialAge, 0) + reuse.saved.responseTime
      return Math.max(reuse.usableFor(now), keepStale > 0 ? staleFrom + keepStale - now : 0)
    }
    const shelf = storage === undefined ? memoryShelf(maxMemory, clock) : externalShelf(storage)
    this.library = new Library(shelf, maxVariants, retentionOf, (error) => this.report(error, 'store'))
    this.budget = { perBody: maxBodySize, left: Math.max(LEAST_RECORDING_BUDGET, 4 * maxBodySize) }
    this.unshared = Cache.builder<string, true>().maxMemory('1 MiB').timeToLive('2m').build()
    this.loads = new Loads<Attempt, Outcome>(
      {
        put: (_, attempt, outcome) => this.keep(attempt, outcome),
        matches: (predicate, attempt, outcome) => Boolean(predicate(attempt, outcome)),
      },
      undefined,
      (error) => this.report(error, 'loader'),
    )
  }

  decide(query: Query, waits = 0): Eventually<Decision> {
    return andThen(this.library.read(query), (variants) => {
      const stored = findVariant(variants, query)
      const verdict = stored === undefined ? 'miss' : query.judge(stored)
      if (verdict === 'fresh' || verdict === 'stale' || !query.mayFill) {
        if (waits > 0 && verdict === 'fresh') this.counts.coalesced++
        return { verdict, stored, fill: undefined }
      }
      const group = groupOf(query)
      const vary = variants[0]?.reuse.terms.vary ?? []
      const id = `${variantOf(vary, query.headers, vary)} ${framed(query.range)}${group}`
      const running = this.loads.flights.ownerOf(id)
      // A load that an invalidation may have been meant for takes no more waiters.
      if (running === undefined || running.predicates !== undefined) {
        return { verdict, stored, fill: this.startFill(id, query) }
      }
      if (verdict === 'stale-while-revalidate') return { verdict, stored, fill: undefined }
      if (waits >= MOST_WAITS || !query.mayWait() || this.isUnshared(query)) {
        return { verdict, stored, fill: this.startFill(Symbol(), query) }
      }
      return this.waitFor(id, query).then((isInTime) => this.decide(query, isInTime ? waits + 1 : MOST_WAITS))
    })
  }

  /** Whether the last response for such a request was of no use to others. */
  isUnshared(query: Query): boolean {
    return this.unshared.get(groupOf(query)) === true
  }

  /** Takes the origin's answer to a HEAD, and drops the stored GET if that shows it to be out of date. */
  compareHead(query: Query, stored: StoredResponse | undefined, head: Head): void {
    if (head.status !== 200 || !stored?.reuse.isOutdatedBy(head)) return
    const replaces = (other: StoredResponse): boolean =>
      answers(other, query) && other.reuse.isOutdatedBy(head)
    this.library.write({
      key: query.key,
      urlTag: query.tags[0],
      replaces,
      yieldsTo: () => false,
      added: undefined,
    })
  }

  /** Drops a URL's responses, and keeps those on their way from being stored. */
  async invalidateUrl(urlTag: string, turn = urlTag): Promise<void> {
    this.loads.flights.detachTagged(urlTag)
    await this.library.invalidateUrl(urlTag, turn)
  }

  /** As `invalidateUrl`, after an unsafe request, which a failure of the storage must not fail. */
  async invalidateChanged(urlTag: string, turn?: string): Promise<void> {
    await this.invalidateUrl(urlTag, turn).catch((error) => this.report(error, 'store'))
  }

  async invalidateTag(tag: string): Promise<void> {
    this.loads.flights.addPredicate((_, outcome) => typeof outcome === 'object' && outcome.tags.includes(tag))
    await this.library.afterPending(() => this.library.shelf.deleteTagged(tag))
  }

  async invalidateAll(): Promise<void> {
    this.loads.flights.detachAll()
    this.unshared.invalidateAll()
    await this.library.afterPending(() => this.library.shelf.clear())
  }

  usage(): Usage | undefined {
    return this.library.shelf.usage?.()
  }

  private startFill(id: string | symbol, query: Query): Fill {
    let settle!: (outcome: Outcome) => void
    const outcome = new Promise<Outcome>((resolve) => {
      settle = resolve
    })
    const options = { signal: undefined, timeToLive: undefined, tags: query.tags }
    const attempt = { key: query.key, query, askedAt: this.now() }
    this.races.start(attempt)
    this.loads
      .load(id, attempt, () => outcome, TRY_GET_WITH, options)
      .catch((error) => this.report(error, 'loader'))
    return new Fill(this.budget, (result) => {
      if (isNews(query, result)) this.races.overtake(attempt)
      const winners = this.races.finish(attempt)
      const isOld = (winner: Attempt): boolean =>
        typeof result === 'object' ? answers(result, winner.query) : result === 'obsolete'
      settle(winners.some(isOld) ? 'failed' : result)
    })
  }

  /** Tells whether the other request finished in time. Rejects if this one aborts. */
  private async waitFor(id: string, query: Query): Promise<boolean> {
    const { signal } = query
    signal?.throwIfAborted()
    const leave = new AbortController()
    const stopWatching = signal && watchAbort(signal, () => leave.abort())
    const cancelTimeout = setLongTimeout(() => leave.abort(), this.limits.coalesceTimeout)
    try {
      const options = { signal: leave.signal, timeToLive: undefined, tags: undefined }
      await this.loads.load(id, { key: query.key, query, askedAt: 0 }, () => 'failed', TRY_GET_WITH, options)
      return true
    } catch {
      signal?.throwIfAborted()
      this.unshared.insert(groupOf(query), true)
      return false
    } finally {
      cancelTimeout()
      stopWatching?.()
    }
  }

  private keep({ key, query, askedAt }: Attempt, outcome: Outcome): void {
    if (outcome === 'failed') return
    const added = typeof outcome === 'object' ? { ...outcome, askedAt } : undefined
    if (added?.reuse.timeToLive(this.now())) this.unshared.invalidate(groupOf(query))
    else this.unshared.insert(groupOf(query), true)
    if (!isNews(query, outcome)) return
    if (added !== undefined) this.counts.inserts++
    const replaces = (stored: StoredResponse): boolean => answers(stored, query)
    // This is for other processes on the same storage. A time in the future is from a clock that is wrong.
    const isNewer = (time = 0): boolean => time > askedAt && time <= this.now()
    const yieldsTo = (stored: StoredResponse): boolean => isNewer(stored.askedAt) && replaces(stored)
    this.library.write({ key, urlTag: query.tags[0], replaces, yieldsTo, added })
  }
}

/** Whether an outcome changes the store. That one user's response is not for it says nothing about everyone else's. */
function isNews(query: Query, outcome: Outcome): boolean {
  return typeof outcome === 'object' || (outcome === 'obsolete' && !query.hasCredentials)
}

function answers(stored: StoredResponse, query: Query): boolean {
  return stored.reuse.matches(query.headers) && query.accepts(stored)
}

function findVariant(variants: Variants, query: Query): StoredResponse | undefined {
  for (const stored of variants) {
    if (!answers(stored, query)) continue
    const reuse = stored.reuse.for(query.headers)
    return reuse === stored.reuse ? stored : { ...stored, reuse }
  }
  return undefined
}

/** Requests with credentials often cannot share a response where anonymous ones can, so they queue apart. */
function groupOf(query: Query): string {
  return (query.hasCredentials ? '+' : '-') + query.key
}

/** What an unstorable response means for the one stored before it. */
export function outcomeOfUnstored(status: number): Outcome {
  if (status >= 500 || status === 304) return 'failed'
  return [206, 412, 416, 429].includes(status) ? 'passed' : 'obsolete'
}
