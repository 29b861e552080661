import { checkFunction } from '../../common/errors.js'
import { type Answer, BODY_HEADERS, isUnsafe } from '../cache/answer.js'
import { discard, drain, recordedBody } from '../cache/web-body.js'
import { fetchResponseClass, hidesCuts, isOpaque, keepingAlive, newResponse } from '../cache/web-response.js'
import { compressWebResponse, type FetchHandler } from '../compression/handler.js'
import { isAscii, toFields } from '../headers/fields.js'
import { hasUnstatedBody } from './node/request.js'
import { bindingsOf, standInBindings } from './node/stand-in.js'
import type { RouteOptions, ServerCacheControls, ServerCacheOptions } from './options.js'
import { Route } from './route.js'
import type { Visit } from './visit.js'
import { readBody, requestForRefresh, viewOf, withoutHeaders } from './web-request.js'

/** A handler behind a cache, with methods for invalidation and statistics. */
export interface CacheHandler<Rest extends unknown[]> extends ServerCacheControls {
  /** Answers from the cache, or calls the handler with these same arguments. */
  (request: Request, ...rest: Rest): Promise<Response>
  /** Wraps another handler, with its own options and the same storage. */
  route<Own extends unknown[]>(
    handler: FetchHandler<Own>,
    options: RouteOptions,
  ): (request: Request, ...rest: Own) => Promise<Response>
}

/**
 * Wraps a `Request => Response` handler, such as a Hono app's `fetch`, in a cache. A hit skips the whole
 * handler, including its middleware.
 *
 * @example
 * export default { fetch: cacheHandler(app.fetch, { compression: true }) }
 */
export function cacheHandler<Rest extends unknown[]>(
  handler: FetchHandler<Rest>,
  options: ServerCacheOptions = {},
): CacheHandler<Rest> {
  const route = Route.create(options)
  return Object.assign(wrap(route, handler), route.controls(), {
    route: <Own extends unknown[]>(other: FetchHandler<Own>, own: RouteOptions) =>
      wrap(route.derive(own), other),
  })
}

const visits = new WeakMap<Request, Visit>()
const depths = new WeakMap<Request, number>()

function wrap<Rest extends unknown[]>(
  route: Route,
  handler: FetchHandler<Rest>,
): (request: Request, ...rest: Rest) => Promise<Response> {
  checkFunction('handler', handler)
  const { compression } = route

  async function run(request: Request, rest: Rest, depth: number): Promise<Response> {
    depths.set(request, depth + 1)
    try {
      const response = await handler(request, ...rest)
      return compression === undefined ? response : compressWebResponse(request, response, compression)
    } finally {
      depths.delete(request)
    }
  }

  async function runFor(visit: Visit, request: Request, rest: Rest, depth: number): Promise<Response> {
    const outgoing = bindingsOf(rest[0])?.outgoing
    const headOfOutgoing = (): string => JSON.stringify([outgoing?.headersSent, outgoing?.getHeaders()])
    const before = headOfOutgoing()
    visits.set(request, visit)
    try {
      const response = await run(request, rest, depth)
      // What the handler gave to Node's response directly would be missing from a hit.
      if (headOfOutgoing() !== before || outgoing?.hasHeader('set-cookie')) visit.fill?.finish('obsolete')
      const fallback = isOpaque(response) ? undefined : visit.fallbackFor(response.status)
      if (fallback === undefined) return record(visit, response, request.signal)
      discard(response)
      return responseOf(fallback)
    } catch (error) {
      if (visit.answer !== undefined) throw error
      const fallback = visit.fallbackFor(500)
      visit.fill?.finish('failed')
      if (fallback === undefined) throw error
      route.cache.report(error, 'loader')
      return responseOf(fallback)
    } finally {
      visits.delete(request)
    }
  }

  async function refresh(visit: Visit, request: Request, rest: Rest, depth: number): Promise<void> {
    const timeout = new AbortController()
    visit.limitRefresh((error) => timeout.abort(error))
    const own = requestForRefresh(request, timeout.signal)
    const bindings = bindingsOf(rest[0])
    const standIns = bindings && standInBindings(bindings)
    try {
      // So that a handler that blocks does not hold up the stale response.
      await new Promise((resolve) => setImmediate(resolve))
      const response = await runFor(
        visit,
        own,
        standIns ? ([standIns, ...rest.slice(1)] as Rest) : rest,
        depth,
      )
      await drain(response?.body ?? null, visit.fill)
    } finally {
      standIns?.incoming.socket.destroy()
    }
  }

  return async (request, ...rest) => {
    visits.get(request)?.standDown()
    const depth = depths.get(request) ?? 0
    const view = viewOf(request)
    const visit = await route.visit(view, {
      depth,
      rewrite: '',
      hasUnstatedBody: hasUnstatedBody(bindingsOf(rest[0])?.incoming),
      earlier: undefined,
      compression,
      readBody: (limit) => readBody(request, limit, bindingsOf(rest[0])?.incoming),
    })
    if (visit === undefined) {
      const response = await run(request, rest, depth)
      if (isUnsafe(view.method)) route.invalidate(view, response.status, toFields(response.headers))
      return response
    }
    if (visit.answer === undefined) {
      return withoutHeaders(request, visit.withholdValidators(), (whole) => runFor(visit, whole, rest, depth))
    }
    if (visit.fill !== undefined)
      refresh(visit, request, rest, depth).catch((error) => visit.failRefresh(error))
    return responseOf(visit.answer)
  }
}

function record(visit: Visit, response: Response, signal: AbortSignal): Response {
  const { fill } = visit
  if (isOpaque(response)) {
    fill?.finish('obsolete')
    visit.abandon()
    return response
  }
  const { status, statusText } = response
  const fields = toFields(response.headers)
  if (hidesCuts(response, fields)) fill?.finish('passed')
  visit.begin(status, fields)
  const isKnown = visit.isKnownToClient(status, fields)
  if (visit.hasStoodDown && !isKnown) return response
  const headers = new Headers(response.headers)
  const { statusHeader } = visit.route.cache
  if (statusHeader !== undefined && !visit.hasStoodDown) headers.set(statusHeader, 'MISS')
  const complete = (): void => {
    // A handler may end its body early, and cleanly, when the client leaves.
    if (signal.aborted) fill?.finish('failed')
    else visit.complete(status, statusText, fields)
  }
  let { body } = response
  if (body === null) complete()
  else if (fill?.isFinished === false) body = recordedBody(body, fill, complete)
  // @hono/node-server flushes the head before a stream of its own class, and Node 20 then writes it as UTF-8.
  const Class = isAscii(...Object.values(fields)) ? Response : fetchResponseClass()
  if (!isKnown) return keepingAlive(newResponse(body, { status, statusText, headers }, Class), response)
  drain(body, fill).catch((error) => visit.route.cache.report(error, 'loader'))
  for (const name of BODY_HEADERS) headers.delete(name)
  return new Response(null, { status: 304, headers })
}

function responseOf({ status, statusText, headers, body }: Answer): Response {
  const plain = headers as Record<string, string>
  // @hono/node-server adds its default type only to a body that comes with a `Headers`, as the miss did.
  const given = headers['content-type'] === undefined ? new Headers(plain) : plain
  return newResponse(body?.length ? body : null, { status, statusText, headers: given })
}
