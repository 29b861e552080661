import { type Directives, parseCacheControl, parseSeconds, parseTargeted } from '../headers/cache-control.js'
import { parseHttpDate } from '../headers/date.js'
import { type Fields, fieldOf, splitList } from '../headers/fields.js'
import type { Rules } from './rules.js'
import { parseVary } from './vary.js'

/** Statuses that may be stored with no explicit lifetime (RFC 9110, 15.1). 206 is left out: no option prolongs a part. */
const CACHEABLE_BY_DEFAULT = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]
const UNDERSTOOD = [...CACHEABLE_BY_DEFAULT, 302, 303, 307, 400, 403, 500, 502, 503, 504]
/** Answers to one request's conditions, which say nothing to the next request. */
const NEVER_STORED = [304, 412, 416]

/** A response's head, with the times between which it was asked for and received. */
export interface Head {
  readonly status: number
  readonly headers: Fields
  readonly requestTime: number
  readonly responseTime: number
}

/** What a response's head allows, worked out once. All periods are milliseconds. */
export class Terms {
  readonly vary: readonly string[]
  readonly allowsStoring: boolean
  /** The credentials that a request must not have for this response to be stored or served. */
  readonly barredCredentials: readonly string[]
  /** The credentials despite which it is shared. For a request with one, only the response's own word counts. */
  readonly overlookedCredentials: readonly string[]
  /** Whether options may only shorten what the response allows, as users with credentials share it. */
  readonly isStrict: boolean
  readonly initialAge: number
  readonly lifetime: number
  readonly alwaysRevalidates: boolean
  readonly allowsStale: boolean
  /** Whether neither the response nor an option says how stale it may be after a failure. */
  readonly leavesStaleOpen: boolean
  readonly isImmutable: boolean
  readonly staleWhileRevalidate: number
  readonly staleIfError: number

  /** `hasCredential` is asked about the request that made the response, or of one that asks for it. */
  constructor(head: Head, rules: Rules, hasCredential: (name: string) => boolean) {
    const { status, headers, requestTime, responseTime } = head
    const { shared } = rules
    const general = parseCacheControl(headers['cache-control'])
    const targeted = targetedDirectives(headers, rules)
    const directives = targeted ?? general
    const says = (name: string): boolean => directives.has(name)
    const forbids = (name: string): boolean =>
      says(name) || (rules.targetedFields === undefined && general.has(name))

    const date = parseHttpDate(headers.date, responseTime) ?? responseTime
    const explicit = explicitLifetime(directives, targeted ? undefined : headers.expires, date, shared)
    const isByDefault = CACHEABLE_BY_DEFAULT.includes(status)
    const mayGuess = isByDefault || says('public') || (!shared && says('private'))
    const vary = parseVary(headers.vary)
    const stated = (name: string): number => parseSeconds(directives.get(name)) ?? 0
    const hasSharedLifetime = parseSeconds(directives.get('s-maxage')) !== undefined
    // File servers add `public, max-age=0` unasked, so `public` alone is no leave to share.
    const statesReuse =
      says('no-cache') || (explicit ?? 0) + stated('stale-while-revalidate') + stated('stale-if-error') > 0
    const isForAll = hasSharedLifetime || (says('public') && statesReuse)

    this.vary = vary ?? []
    const unvaried = shared ? rules.credentialHeaders.filter((name) => !this.vary.includes(name)) : []
    this.barredCredentials = isForAll ? [] : unvaried
    this.overlookedCredentials = isForAll ? unvaried : []
    this.isStrict = (isForAll || says('public')) && unvaried.some(hasCredential)
    const bounded = (ours: number, own: number): number => (this.isStrict ? Math.min(ours, own) : ours)
    this.allowsStoring =
      vary !== undefined &&
      status >= 200 &&
      status <= 599 &&
      !NEVER_STORED.includes(status) &&
      (says('must-understand') ? UNDERSTOOD.includes(status) : !forbids('no-store')) &&
      !(shared && (forbids('private') || headers['set-cookie'] !== undefined)) &&
      (explicit !== undefined || mayGuess) &&
      (isForAll || !this.isStrict)

    // Date counts whole seconds, so less than a second's difference is no sign of age.
    const apparentAge = Math.floor((responseTime - date) / 1000) * 1000
    const statedAge = parseSeconds(splitList(headers.age)[0]) ?? 0
    this.initialAge = Math.max(apparentAge, statedAge + Math.max(responseTime - requestTime, 0))
    // The option counts from arrival, however long the response lay in other caches.
    const chosen =
      isByDefault && rules.timeToLive !== undefined ? this.initialAge + rules.timeToLive : explicit
    this.lifetime = bounded(chosen ?? (mayGuess ? heuristicLifetime(headers, date, rules) : 0), explicit ?? 0)

    this.alwaysRevalidates =
      forbids('no-cache') ||
      (directives.size === 0 && parseCacheControl(headers.pragma).has('no-cache') && explicit === undefined)
    const mustRevalidate = this.alwaysRevalidates || forbids('must-revalidate')
    const forbidsStale = mustRevalidate || (shared && forbids('proxy-revalidate'))
    // s-maxage implies proxy-revalidate, but a stale period stated beside it is an explicit permission.
    this.allowsStale = !forbidsStale && !(shared && forbids('s-maxage'))
    this.leavesStaleOpen =
      rules.staleIfError === undefined &&
      !['stale-if-error', 's-maxage'].some((name) => says(name) || general.has(name))
    const stalePeriod = (option: number | undefined, name: string): number =>
      forbidsStale ? 0 : bounded(option ?? stated(name), stated(name))
    this.staleWhileRevalidate = stalePeriod(rules.staleWhileRevalidate, 'stale-while-revalidate')
    this.staleIfError = stalePeriod(rules.staleIfError, 'stale-if-error')
    this.isImmutable = says('immutable')
  }

  isBarred(request: Fields): boolean {
    return hasAny(request, this.barredCredentials)
  }
}

export function hasAny(headers: Fields, names: readonly string[]): boolean {
  for (const name of names) if (fieldOf(headers, name) !== undefined) return true
  return false
}

function targetedDirectives(headers: Fields, rules: Rules): Directives | undefined {
  for (const name of rules.targetedFields ?? (rules.shared ? ['cdn-cache-control'] : [])) {
    const directives = parseTargeted(fieldOf(headers, name))
    if (directives !== undefined) return directives
  }
  return undefined
}

/** A lifetime that is stated but unreadable is over already (RFC 9111, 4.2.1 and 5.3). */
function explicitLifetime(
  directives: Directives,
  expires: string | undefined,
  date: number,
  shared: boolean,
): number | undefined {
  const maxAge = (shared ? directives.get('s-maxage') : undefined) ?? directives.get('max-age')
  if (maxAge !== undefined) return parseSeconds(maxAge) ?? 0
  return expires === undefined ? undefined : Math.max((parseHttpDate(expires, date) ?? date) - date, 0)
}

function heuristicLifetime(headers: Fields, date: number, rules: Rules): number {
  const unchangedFor = Math.max(date - (parseHttpDate(headers['last-modified'], date) ?? date), 0)
  return Math.min(Math.floor(unchangedFor * rules.heuristicFraction), rules.maxHeuristicLifetime)
}
