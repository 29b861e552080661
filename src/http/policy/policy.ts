import { checkOptions, wrongNumber, wrongType } from '../../common/errors.js'
import { isObject } from '../../common/values.js'
import { directivesOfRequest } from '../headers/cache-control.js'
import { hasOriginConditions } from '../headers/conditions.js'
import { digest, type Fields, framed, type HeadersLike, toFields } from '../headers/fields.js'
import { checkStatus, checkTime, restoreReuse } from './restore.js'
import { Reuse, type SavedReuse, type Verdict } from './reuse.js'
import { checkRules, RULE_OPTIONS, type RuleOptions } from './rules.js'
import type { Head } from './terms.js'

/** A fetch `Request`, a Node request, or an object like them. */
export interface PolicyRequest {
  /** `GET` by default. */
  readonly method?: string | undefined
  /** Compared as text, without its fragment, together with the Host header. */
  readonly url?: string | URL | undefined
  /** The request's headers. The rules read Cache-Control, credentials and those that Vary names, among others. */
  readonly headers?: HeadersLike | undefined
}

/** A fetch `Response`, a Node client's response, or an object like them. */
export interface PolicyResponse {
  /** 200 by default. */
  readonly status?: number | undefined
  /** Node's name for `status`. */
  readonly statusCode?: number | undefined
  /** The headers as the origin sent them. */
  readonly headers?: HeadersLike | undefined
}

/** When a request was sent and its response arrived, in milliseconds since 1970. */
interface ExchangeTimes {
  /** When the request was sent; `responseTime` by default. */
  readonly requestTime?: number | undefined
  /** When the response came; now by default. */
  readonly responseTime?: number | undefined
}

/** Options for a `CachePolicy`. */
export interface CachePolicyOptions extends RuleOptions, ExchangeTimes {}

/** A policy as plain JSON. Everything but `version` is private: pass it to `CachePolicy.fromJSON` unchanged. */
export interface SavedPolicy {
  /** The format. Later releases read this one too. */
  readonly version: 1
  readonly [detail: string]: unknown
}

const TIME_OPTIONS = ['requestTime', 'responseTime']

interface CheckedRequest {
  readonly method: string
  readonly target: string
  readonly headers: Fields
}

/**
 * The caching rules of RFC 9111 for one response, for use in a cache of your own. It stores nothing and never
 * changes. Times are in milliseconds, and each `now` is `Date.now()` by default.
 *
 * @example
 * const policy = new CachePolicy(request, response)
 * if (policy.isStorable()) responses.insert(url, { policy, body }, { timeToLive: policy.timeToLive() })
 */
export class CachePolicy {
  #reuse: Reuse
  #method: string
  #target: string

  /** Creates the policy for `response`, which answered `request`. */
  constructor(request: PolicyRequest, response: PolicyResponse, options: CachePolicyOptions = {}) {
    checkOptions('options', options, [...RULE_OPTIONS, ...TIME_OPTIONS])
    const { method, target, headers } = checkRequest(request)
    this.#reuse = Reuse.of(headers, checkResponse(response, options), checkRules(options))
    this.#method = method
    this.#target = target
  }

  /**
   * Restores a policy from the result of `toJSON`.
   *
   * @throws A `TypeError` if `saved` is not such a result.
   */
  static fromJSON(saved: SavedPolicy): CachePolicy {
    if (saved?.version !== 1) throw wrongNumber("a saved policy's version", saved?.version, '1')
    if (typeof saved.method !== 'string' || typeof saved.target !== 'string') {
      throw wrongType('a saved policy', saved, 'what toJSON() gave')
    }
    return CachePolicy.#of(restoreReuse(saved.response as SavedReuse), saved.method, saved.target)
  }

