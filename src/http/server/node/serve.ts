import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { setBackgroundTimeout } from '../../../common/timers.js'
import { isThenable } from '../../../common/values.js'
import { type Answer, isUnsafe } from '../../cache/answer.js'
import { REFRESH_TIMEOUT } from '../../cache/http-cache.js'
import { compressionOf, compressResponse } from '../../compression/middleware.js'
import type { CompressionSettings } from '../../compression/plan.js'
import { toFields } from '../../headers/fields.js'
import type { RequestView } from '../../matching/view.js'
import type { Route } from '../route.js'
import { CLIENT_CONDITIONS, type Visit } from '../visit.js'
import { Capture, send } from './capture.js'
import { reopen } from './reopen.js'
import { readBody, rewriteOf, viewOf } from './request.js'
import { applyHead, type Outlet } from './response.js'

/** One request on Node's own objects, with what a framework keeps beside them. */
export interface NodeExchange {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  /** The framework's request. */
  readonly original: { readonly body?: unknown }
  /** Runs the handler. */
  readonly next: () => unknown
  /** All the headers set so far, where the framework does not put them on the response. */
  readonly headers?: OutgoingHttpHeaders
  /** Tells the framework that the handler will not run. */
  readonly takeOver?: () => void
}

const visits = new WeakMap<ServerResponse, Visit>()
const depths = new WeakMap<ServerResponse, number>()

export function serve(route: Route, exchange: NodeExchange): void {
  const { request, response, original } = exchange
  visits.get(response)?.standDown()
  const view = viewOf(request, original)
  const compression = route.compression ?? compressionOf.get(response)
  const depth = depths.get(response) ?? 0
  const place = { depth, rewrite: rewriteOf(request, view) }
  const visit = route.visit(view, place, (limit) => readBody(request, original.body, limit), compression)
  const proceed = (found: Visit | undefined): void => {
    if (found?.answer === undefined || found.fill !== undefined) depths.set(response, depth + 1)
    if (found === undefined) passBy(route, view, exchange)
    else if (response.headersSent) found.abandon()
    else if (found.answer === undefined) runHandler(found, exchange, headersOf(exchange), compression)
    else answer(found, found.answer, exchange, compression)
  }
  if (visit instanceof Promise) {
    visit.then(proceed).catch((error) => {
      route.cache.report(error, 'loader')
      response.destroy()
    })
  } else proceed(visit)
}

function headersOf({ headers, response }: NodeExchange): OutgoingHttpHeaders {
  return headers ?? response.getHeaders()
}

function passBy(route: Route, view: RequestView, { request, response, next }: NodeExchange): void {
  if (isUnsafe(view.method)) {
    const outlet = response as unknown as Outlet
    const writeHead = outlet.writeHead.bind(response)
    outlet.writeHead = (status, reason, headers) => {
      applyHead(response, status, reason, headers)
      route.invalidate(view, status, toFields(response.getHeaders()))
      return writeHead(status)
    }
    // The change may go through although its client has left, and then no head is written.
    response.once('close', () => response.headersSent || route.invalidate(view, 200, {}))
  }
  if (route.compression !== undefined) compressResponse(request, response, route.compression)
  next()
}

function runHandler(
  visit: Visit,
  { request, response, next }: NodeExchange,
  before: OutgoingHttpHeaders,
  compression: CompressionSettings | undefined,
): void {
  const capture = new Capture(response, visit, before)
  visits.set(response, visit)
  capture.attach()
  if (compression !== undefined) compressResponse(request, response, compression)
  const onFailure = (error: unknown): void => {
    if (visit.answer !== undefined) visit.failRefresh(error)
    else if (capture.recover()) visit.route.cache.report(error, 'loader')
    else throw error
  }
  try {
    const result = next()
    if (isThenable(result)) result.then(undefined, onFailure)
  } catch (error) {
    onFailure(error)
  }
}

function answer(
  visit: Visit,
  stored: Answer,
  exchange: NodeExchange,
  compression: CompressionSettings | undefined,
): void {
  const { request, response } = exchange
  const { fill } = visit
  if (fill === undefined) {
    exchange.takeOver?.()
    send(response as unknown as Outlet, stored, exchange.headers)
    return
  }
  const before = headersOf(exchange)
  const timer = setBackgroundTimeout(
    () => visit.failRefresh(new Error('A background refresh timed out')),
    REFRESH_TIMEOUT,
  )
  fill.onFinish = () => clearTimeout(timer)
  const refresh = (): void => {
    if (!visit.mayRefreshAfter(toFields(response.getHeaders()))) {
      fill.finish('failed')
      return
    }
    for (const name of CLIENT_CONDITIONS) delete request.headers[name]
    reopen(response, exchange.headers === undefined ? before : {})
    runHandler(visit, exchange, before, compression)
  }
  const onSent = (): void => {
    response.off('finish', onSent).off('close', onSent)
    setImmediate(refresh)
  }
  if (response.destroyed) fill.finish('failed')
  else response.on('finish', onSent).on('close', onSent)
  send(response as unknown as Outlet, stored, exchange.headers)
}
