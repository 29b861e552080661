import type { HttpCacheControls } from '../cache/controls.js'
import { CACHE_OPTIONS, type HttpCacheOptions } from '../cache/options.js'
import type { HttpCompressionOptions } from '../compression/plan.js'
import type { CacheKey } from '../matching/key.js'
import type { Predicate } from '../matching/predicate.js'
import type { RequestView, ResponseView } from '../matching/view.js'
import { RULE_OPTIONS, type RuleOptions } from '../policy/rules.js'

/** What may be cached, under which key and for how long. A route can have its own. */
export interface RouteOptions extends Omit<RuleOptions, 'shared' | 'heuristicFraction'> {
  /** The methods that are cached. GET and HEAD by default. For any other, the key also holds the body. */
  readonly methods?: readonly string[] | undefined
  /** Other requests pass the cache by. */
  readonly cacheRequest?: Predicate | undefined
  /** Other responses are not stored. It can only narrow what HTTP allows. */
  readonly cacheResponse?: Predicate | undefined
  /** By default the method, host, path and query. */
  readonly key?: CacheKey | undefined
  /** Names by which `invalidateTag` reaches a response, beside those in its Cache-Tag header. */
  readonly tags?:
    | readonly string[]
    | ((request: RequestView, response: ResponseView) => readonly string[])
    | undefined
  /** Compresses responses before they are stored, once for each encoding. */
  readonly compression?: boolean | HttpCompressionOptions | undefined
  /** Whether clients' `no-cache`, `max-age`, `min-fresh` and `max-stale` count. `false` by default. */
  readonly requestDirectives?: boolean | undefined
  /** The share of the time since Last-Modified for which a response with no lifetime is fresh. 0 by default. */
  readonly heuristicFraction?: number | undefined
}

/** Options for a server's cache. */
export interface ServerCacheOptions extends HttpCacheOptions, RouteOptions {}

/** Invalidates and counts a server's cache. What is on its way into the cache is invalidated too. */
export interface ServerCacheControls extends HttpCacheControls {
  /** Drops every response for a URL with its query. A path alone stands for every host. */
  invalidate(url: string | URL): Promise<void>
  /** Drops every response with this tag. */
  invalidateTag(tag: string): Promise<void>
}

export const ROUTE_OPTIONS = [
  ...RULE_OPTIONS.filter((name) => name !== 'shared'),
  'methods',
  'cacheRequest',
  'cacheResponse',
  'key',
  'tags',
  'compression',
  'requestDirectives',
]
export const SERVER_OPTIONS = [...CACHE_OPTIONS, ...ROUTE_OPTIONS]
