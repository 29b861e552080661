import { checkFunction } from '../../common/errors.js'
import { setBackgroundTimeout } from '../../common/timers.js'
import { type Answer, BODY_HEADERS, isUnsafe } from '../cache/answer.js'
import type { Fill } from '../cache/fill.js'
import { REFRESH_TIMEOUT } from '../cache/http-cache.js'
import { discard, drain, keepingAlive, recordedBody } from '../cache/web-body.js'
import { compressWebResponse, type FetchHandler } from '../compression/handler.js'
import { toFields } from '../headers/fields.js'
import type { RequestView } from '../matching/view.js'
import { joinChunks } from '../storage/record.js'
import type { RouteOptions, ServerCacheControls, ServerCacheOptions } from './options.js'
import { Route } from './route.js'
import { CLIENT_CONDITIONS, type Visit } from './visit.js'

/** A handler behind a cache, with the means to invalidate and count it. */
export interface CacheHandler<Rest extends unknown[]> extends ServerCacheControls {
  /** Answers from the cache, or calls the handler with these same arguments. */
  (request: Request, ...rest: Rest): Promise<Response>
  /** Wraps another handler, with options of its own, on the same storage. */
  route<Own extends unknown[]>(
    handler: FetchHandler<Own>,
    options: RouteOptions,
  ): (request: Request, ...rest: Own) => Promise<Response>
}

/**
 * Wraps a `Request => Response` handler, such as a Hono app's `fetch`, in a cache.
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
  return async (request, ...rest) => {
    const depth = depths.get(request) ?? 0
    const run = async (): Promise<Response> => {
      depths.set(request, depth + 1)
      try {
        const response = await handler(request, ...rest)
        return compression === undefined ? response : compressWebResponse(request, response, compression)
      } finally {
        depths.delete(request)
      }
    }
    visits.get(request)?.standDown()
    const view = viewOf(request)
    const visit = await route.visit(view, { depth }, (limit) => readBody(request, limit), compression)
    if (visit === undefined) {
      const response = await run()
      if (isUnsafe(view.method)) route.invalidate(view, response.status, toFields(response.headers))
      return response
    }
    if (visit.answer === undefined) {
      visits.set(request, visit)
      return runHandler(visit, run).finally(() => visits.delete(request))
    }
    if (visit.fill !== undefined) refresh(visit, visit.fill, request, run)
    return responseOf(visit.answer)
  }
}

async function runHandler(visit: Visit, run: () => Promise<Response>): Promise<Response> {
  try {
    const response = await run()
    const fallback = visit.fallbackFor(response.status)
    if (fallback === undefined) return record(visit, response)
    discard(response)
    return responseOf(fallback)
  } catch (error) {
    if (visit.answer !== undefined) throw error
    const fallback = visit.fallbackFor(500)
    visit.fill?.finish('failed')
    if (fallback === undefined) throw error
    visit.route.cache.report(error, 'loader')
    return responseOf(fallback)
  }
}

function record(visit: Visit, response: Response): Response {
  const { fill } = visit
  const { status, statusText } = response
  const fields = toFields(response.headers)
  visit.begin(status, fields)
  // No Response can be made with such a status, as an upgrade's is.
  if (status < 200 || status > 599 || visit.hasStoodDown) return response
  const headers = new Headers(response.headers)
  const { statusHeader } = visit.route.cache
  if (statusHeader !== undefined) headers.set(statusHeader, 'MISS')
  const isKnown = visit.isKnownToClient(status, fields)
  const complete = (): void => {
    // A handler may end its body early, and cleanly, when the client leaves.
    if ((visit.request.original as Request).signal.aborted) fill?.finish('failed')
    else visit.complete(status, statusText, fields)
  }
  let { body } = response
  if (body === null) complete()
  else if (fill?.isFinished === false) body = recordedBody(body, fill, complete)
  if (!isKnown) return keepingAlive(new Response(body, { status, statusText, headers }), response)
  drain(body, fill).catch((error) => visit.route.cache.report(error, 'loader'))
  for (const name of BODY_HEADERS) headers.delete(name)
  return new Response(null, { status: 304, headers })
}

function refresh(visit: Visit, fill: Fill, request: Request, run: () => Promise<Response>): void {
  const timer = setBackgroundTimeout(
    () => visit.failRefresh(new Error('A background refresh timed out')),
    REFRESH_TIMEOUT,
  )
  fill.onFinish = () => clearTimeout(timer)
  const runWhole = (): Promise<Response> => {
    for (const name of CLIENT_CONDITIONS) if (request.headers.has(name)) request.headers.delete(name)
    return run()
  }
  // A turn later, so that a handler that blocks does not hold up the stale response.
  setImmediate(() => {
    runHandler(visit, runWhole)
      .then((response) => drain(response.body, fill))
      .catch((error) => visit.failRefresh(error))
  })
}

function responseOf({ status, statusText, headers, body }: Answer): Response {
  return new Response(body, { status, statusText, headers: headers as Record<string, string> })
}

function viewOf(request: Request): RequestView {
  const url = new URL(request.url)
  const headers = toFields(request.headers)
  return {
    method: request.method,
    isSecure: url.protocol === 'https:',
    host: url.host,
    path: url.pathname,
    query: url.search.slice(1),
    version: '',
    headers,
    body: undefined,
    original: request,
  }
}

async function readBody(request: Request, limit: number): Promise<Uint8Array | undefined> {
  if (request.bodyUsed || Number(request.headers.get('content-length')) > limit) return undefined
  const reader = request.clone().body?.getReader()
  const chunks: Uint8Array[] = []
  for (let size = 0; size <= limit; ) {
    const next = await reader?.read()
    if (next === undefined || next.done) return joinChunks(chunks)
    chunks.push(next.value)
    size += next.value.length
  }
  // Cancelling one branch of a clone settles only when the other is done too.
  reader?.cancel().catch(() => {})
  return undefined
}
