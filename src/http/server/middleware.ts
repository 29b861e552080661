import { checkFunction } from '../../common/errors.js'
import type { Middleware } from './node/response.js'
import { serve } from './node/serve.js'
import type { RouteOptions, ServerCacheControls, ServerCacheOptions } from './options.js'
import { Route } from './route.js'

/** A caching middleware, with methods for invalidation and statistics. */
export interface CacheMiddleware extends Middleware, ServerCacheControls {
  /** Returns a middleware for one route, with its own options and the same storage. */
  route(options: RouteOptions): Middleware
}

/**
 * Creates a middleware that caches responses, for node:http, Connect and Express. A hit runs nothing that is
 * mounted after it, so mount it after authentication and access checks.
 *
 * @throws A `TypeError` or `RangeError` if an option is unknown or invalid.
 * @example
 * const cache = cacheMiddleware()
 * app.get('/prices', cache.route({ timeToLive: '1m' }), handler)
 */
export function cacheMiddleware(options: ServerCacheOptions = {}): CacheMiddleware {
  const route = Route.create(options)
  return Object.assign(middlewareOf(route), route.controls(), {
    route: (own: RouteOptions) => middlewareOf(route.derive(own)),
  })
}

function middlewareOf(route: Route): Middleware {
  return (request, response, next) =>
    serve(route, { request, response, original: request as object, next: checkFunction('next', next) })
}
