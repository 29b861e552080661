import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { isThenable } from '../../../common/values.js'
import { captureContext } from '../../../common/waiting/async-context.js'
import { type Answer, isUnsafe } from '../../cache/answer.js'
import type { Fill } from '../../cache/fill.js'
import { compressionOf, compressResponse } from '../../compression/middleware.js'
import type { CompressionSettings } from '../../compression/plan.js'
import { type Lines, linesOf } from '../../headers/edits.js'
import { toFields } from '../../headers/fields.js'
import type { RequestView } from '../../matching/view.js'
import type { Route } from '../route.js'
import type { Visit } from '../visit.js'
import { Capture } from './capture.js'
import { headersOf, type NodeExchange } from './exchange.js'
import { reopen } from './reopen.js'
import { hasUnstatedBody, readBody, rewriteOf, viewOf } from './request.js'
import { applyHead, type Outlet } from './response.js'
import { send } from './send.js'
import { reopenRequest, standInSocket } from './stand-in.js'

const visits = new WeakMap<ServerResponse, Visit>()
const depths = new WeakMap<ServerResponse, number>()

export function serve(route: Route, exchange: NodeExchange): void {
  const { request, response, original } = exchange
  visits.get(response)?.standDown()
  const view = viewOf(request, original)
  const compression = route.compression ?? compressionOf.get(response)
  const depth = depths.get(response) ?? 0
  const earlier = headersOf(exchange)
  const visit = route.visit(view, {
    depth,
    rewrite: rewriteOf(request, view),
    hasUnstatedBody: hasUnstatedBody(request),
    earlier,
    compression,
    readBody: (limit) => readBody(request, original.body, limit),
  })
  const proceed = (found: Visit | undefined): void => {
    if (found?.answer === undefined || found.fill !== undefined) depths.set(response, depth + 1)
    if (found === undefined) passBy(route, view, exchange)
    else if (response.headersSent) found.abandon()
    else if (found.answer === undefined) runHandler(found, exchange, linesOf(earlier), compression)
    else {
      if (response.destroyed) found.fill?.finish('failed')
      else if (found.fill !== undefined) refreshOnceSent(found, found.fill, exchange, compression)
      answer(found, found.answer, exchange, earlier)
    }
  }
  if (visit instanceof Promise) {
    visit.then(proceed).catch((error) => {
      route.cache.report(error, 'loader')
      response.destroy()
    })
  } else proceed(visit)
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
  exchange: NodeExchange,
  before: Lines,
  compression: CompressionSettings | undefined,
): void {
  const { request, response, next } = exchange
  const capture = new Capture(exchange, visit, before)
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

/** Never throws. A response that Node refuses, as HTTP/2 does some that HTTP/1 took, is left to the handler. */
function answer(visit: Visit, stored: Answer, exchange: NodeExchange, earlier: OutgoingHttpHeaders): void {
  const { response, framework } = exchange
  try {
    if (framework !== undefined) framework.send(visit, stored)
    else send(response, response as unknown as Outlet, stored, visit.stored?.replay)
  } catch (error) {
    visit.fill?.finish('failed')
    visit.route.cache.report(error, 'store')
    if (response.headersSent) {
      response.destroy()
      return
    }
    for (const name of response.getHeaderNames()) response.removeHeader(name)
    applyHead(response, 200, response.req?.httpVersionMajor === 2 ? undefined : '', earlier)
    exchange.next()
  }
}

function refreshOnceSent(
  visit: Visit,
  fill: Fill,
  exchange: NodeExchange,
  compression: CompressionSettings | undefined,
): void {
  const { request, response, framework } = exchange
  const before = linesOf(headersOf(exchange))
  const onResponse = linesOf(response.getHeaders())
  const socket = standInSocket(request.socket)
  // The response's events come in the context of its connection, or of another request on it.
  const context = captureContext()
  visit.limitRefresh(() => socket.destroy())
  const refresh = (): void => {
    if (!visit.mayRefreshAfter(toFields(headersOf(exchange)))) fill.finish('failed')
    if (fill.isFinished) return
    reopenRequest(request, socket)
    reopen(response, socket)
    framework?.restore(before)
    applyHead(response, 200, undefined, onResponse)
    runHandler(visit, exchange, before, compression)
  }
  const onSent = (): void => {
    response.off('finish', onSent).off('close', onSent)
    context.runInAsyncScope(() => setImmediate(refresh))
  }
  response.on('finish', onSent).on('close', onSent)
}