  static #of(reuse: Reuse, method: string, target: string): CachePolicy {
    const policy = new CachePolicy({}, {})
    policy.#reuse = reuse
    policy.#method = method
    policy.#target = target
    return policy
  }

  /** Whether the response may be stored. If not, every other method refuses to reuse it. */
  isStorable(): boolean {
    return this.#reuse.saved.isStorable && (this.#method === 'GET' || this.#method === 'HEAD')
  }

  /** Whether the response is for this request, however old it is. Compares method, URL, Vary and credentials. */
  matches(request: PolicyRequest): boolean {
    return this.#matches(checkRequest(request))
  }

  /** What to do with the stored response for this request. */
  evaluate(request: PolicyRequest, now = Date.now()): Verdict {
    const checked = checkRequest(request)
    if (!this.#matches(checked) || hasOriginConditions(checked.headers)) return 'miss'
    return this.#reuse.for(checked.headers).judge(directivesOfRequest(checked.headers), checkTime('now', now))
  }

  /** Whether the response answers this request without asking the origin. */
  satisfies(request: PolicyRequest, now = Date.now()): boolean {
    const verdict = this.evaluate(request, now)
    return verdict === 'fresh' || verdict === 'stale'
  }

  /** Whether it may answer this request when the origin fails or answers 500, 502, 503 or 504. */
  satisfiesOnError(request: PolicyRequest, now = Date.now()): boolean {
    const checked = checkRequest(request)
    const asked = directivesOfRequest(checked.headers)
    return (
      this.#matches(checked) && this.#reuse.for(checked.headers).coversError(asked, checkTime('now', now))
    )
  }

  /** The time since the origin made or confirmed the response. */
  age(now = Date.now()): number {
    return this.#reuse.age(checkTime('now', now))
  }

  /** The age at which the response becomes stale, whether stated or estimated. */
  freshnessLifetime(): number {
    return this.#reuse.terms.lifetime
  }

  /** How much longer it is fresh; 0 if it is stale, not storable, or marked `no-cache`. */
  timeToLive(now = Date.now()): number {
    return this.isStorable() ? this.#reuse.timeToLive(checkTime('now', now)) : 0
  }

  /** Whether `timeToLive` is 0. */
  isStale(now = Date.now()): boolean {
    return this.timeToLive(now) === 0
  }

  /** The headers to serve it with: with Age, and without Set-Cookie and hop-by-hop headers. */
  responseHeaders(now = Date.now()): Record<string, string> {
    return { ...this.#reuse.saved.headers, age: this.#reuse.ageHeader(checkTime('now', now)) }
  }

  /** The request's headers, plus If-None-Match and If-Modified-Since from the response if it `matches`. */
  revalidationHeaders(request: PolicyRequest): Record<string, string> {
    const checked = checkRequest(request)
    const headers = this.#matches(checked) ? this.#reuse.conditional(checked.headers) : checked.headers
    return headers as Record<string, string>
  }

  /** The policy for the stored body after a 304, or `undefined` if the response does not confirm that body. */
  revalidated(
    request: PolicyRequest,
    response: PolicyResponse,
    times: ExchangeTimes = {},
  ): CachePolicy | undefined {
    checkOptions('times', times, TIME_OPTIONS)
    const checked = checkRequest(request)
    const head = checkResponse(response, times)
    if (head.status !== 304 || !this.#matches(checked)) return undefined
    const reuse = this.#reuse.updated(checked.headers, head, this.#reuse.saved.rules)
    return reuse && CachePolicy.#of(reuse, this.#method, this.#target)
  }

  /** The policy as plain JSON. It contains only hashes of the URL and of the request headers that Vary names. */
  toJSON(): SavedPolicy {
    return {
      version: 1,
      method: this.#method,
      target: this.#target,
      response: structuredClone(this.#reuse.saved),
    }
  }

  #matches({ method, target, headers }: CheckedRequest): boolean {
    const isSameMethod = method === this.#method || method === 'HEAD'
    return this.isStorable() && isSameMethod && target === this.#target && this.#reuse.matches(headers)
  }
}

function checkRequest(request: PolicyRequest): CheckedRequest {
  if (!isObject(request)) throw wrongType('request', request, 'an object with method, url and headers')
  const { method = 'GET', url = '' } = request
  if (typeof method !== 'string') throw wrongType('method', method, 'a string')
  const headers = toFields(request.headers)
  const host = (headers[':authority'] ?? headers.host)?.toLowerCase()
  return {
    method: method.toUpperCase(),
    target: digest(framed(host) + String(url).split('#', 1)[0]),
    headers,
  }
}

function checkResponse(response: PolicyResponse, times: ExchangeTimes): Head {
  if (!isObject(response)) throw wrongType('response', response, 'an object with status and headers')
  const responseTime = checkTime('responseTime', times.responseTime ?? Date.now())
  return {
    status: checkStatus(response.statusCode ?? response.status ?? 200),
    headers: toFields(response.headers),
    requestTime: checkTime('requestTime', times.requestTime ?? responseTime),
    responseTime,
  }
}
