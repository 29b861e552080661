import { type Answer, answerFrom, type CacheStatus, hasNoBody } from '../cache/answer.js'
import type { Fill } from '../cache/fill.js'
import { type HttpCache, outcomeOfUnstored, type Query, REFRESH_TIMEOUT } from '../cache/http-cache.js'
import { discard, recordedBody } from '../cache/web-body.js'
import { type Directives, directivesOfRequest } from '../headers/cache-control.js'
import { digest, type Fields, fieldOf, framed, toFields, without } from '../headers/fields.js'
import { ORIGIN_ERRORS, Reuse, type Verdict } from '../policy/reuse.js'
import type { Rules } from '../policy/rules.js'
import { type Head, hasAny } from '../policy/terms.js'
import type { StoredResponse } from '../storage/shelf.js'
import type { FetchInit, FetchInput, Hop } from './request.js'
import { fetchedResponse } from './response.js'

export interface ClientSettings {
  readonly cache: HttpCache
  readonly rules: Rules
  readonly networkFallback: boolean
  readonly fetch: (input: FetchInput, init?: FetchInit) => Promise<Response>
}

interface Reply {
  readonly response: Response
  readonly head: Head
}

const CALLERS_OWN = ['range', 'if-range', 'if-none-match', 'if-modified-since']

export function urlTagOf(url: URL): string {
  return `url ${url.href}`
}

/** One GET or HEAD, from the store or from the origin. It follows no redirect. */
export class Exchange implements Query {
  readonly key: string
  readonly tags: readonly string[]
  readonly headers: Fields
  readonly hasCredentials: boolean
  readonly mayFill: boolean
  readonly signal: AbortSignal | undefined
  /** The fill that records the response's body, if one does. */
  recording: Fill | undefined = undefined
  private readonly asked: Directives
  /** The Set-Cookie lines of a 304, which are for this caller alone. */
  private cookies: readonly string[] = []

  constructor(
    private readonly client: ClientSettings,
    private readonly hop: Hop,
  ) {
    const { headers, url } = hop
    const { shared, credentialHeaders } = client.rules
    this.headers = headers
    this.signal = hop.signal
    this.asked = directivesOfRequest(headers)
    this.hasCredentials = hasAny(headers, credentialHeaders)
    this.mayFill = hop.method === 'GET' && !this.isOffline && !this.asked.has('no-store')
    this.tags = [urlTagOf(url)]
    // Even a private cache keeps each set of credentials apart: one process often acts for many users.
    const user =
      !shared && this.hasCredentials
        ? digest(credentialHeaders.map((name) => framed(fieldOf(headers, name))).join(''))
        : undefined
    this.key = `${shared ? 'shared' : 'private'} ${framed(user)}${framed(headers.host)}${url.href}`
  }

  private get isOffline(): boolean {
    return this.hop.mode === 'only-if-cached' || this.asked.has('only-if-cached')
  }

  mayWait(): boolean {
    const { asked, hop } = this
    return (
      hop.mode !== 'reload' &&
      hop.mode !== 'no-cache' &&
      !asked.has('no-cache') &&
      asked.get('max-age') !== '0'
    )
  }

  judge({ reuse }: StoredResponse): Verdict {
    const { mode } = this.hop
    const now = this.client.cache.now()
    if (mode === 'default') return reuse.judge(this.asked, now)
    if (mode === 'reload') return 'miss'
    if (mode === 'no-cache') return 'revalidate'
    if (reuse.timeToLive(now) > 0) return 'fresh'
    return reuse.terms.allowsStale ? 'stale' : reuse.judge(this.asked, now)
  }

  async run(): Promise<Response> {
    const { counts } = this.client.cache
    const { verdict, stored, fill } = await this.client.cache.decide(this)
    if (this.signal?.aborted) {
      fill?.finish('failed')
      throw this.signal.reason
    }
    if (stored !== undefined && verdict === 'fresh') {
      counts.freshHits++
      return this.serve(stored, 'HIT')
    }
    if (stored !== undefined && (verdict === 'stale' || verdict === 'stale-while-revalidate')) {
      if (fill !== undefined) this.refresh(stored, fill)
      return this.serveStale(stored)
    }
    if (this.isOffline) {
      counts.misses++
      return this.respond(
        { status: 504, statusText: 'Gateway Timeout', headers: {}, body: undefined },
        'MISS',
      )
    }
    return this.ask(verdict === 'miss' ? undefined : stored, fill)
  }

  private async ask(stored: StoredResponse | undefined, fill: Fill | undefined): Promise<Response> {
    const { cache, networkFallback } = this.client
    let result: Reply | StoredResponse
    try {
      result = await this.validate(stored, fill, this.headers, this.signal)
    } catch (error) {
      fill?.finish('failed')
      const extra = networkFallback ? Number.POSITIVE_INFINITY : 0
      if (!this.signal?.aborted && stored?.reuse.coversError(this.asked, cache.now(), extra)) {
        return this.serveStale(stored)
      }
      cache.counts.misses++
      throw error
    }
    if ('reuse' in result) {
      cache.counts.revalidatedHits++
      return this.serve(result, 'HIT')
    }
    if (ORIGIN_ERRORS.includes(result.head.status) && stored?.reuse.coversError(this.asked, cache.now())) {
      fill?.finish('failed')
      discard(result.response)
      return this.serveStale(stored)
    }
    cache.counts.misses++
    return this.passOn(result, fill)
  }

