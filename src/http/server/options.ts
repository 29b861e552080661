import type { HttpCacheControls } from '../cache/controls.js'
import { CACHE_OPTIONS, type HttpCacheOptions } from '../cache/options.js'
import type { HttpCompressionOptions } from '../compression/plan.js'
import type { CacheKey } from '../matching/key.js'
import type { Predicate } from '../matching/predicate.js'
import type { RequestView, ResponseView } from '../matching/view.js'
import { RULE_OPTIONS, type RuleOptions } from '../policy/rules.js'

/** What may be cached, under which key and for how long. A route can have its own. */
export interface RouteOptions extends Omit<RuleOptions, 'shared' | 'heuristicFraction'> {
  /** The methods that are cached. GET and HEAD by default. For any other method, the key includes the body. */
  readonly methods?: readonly string[] | undefined
  /** Which requests use the cache. Others go straight to the handler. */
  readonly cacheRequest?: Predicate | undefined
  /** Which responses are stored. It can only narrow what HTTP allows. */
  readonly cacheResponse?: Predicate | undefined
  /** Which requests share a response. By default, those with the same method, scheme, host, path and query. */
  readonly key?: CacheKey | undefined
  /** Names for `invalidateTag`, in addition to those in the response's Cache-Tag header. */
  readonly tags?:
    | readonly string[]
    | ((request: RequestView, response: ResponseView) => readonly string[])
    | undefined
  /** Compresses responses before they are stored, once per encoding. */
  readonly compression?: boolean | HttpCompressionOptions | undefined
  /** Whether to obey a client's `no-cache`, `max-age`, `min-fresh` and `max-stale`. `false` by default. */
  readonly requestDirectives?: boolean | undefined
  /** The fraction of the time since Last-Modified for which a response with no lifetime is fresh. 0 by default. */
  readonly heuristicFraction?: number | undefined
}

/** Options for a server's cache. */
export interface ServerCacheOptions extends HttpCacheOptions, RouteOptions {}

/** Invalidates and counts a server's cache. Invalidation also applies to responses that are still being produced. */
export interface ServerCacheControls extends HttpCacheControls {
  /** Removes every response for a URL with that exact query. A path alone means every host. */
  invalidate(url: string | URL): Promise<void>
  /** Removes every response with this tag. */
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
