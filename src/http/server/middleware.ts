import { checkFunction } from '../../common/errors.js'
import type { Middleware } from './node/response.js'
import { serve } from './node/serve.js'
import type { RouteOptions, ServerCacheControls, ServerCacheOptions } from './options.js'
import { Route } from './route.js'

/** A caching middleware, with the means to invalidate and count it. */
export interface CacheMiddleware extends Middleware, ServerCacheControls {
  /** A middleware for one route, with options of its own, on the same storage. */
  route(options: RouteOptions): Middleware
}

/**
 * Makes a middleware that caches responses, for node:http, Connect and Express. A hit runs nothing that is
 * mounted after it, so mount it after whatever checks who is asking.
 *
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
