import { type Answer, answerFrom, type CacheStatus, hasNoBody, isRetrieval } from '../cache/answer.js'
import type { Fill } from '../cache/fill.js'
import { outcomeOfUnstored, type Query } from '../cache/http-cache.js'
import { acceptsEncoding } from '../headers/accept-encoding.js'
import {
  type Directives,
  directivesOfRequest,
  NO_DIRECTIVES,
  parseCacheControl,
} from '../headers/cache-control.js'
import { isNotModified } from '../headers/conditions.js'
import { copyOf, type Fields, splitList } from '../headers/fields.js'
import type { RequestView } from '../matching/view.js'
import { ORIGIN_ERRORS, Reuse, type Verdict } from '../policy/reuse.js'
import { hasAny } from '../policy/terms.js'
import { andThen, type Eventually, type StoredResponse } from '../storage/shelf.js'
import type { Route } from './route.js'
import { tagsOfRequest, userTags } from './tags.js'

/** They would make the handler answer a background refresh with less than a whole response. */
export const CLIENT_CONDITIONS = ['if-none-match', 'if-modified-since', 'range', 'if-range']

/** One request's way through the server's cache, whatever the framework. */
export class Visit implements Query {
  readonly headers: Fields
  /** Present if the handler's response is to be recorded: for this client, or after `answer`, as a refresh. */
  fill: Fill | undefined = undefined
  /** Present if the store answers the request. */
  answer: Answer | undefined = undefined
  hasStoodDown = false
  private isCounted = false
  private stored: StoredResponse | undefined = undefined
  private readonly asked: Directives
  private sentVary: readonly string[] = []
  private knownTags: readonly string[] | undefined = undefined

  constructor(
    readonly route: Route,
    readonly request: RequestView,
    readonly key: string,
    private readonly encoding: string,
  ) {
    this.headers = this.headersNow()
    this.asked = route.obeysClients ? directivesOfRequest(request.headers) : NO_DIRECTIVES
  }

  get mayFill(): boolean {
    return this.request.method !== 'HEAD' && !directivesOfRequest(this.headers).has('no-store')
  }

  get tags(): readonly string[] {
    this.knownTags ??= tagsOfRequest(this.request)
    return this.knownTags
  }

  get hasCredentials(): boolean {
    return hasAny(this.headers, this.route.rules.credentialHeaders)
  }

  accepts({ reuse }: StoredResponse): boolean {
    const encoding = reuse.saved.headers['content-encoding']
    if (encoding === undefined || encoding === this.encoding) return true
    return acceptsEncoding(this.request.headers['accept-encoding'], encoding)
  }

  mayWait(): boolean {
    return !this.asked.has('no-cache') && this.asked.get('max-age') !== '0'
  }

  judge({ reuse }: StoredResponse): Verdict {
    const verdict = reuse.judge(this.asked, this.route.cache.now())
    // A request's body is gone once its response is sent, so the handler could not run afterwards.
    return verdict === 'stale-while-revalidate' && this.request.body?.length ? 'revalidate' : verdict
  }

  lookUp(): Eventually<this> {
    const { cache } = this.route
    return andThen(cache.decide(this), ({ verdict, stored, fill }) => {
      this.fill = fill
      this.stored = stored
      if (stored !== undefined && verdict !== 'revalidate') {
        this.answer = this.serve(stored, verdict === 'fresh' ? 'HIT' : 'STALE')
      }
      return this
    })
  }

  /**
   * Takes the handler's status, and gives the stale response to send in its place, if it has failed and one may
   * stand in. Only now is it known whether the request is a miss.
   */
  fallbackFor(status: number): Answer | undefined {
    const hasFailed = ORIGIN_ERRORS.includes(status)
    if (hasFailed && this.answer !== undefined) {
      this.failRefresh(new Error(`The handler answered a background refresh with status ${status}`))
    } else if (hasFailed && this.stored?.reuse.coversError(this.asked, this.route.cache.now())) {
      this.fill?.finish('failed')
      return this.serve(this.stored, 'STALE')
    }
    this.count('misses')
    return undefined
  }

  /** No whole response of the handler's will reach the client. */
  abandon(): void {
    this.fill?.finish('failed')
    this.count('misses')
  }

  /** Where two caches are in one request's way, the one nearer the handler is in charge, and this one is not. */
  standDown(): void {
    if (this.hasStoodDown) return
    this.hasStoodDown = true
    this.stored = undefined
    this.fill?.finish('obsolete')
    this.isCounted = true
  }

