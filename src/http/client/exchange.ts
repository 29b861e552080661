import { type Answer, answerFrom, BODY_HEADERS, type CacheStatus, hasNoBody } from '../cache/answer.js'
import type { Fill } from '../cache/fill.js'
import { outcomeOfUnstored, REFRESH_TIMEOUT } from '../cache/http-cache.js'
import { discard, recordedBody } from '../cache/web-body.js'
import { hidesCuts } from '../cache/web-response.js'
import { CLIENT_CONDITIONS, CLIENT_VALIDATORS, isConditional, isNotModified } from '../headers/conditions.js'
import { type Fields, toFields, without } from '../headers/fields.js'
import { parseContentRange } from '../headers/parts.js'
import { ORIGIN_ERRORS, Reuse } from '../policy/reuse.js'
import type { Head } from '../policy/terms.js'
import type { StoredResponse } from '../storage/shelf.js'
import { ClientQuery } from './query.js'
import { optionsOf } from './request.js'
import { fetchedResponse } from './response.js'

interface Reply {
  readonly response: Response
  readonly head: Head
}

/** One GET or HEAD, from the store or from the origin. It follows no redirect. */
export class Exchange extends ClientQuery {
  /** The fill that records the response's body, if one does. */
  recording: Fill | undefined = undefined
  /** The Set-Cookie lines of a 304, which are for this caller alone. */
  private cookies: readonly string[] = []
  /** Whether the caller's validators were kept from the origin, so that the cache must judge them. */
  private owesValidation = false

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
    return this.ask(stored, verdict !== 'miss', fill)
  }

  private async ask(
    found: StoredResponse | undefined,
    isUsable: boolean,
    fill: Fill | undefined,
  ): Promise<Response> {
    const { cache } = this.client
    const stored = isUsable ? found : undefined
    let result: Reply | StoredResponse
    try {
      result = await this.validate(stored, fill, this.hop.headers, this.signal)
    } catch (error) {
      fill?.finish('failed')
      if (stored !== undefined && this.coversFailure(stored, error)) return this.serveStale(stored)
      cache.counts.misses++
      throw error
    }
    if ('reuse' in result) {
      cache.counts.revalidatedHits++
      return this.serve(result, 'HIT')
    }
    if (stored !== undefined && this.coversStatus(stored, result.head.status)) {
      fill?.finish('failed')
      discard(result.response)
      return this.serveStale(stored)
    }
    cache.counts.misses++
    if (this.hop.method === 'HEAD') cache.compareHead(this, found, result.head)
    const response = this.passOn(result, fill)
    const { status, headers } = result.head
    if (!this.owesValidation || status >= 300 || !isNotModified(this.headers, headers, cache.now()))
      return response
    discard(response, this.recording)
    const kept = new Headers(response.headers)
    for (const name of BODY_HEADERS) kept.delete(name)
    return fetchedResponse(null, { status: 304, statusText: 'Not Modified', headers: kept }, this.hop)
  }

  private refresh(stored: StoredResponse, fill: Fill): void {
    this.validate(
      stored,
      fill,
      without(this.hop.headers, CLIENT_CONDITIONS),
      AbortSignal.timeout(REFRESH_TIMEOUT),
    )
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
    if (!stored?.reuse.hasValidator) {
      // A 304 for the caller's own copy would leave nothing to store.
      this.owesValidation = fill !== undefined && isConditional(headers) && this.expectsToStore
      return this.send(this.owesValidation ? without(headers, CLIENT_VALIDATORS) : headers, signal)
    }
    this.owesValidation = isConditional(headers)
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
    const { input, method, mode } = this.hop
    const requestTime = cache.now()
    const response = await fetch(input, {
      ...optionsOf(this.hop),
      method,
      headers: headers as Record<string, string>,
      signal: signal ?? null,
      redirect: 'manual',
      // In its default mode, fetch marks a conditional request `no-cache`, and many servers then give no 304.
      cache: isConditional(headers) && mode !== 'reload' ? 'no-cache' : mode,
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
    const isPart =
      head.status === 206 &&
      !head.headers['content-encoding'] &&
      parseContentRange(head.headers['content-range'])
    const reuse = Reuse.of(this.headers, head, rules, isPart ? this.range : undefined)
    const hasUse = isPart
      ? reuse.timeToLive(cache.now()) > 0
      : reuse.usableFor(cache.now()) > 0 ||
        reuse.hasValidator ||
        (reuse.terms.allowsStale &&
          (reuse.terms.lifetime > 0 || networkFallback || this.hop.mode === 'force-cache'))
    // A fetch of the user's that follows redirects regardless gives another URL's response.
    const isTrusted = !response.redirected && !hidesCuts(response, head.headers)
    if (!reuse.saved.isStorable || !hasUse || !isTrusted || !fill.hasRoomFor(head.headers)) {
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
