import type { OutgoingHttpHeaders } from 'node:http'
import { setBackgroundTimeout } from '../../common/timers.js'
import { type Answer, answerFrom, type CacheStatus, hasNoBody, isRetrieval } from '../cache/answer.js'
import type { Fill } from '../cache/fill.js'
import { outcomeOfUnstored, type Query, REFRESH_TIMEOUT } from '../cache/http-cache.js'
import { acceptsEncoding } from '../headers/accept-encoding.js'
import {
  type Directives,
  directivesOfRequest,
  NO_DIRECTIVES,
  parseCacheControl,
} from '../headers/cache-control.js'
import { CLIENT_VALIDATORS, isConditional, isNotModified } from '../headers/conditions.js'
import { agreesWith, appliesTo, editedLines } from '../headers/edits.js'
import { copyOf, type Fields, mediaTypeOf, splitList } from '../headers/fields.js'
import type { RequestView, ResponseView } from '../matching/view.js'
import { ORIGIN_ERRORS, Reuse, type Verdict } from '../policy/reuse.js'
import { type Head, hasAny } from '../policy/terms.js'
import { andThen, type Eventually, type Replay, type StoredResponse } from '../storage/shelf.js'
import type { Route } from './route.js'
import { tagsOfRequest, userTags } from './tags.js'

/** What a Node response showed beside its status and headers. */
export interface Written {
  readonly replay: Replay
  readonly payload?: Uint8Array | undefined
}

/** One request's way through the server's cache, whatever the framework. */
export class Visit implements Query {
  readonly headers: Fields
  /** Present if the handler's response is to be recorded: for this client, or after `answer`, as a refresh. */
  fill: Fill | undefined = undefined
  /** Present if the store answers the request. */
  answer: Answer | undefined = undefined
  /** What the store has for the request, however old. */
  stored: StoredResponse | undefined = undefined
  hasStoodDown = false
  /** Whether a stale response has taken the place of the handler's. */
  hasFallenBack = false
  /** Whether the handler was kept from seeing the client's validators, so that the cache must judge them. */
  private owesValidation = false
  private isCounted = false
  private readonly asked: Directives
  private sentVary: readonly string[] = []
  private knownTags: readonly string[] | undefined = undefined