  /**
   * Takes the stale response's head as it left. Earlier middleware will not see the refreshed head, so its marks on
   * this one count: a personal mark bars the refresh, and Vary carries over.
   */
  mayRefreshAfter(sent: Fields): boolean {
    this.sentVary = [...(this.stored?.reuse.terms.vary ?? []), ...splitList(sent.vary?.toLowerCase())]
    const directives = parseCacheControl(sent['cache-control'])
    return sent['set-cookie'] === undefined && !directives.has('private') && !directives.has('no-store')
  }

  failRefresh(error: unknown): void {
    if (this.fill?.isFinished === false) this.route.cache.report(error, 'refresh')
    this.fill?.finish('failed')
  }

  /** Takes the handler's head. If the response cannot be stored, those who wait go on at once. */
  begin(status: number, headers: Fields): void {
    const { fill } = this
    if (fill === undefined || fill.isFinished) return
    if (!fill.hasRoomFor(headers) || headers.trailer !== undefined || !this.reuseOf(status, headers)) {
      fill.finish(outcomeOfUnstored(status))
    }
  }

  /** Whether the client has the response that is being recorded, and needs only a 304. */
  isKnownToClient(status: number, headers: Fields): boolean {
    if (this.answer !== undefined || this.fill?.isFinished !== false || status !== 200) return false
    return isRetrieval(this.request.method) && isNotModified(this.headers, headers, this.route.cache.now())
  }

  /** Stores the recorded response, if all still allows it. */
  complete(status: number, statusText: string, headers: Fields): void {
    const { fill, route, request } = this
    const body = fill?.wholeBody(hasNoBody(status) ? undefined : headers['content-length'])
    if (fill === undefined || body === undefined) return
    const fail = (error: unknown): void => {
      fill.finish('passed')
      route.cache.report(error, 'predicate')
    }
    try {
      const response = { status, headers, body }
      const finished = andThen(route.cacheResponse?.test(request, response) ?? true, (isWanted) => {
        const whole = status === 204 ? headers : { ...headers, 'content-length': String(body.length) }
        const reuse = isWanted ? this.reuseOf(status, withVary(whole, this.sentVary)) : undefined
        if (reuse === undefined) return fill.finish(outcomeOfUnstored(status))
        const { tags = [] } = route.options
        const own = typeof tags === 'function' ? tags(request, response) : tags
        const all = userTags(Array.isArray(own) ? [...own, ...splitList(headers['cache-tag'])] : own)
        fill.finish({ reuse, statusText, body, tags: [...this.tags, ...all] })
      })
      if (finished instanceof Promise) finished.catch(fail)
    } catch (error) {
      fail(error)
    }
  }

  private reuseOf(status: number, headers: Fields): Reuse | undefined {
    const now = this.route.cache.now()
    const reuse = Reuse.of(
      this.headers,
      { status, headers, requestTime: now, responseTime: now },
      this.route.rules,
    )
    // If later middleware changed a header that the response varies by, the next request cannot be matched to it.
    return reuse.matches(this.headersNow()) && reuse.usableFor(now) > 0 ? reuse : undefined
  }

  /** A copy, in which clients that get the same encoding look alike, without the headers that the key tells apart. */
  private headersNow(): Fields {
    const headers = copyOf(this.request.headers)
    headers['accept-encoding'] = this.encoding
    for (const name of this.route.keyedCredentials) headers[name] = undefined
    return headers
  }

  private count(outcome: 'freshHits' | 'staleHits' | 'misses'): void {
    if (!this.isCounted) this.route.cache.counts[outcome]++
    this.isCounted = true
  }

  private serve(stored: StoredResponse, status: CacheStatus): Answer {
    const { cache } = this.route
    this.count(status === 'HIT' ? 'freshHits' : 'staleHits')
    const answer = answerFrom(stored, this.request.method, this.headers, cache.now())
    if (cache.statusHeader !== undefined) answer.headers[cache.statusHeader] = status
    return answer
  }
}

function withVary(headers: Fields, names: readonly string[]): Fields {
  const own = splitList(headers.vary?.toLowerCase())
  const missing = new Set(names.filter((name) => !own.includes(name)))
  return missing.size === 0 ? headers : { ...headers, vary: [...own, ...missing].join(', ') }
}
