import type { Duration } from '../../common/duration.js'
import { checkBoolean, checkFunction, checkOptions, wrongType } from '../../common/errors.js'
import { isRetrieval, isUnsafe } from '../cache/answer.js'
import { controlsOf, type HttpCacheControls, urlsAmong } from '../cache/controls.js'
import { HttpCache } from '../cache/http-cache.js'
import { CACHE_OPTIONS, type HttpCacheOptions } from '../cache/options.js'
import { discard } from '../cache/web-body.js'
import { hasOriginConditions } from '../headers/conditions.js'
import { checkPeriod, checkRules, RULE_OPTIONS, type RuleOptions } from '../policy/rules.js'
import { Exchange } from './exchange.js'
import { type ClientSettings, urlTagOf } from './query.js'
import {
  type FetchInit,
  type FetchInput,
  firstHop,
  type Hop,
  nextHop,
  parseHttpUrl,
  rereadable,
} from './request.js'

/** Options for `cachedFetch`. */
export interface CachedFetchOptions extends HttpCacheOptions, RuleOptions {
  /** The function that calls the origin. Defaults to the global `fetch` at the time `cachedFetch` is called. */
  readonly fetch?: typeof fetch | undefined
  /**
   * Whether to use a stale response when the network fails, unless the response forbids that. If this is not set,
   * one is used only when the origin drops the connection, and only in its first minute of being stale.
   */
  readonly networkFallback?: boolean | undefined
  /** How long to keep a stale response, for revalidation and `networkFallback`. One day by default. */
  readonly keepStale?: Duration | undefined
}

/** A fetch with a cache. */
export interface CachedFetch extends HttpCacheControls {
  /** Call it like `fetch`. `init.cache` takes the standard modes. */
  (input: FetchInput, init?: FetchInit): Promise<Response>
  /** Removes every response for a URL, including those that are still arriving. */
  invalidate(url: string | URL): Promise<void>
}

const OPTIONS = [...CACHE_OPTIONS, ...RULE_OPTIONS, 'fetch', 'networkFallback', 'keepStale']
const REDIRECTS = [301, 302, 303, 307, 308]

/**
 * Creates a fetch that caches by the rules of HTTP. By default it is a shared cache, which is safe to use on
 * behalf of many users.
 *
 * @throws A `TypeError` or `RangeError` if an option is unknown or invalid.
 * @example
 * const fetch = cachedFetch({ maxMemory: '32 MiB' })
 * const response = await fetch('https://example.com/rates.json')
 */
export function cachedFetch(options: CachedFetchOptions = {}): CachedFetch {
  checkOptions('options', options, OPTIONS)
  const cache = new HttpCache(options, checkPeriod('keepStale', options.keepStale) ?? 86_400_000)
  const origin = checkFunction('fetch', options.fetch ?? globalThis.fetch)
  const client: ClientSettings = {
    cache,
    rules: checkRules(options),
    networkFallback:
      options.networkFallback == null ? undefined : checkBoolean('networkFallback', options.networkFallback),
    fetch: origin,
  }

  async function fetchThroughCache(input: FetchInput, given?: FetchInit): Promise<Response> {
    const init = rereadable(given)
    let hop = firstHop(input, init)
    if (
      hop === undefined ||
      !isRetrieval(hop.method) ||
      hop.mode === 'no-store' ||
      hasOriginConditions(hop.headers)
    ) {
      cache.counts.bypassed++
      const response = await origin(input, init)
      if (hop !== undefined && isUnsafe(hop.method)) await invalidate(cache, hop, response)
      return response
    }
    for (;;) {
      hop.signal?.throwIfAborted()
      const exchange = new Exchange(client, hop)
      const response = await exchange.run()
      const isRedirect = hop.redirect !== 'manual' && REDIRECTS.includes(response.status)
      const location = isRedirect ? response.headers.get('location') : null
      if (location === null) return response
      discard(response, exchange.recording)
      hop = nextHop(hop, location, client.rules.credentialHeaders)
    }
  }

  return Object.assign(fetchThroughCache, controlsOf(cache, 'CachedFetch'), {
    async invalidate(first: string | URL, ...more: unknown[]): Promise<void> {
      for (const url of [first, ...urlsAmong(more)]) {
        const parsed = parseHttpUrl(String(url))
        if (parsed === undefined) throw wrongType('url', url, 'an absolute HTTP(S) URL')
        await cache.invalidateUrl(urlTagOf(parsed))
      }
    },
  })
}

/** Drops what an unsafe request may have changed, within its own origin (RFC 9111, 4.4). */
async function invalidate(cache: HttpCache, { url }: Hop, response: Response): Promise<void> {
  if (response.status >= 400 && !response.redirected) return
  const { headers } = response
  const tags = new Set([urlTagOf(url)])
  for (const reference of [response.url, headers.get('location'), headers.get('content-location')]) {
    const other = reference ? parseHttpUrl(reference, url) : undefined
    if (other?.origin === url.origin) tags.add(urlTagOf(other))
  }
  await Promise.all(Array.from(tags, (tag) => cache.invalidateChanged(tag)))
}