  private refresh(stored: StoredResponse, fill: Fill): void {
    this.validate(stored, fill, without(this.headers, CALLERS_OWN), AbortSignal.timeout(REFRESH_TIMEOUT))
      .then((result) => {
        if ('reuse' in result) return
        if (!ORIGIN_ERRORS.includes(result.head.status)) return discard(this.passOn(result, fill), fill)
        discard(result.response)
        throw new Error(`The origin answered a background refresh with status ${result.head.status}`)
      })
      .catch((error) => {
        fill.finish('failed')
        this.client.cache.report(error, 'refresh')
      })
  }

  /** Asks the origin, and gives the stored response renewed if the origin confirms it. */
  private async validate(
    stored: StoredResponse | undefined,
    fill: Fill | undefined,
    headers: Fields,
    signal: AbortSignal | undefined,
  ): Promise<Reply | StoredResponse> {
    if (!stored?.reuse.hasValidator) return this.send(headers, signal)
    const reply = await this.send(stored.reuse.conditional(headers), signal)
    if (reply.head.status !== 304) return reply
    const reuse = stored.reuse.updated(this.headers, reply.head, this.client.rules)
    if (reuse === undefined) return this.send(headers, signal)
    const renewed = { ...stored, reuse }
    this.cookies = reply.response.headers.getSetCookie()
    fill?.finish(reuse.saved.isStorable ? renewed : 'obsolete')
    return renewed
  }

  private async send(headers: Fields, signal: AbortSignal | undefined): Promise<Reply> {
    const { cache, fetch } = this.client
    const { input, init, method, mode } = this.hop
    const isConditional = headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined
    const requestTime = cache.now()
    const response = await fetch(input, {
      ...init,
      method,
      headers: headers as Record<string, string>,
      signal: signal ?? null,
      redirect: 'manual',
      // In its default mode, fetch marks a conditional request `no-cache`, and many servers then give no 304.
      cache: isConditional && mode !== 'reload' ? 'no-cache' : mode,
    })
    const head = {
      status: response.status,
      headers: toFields(response.headers),
      requestTime,
      responseTime: cache.now(),
    }
    return { response, head }
  }

  private passOn({ response, head }: Reply, fill: Fill | undefined): Response {
    const { status, statusText } = response
    try {
      // No Response can be made with such a status.
      if (status < 200 || status > 599) return response
      const headers = new Headers(response.headers)
      const { statusHeader } = this.client.cache
      if (statusHeader !== undefined) headers.set(statusHeader, 'MISS')
      const body = fill === undefined ? response.body : this.record({ response, head }, fill)
      return fetchedResponse(
        hasNoBody(status) ? null : body,
        { status, statusText, headers },
        this.hop,
        response,
      )
    } finally {
      if (this.recording === undefined) fill?.finish('failed')
    }
  }

  private record({ response, head }: Reply, fill: Fill): Response['body'] {
    const { cache, rules, networkFallback } = this.client
    const reuse = Reuse.of(this.headers, head, rules)
    const hasUse =
      reuse.usableFor(cache.now()) > 0 ||
      reuse.hasValidator ||
      (reuse.terms.allowsStale &&
        (reuse.terms.lifetime > 0 || networkFallback || this.hop.mode === 'force-cache'))
    // A fetch of the user's that follows redirects regardless gives another URL's response.
    if (!reuse.saved.isStorable || !hasUse || response.redirected || !fill.hasRoomFor(head.headers)) {
      fill.finish(outcomeOfUnstored(head.status))
      return response.body
    }
    const store = (): void => {
      const isDecoded = head.headers['content-encoding'] !== undefined
      const body = fill.wholeBody(isDecoded ? undefined : head.headers['content-length'])
      if (body !== undefined) fill.finish({ reuse, statusText: response.statusText, body, tags: this.tags })
    }
    if (response.body === null) {
      store()
      return null
    }
    const body = recordedBody(response.body, fill, store)
    this.recording = fill
    return body
  }

  private serveStale(stored: StoredResponse): Response {
    this.client.cache.counts.staleHits++
    return this.serve(stored, 'STALE')
  }

  private serve(stored: StoredResponse, cacheStatus: CacheStatus): Response {
    return this.respond(
      answerFrom(stored, this.hop.method, this.headers, this.client.cache.now()),
      cacheStatus,
    )
  }

  private respond({ status, statusText, headers, body }: Answer, cacheStatus: CacheStatus): Response {
    const { statusHeader } = this.client.cache
    if (statusHeader !== undefined) headers[statusHeader] = cacheStatus
    const response = fetchedResponse(body, { status, statusText }, this.hop)
    for (const name in headers) response.headers.append(name, headers[name] as string)
    for (const cookie of this.cookies) response.headers.append('set-cookie', cookie)
    return response
  }
}
