import { type Directives, parseCacheControl, parseSeconds } from '../headers/cache-control.js'
import { allowsRange, CLIENT_VALIDATORS, opaqueTag } from '../headers/conditions.js'
import { parseHttpDate } from '../headers/date.js'
import { endToEnd, type Fields, fieldOf, without } from '../headers/fields.js'
import { rangeWithin } from '../headers/parts.js'
import type { Rules } from './rules.js'
import { type Head, hasAny, Terms } from './terms.js'
import { favouriteLanguages, variantOf } from './vary.js'

/**
 * What to do with a stored response:
 *
 * - `'fresh'`: serve it.
 * - `'stale'`: serve it, because the request accepts a stale response.
 * - `'stale-while-revalidate'`: serve it, and refresh it in the background.
 * - `'revalidate'`: ask the origin first.
 * - `'miss'`: do not use it for this request.
 */
export type Verdict = 'fresh' | 'stale' | 'stale-while-revalidate' | 'revalidate' | 'miss'

/** All that is kept of an exchange but the body. Plain JSON. */
export interface SavedReuse extends Head {
  readonly rules: Rules
  readonly variant: string
  readonly isStorable: boolean
  /** Whether its request had credentials that neither the key nor Vary tells apart. Absent in 0.1.0. */
  readonly isStrict?: boolean | undefined
  /** The variant of the same request, had it asked for nothing but the language that it got. */
  readonly languageVariant?: string | undefined
  /** For a 206, the Range header that it answers. */
  readonly range?: string | undefined
}

/** The statuses that stale-if-error covers (RFC 5861, 4). */
export const ORIGIN_ERRORS = [500, 502, 503, 504]

/** They describe the stored bytes, which a 304 does not change. */
const KEPT_ON_304 = ['content-length', 'content-encoding', 'content-range']

/** When one response may be reused for requests with the same key. It takes headers that are already `Fields`. */
export class Reuse {
  private strict: Reuse | undefined = undefined

  constructor(
    readonly saved: SavedReuse,
    readonly terms: Terms,
  ) {}

  /** A 206 can be stored only with the `range` that it answers. */
  static of(request: Fields, head: Head, rules: Rules, range?: string): Reuse {
    const terms = new Terms(head, rules, (name) => fieldOf(request, name) !== undefined)
    const isStorable =
      terms.allowsStoring &&
      (head.status !== 206 || range !== undefined) &&
      !terms.isBarred(request) &&
      !parseCacheControl(request['cache-control']).has('no-store')
    // Even a private cache replays no cookie: it would undo those that were set since.
    const headers = without(endToEnd(head.headers), ['set-cookie'])
    headers.date ??= new Date(head.responseTime).toUTCString()
    // The terms are worked out again when this is restored, so a header that Connection names must not change them.
    const keepsTerms = ['cache-control', 'vary'].every((name) => headers[name] === head.headers[name])
    const language = terms.vary.includes('accept-language') && headers['content-language']?.toLowerCase()
    const saved = {
      ...head,
      headers,
      rules,
      variant: variantOf(terms.vary, request, rules.credentialHeaders),
      isStorable: isStorable && keepsTerms,
      isStrict: terms.isStrict,
      languageVariant:
        language && favouriteLanguages(request).includes(language)
          ? variantOf(terms.vary, { ...request, 'accept-language': language }, rules.credentialHeaders)
          : undefined,
      range,
    }
    return new Reuse(saved, terms)
  }

  /** The same response, on the terms that hold for a request that `matches`. */
  for(request: Fields): Reuse {
    const { saved, terms } = this
    if (terms.isStrict || !hasAny(request, terms.overlookedCredentials)) return this
    this.strict ??= new Reuse(saved, new Terms(saved, saved.rules, () => true))
    return this.strict
  }

  get hasValidator(): boolean {
    return this.saved.headers.etag !== undefined || this.saved.headers['last-modified'] !== undefined
  }

  /** The one gate before every kind of reuse, fresh or stale. */
  matches(request: Fields): boolean {
    const { saved, terms } = this
    return (
      saved.isStorable && !terms.isBarred(request) && this.isVariantFor(request) && this.holdsRange(request)
    )
  }

  /** Whether the head of a 200 for HEAD shows that the resource has changed (RFC 9111, 4.3.5). */
  isOutdatedBy(head: Head): boolean {
    const old = this.saved.headers
    const length = head.headers['content-length']
    const isComparable = old['content-length'] && old['content-encoding'] === head.headers['content-encoding']
    // Some servers state a length of 0 for every HEAD.
    const hasOtherLength = !!isComparable && Number(length) > 0 && length !== old['content-length']
    const hasNewTag = old.etag === undefined && head.headers.etag !== undefined
    return this.saved.status !== 200 || hasOtherLength || hasNewTag || !hasSameValidator(old, head)
  }

