import type { HttpCache, Query } from '../cache/http-cache.js'
import { type Directives, directivesOfRequest } from '../headers/cache-control.js'
import { digest, type Fields, fieldOf, framed } from '../headers/fields.js'
import { ORIGIN_ERRORS, type Verdict } from '../policy/reuse.js'
import type { Rules } from '../policy/rules.js'
import { hasAny } from '../policy/terms.js'
import type { StoredResponse } from '../storage/shelf.js'
import { type FetchInit, type FetchInput, type Hop, visibleHeaders } from './request.js'

export interface ClientSettings {
  readonly cache: HttpCache
  readonly rules: Rules
  readonly networkFallback: boolean | undefined
  readonly fetch: (input: FetchInput, init?: FetchInit) => Promise<Response>
}

/** Unless `networkFallback` is given, a response this stale may stand in when the origin drops the connection. */
const DROP_PERIOD = 60_000
const DROP_CODES = ['UND_ERR_SOCKET', 'ECONNRESET']
/** By these, a request says for itself how old a response may be. */
const AGE_LIMITS = ['max-age', 'min-fresh', 'max-stale', 'stale-if-error']

export function urlTagOf(url: URL): string {
  return `url ${url.href}`
}

/** One GET or HEAD as the cache sees it: its key, and which stored responses it takes. */
export class ClientQuery implements Query {
  readonly key: string
  readonly tags: readonly string[]
  readonly headers: Fields
  readonly hasCredentials: boolean
  readonly mayFill: boolean
  readonly signal: AbortSignal | undefined
  protected readonly asked: Directives

  constructor(
    protected readonly client: ClientSettings,
    protected readonly hop: Hop,
  ) {
    const { url } = hop
    const headers = visibleHeaders(hop)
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

  protected get isOffline(): boolean {
    return this.hop.mode === 'only-if-cached' || this.asked.has('only-if-cached')
  }

  get range(): string | undefined {
    return this.headers.range
  }

  protected get expectsToStore(): boolean {
    const { cache, rules } = this.client
    return !(rules.shared && this.hasCredentials) && !cache.isUnshared(this)
  }

  accepts({ reuse }: StoredResponse): boolean {
    return reuse.saved.range === undefined || this.hop.method === 'GET'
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
    // A part is fetched anew, never revalidated.
    if (reuse.saved.range !== undefined && (mode === 'no-cache' || reuse.judge(this.asked, now) !== 'fresh'))
      return 'miss'
    if (mode === 'default') return reuse.judge(this.asked, now)
    if (mode === 'reload') return 'miss'
    if (mode === 'no-cache') return 'revalidate'
    if (reuse.timeToLive(now) > 0) return 'fresh'
    return reuse.terms.allowsStale ? 'stale' : reuse.judge(this.asked, now)
  }

  /** Whether a stored response may stand in for the origin's error. In the mode `no-cache`, the caller wants to hear of it. */
  protected coversStatus({ reuse }: StoredResponse, status: number): boolean {
    if (this.hop.mode === 'no-cache' || !ORIGIN_ERRORS.includes(status)) return false
    return reuse.coversError(this.asked, this.client.cache.now())
  }

  /** The same for a failure of the network. In the mode `no-cache`, only `networkFallback: true` allows it. */
  protected coversFailure(stored: StoredResponse, error: unknown): boolean {
    const { reuse } = stored
    const grace = this.graceFor(error, stored)
    const isGranted = grace > 0 && reuse.terms.allowsStale && !reuse.terms.isStrict
    if (this.signal?.aborted || (this.hop.mode === 'no-cache' && !isGranted)) return false
    return reuse.coversError(this.asked, this.client.cache.now(), grace)
  }

  /** How stale a response may be to stand in for this failure of the network (RFC 9111, 4.2.4). */
  private graceFor(error: unknown, { reuse }: StoredResponse): number {
    const { networkFallback } = this.client
    if (networkFallback !== undefined) return networkFallback ? Number.POSITIVE_INFINITY : 0
    const isDropped = DROP_CODES.includes((error as { cause?: { code: string } })?.cause?.code ?? '')
    const wantsFresh = !this.mayWait() || AGE_LIMITS.some((name) => this.asked.has(name))
    const { lifetime, leavesStaleOpen } = reuse.terms
    return isDropped && !wantsFresh && !this.hasCredentials && lifetime > 0 && leavesStaleOpen
      ? DROP_PERIOD
      : 0
  }
}