  constructor(
    readonly route: Route,
    readonly request: RequestView,
    readonly key: string,
    private readonly encoding: string,
    private readonly earlier: OutgoingHttpHeaders | undefined,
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

  accepts({ reuse, replay }: StoredResponse): boolean {
    const { earlier } = this
    if (earlier && !(replay ? appliesTo(replay.edits, earlier) : agreesWith(reuse.saved.headers, earlier)))
      return false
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
   * Names the request headers to keep from the handler, whose own 304 would leave nothing to store. Where the last
   * response could not be stored either, the handler keeps them and its chance to save work.
   */
  withholdValidators(): readonly string[] {
    const isWorthIt = this.fill !== undefined && this.request.method === 'GET' && isConditional(this.headers)
    this.owesValidation = isWorthIt && (this.stored !== undefined || !this.route.cache.isUnshared(this))
    return this.owesValidation ? CLIENT_VALIDATORS.filter((name) => this.headers[name] !== undefined) : []
  }

  /**
   * Takes the handler's status, and gives the stale response to send in its place, if it has failed and one may
   * stand in. Only now is it known whether the request is a miss.
   */
  fallbackFor(status: number, mayStandIn = true): Answer | undefined {
    const hasFailed = ORIGIN_ERRORS.includes(status)
    if (hasFailed && this.answer !== undefined) {
      this.failRefresh(new Error(`The handler answered a background refresh with status ${status}`))
    } else if (
      hasFailed &&
      mayStandIn &&
      this.stored?.reuse.coversError(this.asked, this.route.cache.now())
    ) {
      this.fill?.finish('failed')
      this.hasFallenBack = true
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

  /** Gives a background refresh its time, after which it fails and `stop` tells the handler. */
  limitRefresh(stop: (error: Error) => void): void {
    const timer = setBackgroundTimeout(() => {
      const error = new Error('A background refresh timed out')
      this.failRefresh(error)
      stop(error)
    }, REFRESH_TIMEOUT)
    if (this.fill !== undefined) this.fill.onFinish = () => clearTimeout(timer)
  }

  failRefresh(error: unknown): void {
    if (this.fill?.isFinished === false) this.route.cache.report(error, 'refresh')
    this.fill?.finish('failed')
  }

  /** Takes the handler's head. If the response cannot be stored, those who wait go on at once. */
  begin(status: number, headers: Fields): void {
    const { fill } = this
    if (this.request.method === 'HEAD')
      this.route.cache.compareHead(this, this.stored, this.headOf(status, headers))
    if (fill === undefined || fill.isFinished) return
    if (!fill.hasRoomFor(headers) || headers.trailer !== undefined || !this.reuseOf(status, headers)) {
      fill.finish(outcomeOfUnstored(status))
    }
  }

  /** Whether the client has the handler's response already, and needs only a 304. */
  isKnownToClient(status: number, headers: Fields): boolean {
    const isOurs = this.owesValidation || this.fill?.isFinished === false
    if (this.answer !== undefined || !isOurs || status < 200 || status > 299) return false
    return isRetrieval(this.request.method) && isNotModified(this.headers, headers, this.route.cache.now())
  }

  /** Stores the recorded response, if all still allows it. */
  complete(
    status: number,
    statusText: string,
    headers: Fields,
    describe?: (body: Uint8Array) => Eventually<Written>,
  ): void {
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
        const reuse =
          isWanted && !this.usesNonce(response)
            ? this.reuseOf(status, withVary(whole, this.sentVary))
            : undefined
        if (reuse === undefined) return fill.finish(outcomeOfUnstored(status))
        const { tags = [] } = route.options
        const own = typeof tags === 'function' ? tags(request, response) : tags
        const all = userTags(Array.isArray(own) ? [...own, ...splitList(headers['cache-tag'])] : own)
        const stored = { reuse, statusText, body, tags: [...this.tags, ...all] }
        if (describe === undefined) return fill.finish(stored)
        return andThen(describe(body), (written) => {
          const { date, 'content-length': length } = reuse.saved.headers
          Object.assign(written.replay.edits.set, { date }, length && { 'content-length': length })
          fill.finish({ ...stored, ...written })
        })
      })
      if (finished instanceof Promise) finished.catch(fail)
    } catch (error) {
      fail(error)
    }
  }

  /** Whether the body may hold the nonce of earlier middleware's security policy, which the next request will not have. */
  private usesNonce({ headers, body }: ResponseView): boolean {
    const policy =
      this.earlier?.['content-security-policy'] ?? this.earlier?.['content-security-policy-report-only']
    const nonce = /'nonce-([^']+)'/.exec(String(policy))?.[1]
    if (nonce === undefined || !mediaTypeOf(headers).includes('html')) return false
    return headers['content-encoding'] !== undefined || Buffer.from(body).includes(nonce)
  }

  private headOf(status: number, headers: Fields): Head {
    const now = this.route.cache.now()
    return { status, headers, requestTime: now, responseTime: now }
  }

  private reuseOf(status: number, headers: Fields): Reuse | undefined {
    const head = this.headOf(status, headers)
    const reuse = Reuse.of(this.headers, head, this.route.rules)
    // If later middleware changed a header that the response varies by, the next request cannot be matched to it.
    return reuse.matches(this.headersNow()) && reuse.usableFor(head.responseTime) > 0 ? reuse : undefined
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
    const { earlier } = this
    const sent = earlier && stored.replay && (editedLines(stored.replay.edits, earlier) as Fields)
    const answer = answerFrom(stored, this.request.method, this.headers, cache.now(), sent)
    if (cache.statusHeader !== undefined) answer.headers[cache.statusHeader] = status
    return answer
  }
}

function withVary(headers: Fields, names: readonly string[]): Fields {
  const own = splitList(headers.vary?.toLowerCase())
  const missing = new Set(names.filter((name) => !own.includes(name)))
  return missing.size === 0 ? headers : { ...headers, vary: [...own, ...missing].join(', ') }
}
