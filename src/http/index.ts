// cezve/http: a caching `fetch`, and server middleware that caches and compresses responses.
// It may import the core, the codecs, the tiers and the disk layer.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export type { HttpErrorContext } from './cache/options.js'
export type { HttpCacheStats } from './cache/stats.js'
export { type CachedFetch, type CachedFetchOptions, cachedFetch } from './client/cached-fetch.js'
export type { Encoding } from './compression/encoders.js'
export { compressionHandler, type FetchHandler } from './compression/handler.js'
export { compressionMiddleware } from './compression/middleware.js'
export type { HttpCompressionOptions } from './compression/plan.js'
export { type CacheKey, cacheKey } from './matching/key.js'
export type { Predicate } from './matching/predicate.js'
export type { RequestView, ResponseView } from './matching/view.js'
export { when } from './matching/when.js'
export {
  CachePolicy,
  type CachePolicyOptions,
  type PolicyRequest,
  type PolicyResponse,
  type SavedPolicy,
} from './policy/policy.js'
export type { Verdict } from './policy/reuse.js'
export { fastifyCache } from './server/fastify/plugin.js'
export { type CacheHandler, cacheHandler } from './server/handler.js'
export { type CacheMiddleware, cacheMiddleware } from './server/middleware.js'
export type { Middleware } from './server/node/response.js'
export type { RouteOptions, ServerCacheControls, ServerCacheOptions } from './server/options.js'
export type { HttpStorage } from './storage/external.js'