  age(now: number): number {
    return this.terms.initialAge + Math.max(now - this.saved.responseTime, 0)
  }

  timeToLive(now: number): number {
    const { saved, terms } = this
    return saved.isStorable && !terms.alwaysRevalidates ? Math.max(terms.lifetime - this.age(now), 0) : 0
  }

  /** How much longer it can be served, fresh or in a stale period. */
  usableFor(now: number): number {
    const { lifetime, staleIfError, staleWhileRevalidate, alwaysRevalidates } = this.terms
    const end = lifetime + Math.max(staleIfError, staleWhileRevalidate)
    return alwaysRevalidates ? 0 : Math.max(end - this.age(now), 0)
  }

  /** For a request that `matches`. */
  judge(asked: Directives, now: number): Verdict {
    const { terms } = this
    if (terms.alwaysRevalidates) return 'revalidate'
    const age = this.age(now)
    const staleness = age - terms.lifetime
    if (asked.size > 0) {
      if (asked.has('no-cache')) return 'revalidate'
      const maxAge = terms.isImmutable && staleness < 0 ? undefined : parseSeconds(asked.get('max-age'))
      if (maxAge !== undefined && (age > maxAge || maxAge === 0)) return 'revalidate'
      const minFresh = parseSeconds(asked.get('min-fresh'))
      if (minFresh !== undefined && -staleness < minFresh) return 'revalidate'
    }
    if (staleness < 0) return 'fresh'
    if (staleness < terms.staleWhileRevalidate) return 'stale-while-revalidate'
    const maxStale = asked.get('max-stale')
    const isTolerated = maxStale === true || staleness <= (parseSeconds(maxStale) ?? -1)
    return isTolerated && terms.allowsStale ? 'stale' : 'revalidate'
  }

  /** For a request that `matches`: whether it may stand in for an error, with `extra` more time than it states. */
  coversError(asked: Directives, now: number, extra = 0): boolean {
    const { terms } = this
    if (terms.alwaysRevalidates || asked.has('no-cache')) return false
    const granted = Math.max(parseSeconds(asked.get('stale-if-error')) ?? 0, terms.isStrict ? 0 : extra)
    const period = Math.max(terms.staleIfError, terms.allowsStale ? granted : 0)
    return period > 0 ? this.age(now) - terms.lifetime < period : this.judge(asked, now) === 'fresh'
  }

  ageHeader(now: number): string {
    return String(Math.min(Math.floor(this.age(now) / 1000), 2 ** 31))
  }

  /** The request's headers, with this response's validators in place of its own. */
  conditional(request: Fields): Fields {
    const headers = without(request, CLIENT_VALIDATORS)
    const { etag, 'last-modified': lastModified } = this.saved.headers
    if (etag !== undefined) headers['if-none-match'] = etag
    if (lastModified !== undefined) headers['if-modified-since'] = lastModified
    return headers
  }

  /** Merges a 304 (RFC 9111, 4.3.4), or gives `undefined` if its validator is another response's. */
  updated(request: Fields, notModified: Head, rules: Rules): Reuse | undefined {
    const { status, headers: old } = this.saved
    if (!hasSameValidator(old, notModified)) return undefined
    const headers = { ...without(old, ['age', 'date']), ...without(notModified.headers, KEPT_ON_304) }
    return Reuse.of(request, { ...notModified, status, headers }, rules)
  }

  private isVariantFor(request: Fields): boolean {
    const { saved, terms } = this
    // 0.1.0 took all values exactly.
    const exact = saved.isStrict === undefined ? terms.vary : saved.rules.credentialHeaders
    if (variantOf(terms.vary, request, exact) === saved.variant) return true
    if (saved.languageVariant === undefined) return false
    const [language, rival] = favouriteLanguages(request)
    const narrowed = { ...request, 'accept-language': language }
    return rival === undefined && variantOf(terms.vary, narrowed, exact) === saved.languageVariant
  }

  private holdsRange(request: Fields): boolean {
    const { range, headers, responseTime } = this.saved
    if (range === undefined) return true
    if (request.range === undefined || !allowsRange(request, headers, responseTime)) return false
    return request.range === range || rangeWithin(request.range, headers) !== undefined
  }
}

function hasSameValidator(old: Fields, { headers, responseTime }: Head): boolean {
  if (headers.etag !== undefined && old.etag !== undefined)
    return opaqueTag(headers.etag) === opaqueTag(old.etag)
  const before = parseHttpDate(old['last-modified'], responseTime)
  const after = parseHttpDate(headers['last-modified'], responseTime)
  return before === undefined || after === undefined || before === after
}
