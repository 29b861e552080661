import { type OutgoingHttpHeaders, type ServerResponse, STATUS_CODES } from 'node:http'
import { type Answer, BODY_HEADERS } from '../../cache/answer.js'
import { type Fields, toFields } from '../../headers/fields.js'
import type { Visit } from '../visit.js'
import { applyHead, bytesOf, callbackAmong, intercept, type Outlet, stateLength } from './response.js'

/** These belong to the response, whoever set them. Any other header that was there before the cache is this request's. */
const DESCRIBING =
  /^(?:content-|etag$|last-modified$|expires$|vary$|set-cookie$|location$|cache-tag$|pragma$)|cache-control$/
/** Middleware mounted before the cache, such as a session's, may add these as the head leaves. */
const DECISIVE = ['set-cookie', 'cache-control', 'vary']

/** `before` holds headers that a framework has set for this request and keeps apart from the response. */
export function send(
  outlet: Outlet,
  { status, statusText, headers, body }: Answer,
  before?: OutgoingHttpHeaders,
): void {
  const all = before === undefined ? headers : { ...before, ...headers }
  if (statusText === '') outlet.writeHead(status, all)
  else outlet.writeHead(status, statusText, all)
  outlet.end(body)
}

/** Records what a handler writes, as it goes to the client. */
export class Capture implements Outlet {
  private inner!: Outlet
  private head: { status: number; statusText: string; headers: Fields } | undefined = undefined
  /** Whether a stale response has gone out in place of the handler's. */
  private isReplaced = false
  private isEnded = false

  constructor(
    private readonly response: ServerResponse,
    private readonly visit: Visit,
    private readonly before: OutgoingHttpHeaders,
  ) {}

  attach(): void {
    const { response } = this
    this.inner = intercept(response, this)
    const onClose = (): void => {
      if (!this.isEnded) this.visit.abandon()
    }
    if (response.destroyed) onClose()
    else response.once('close', onClose)
  }

  /** Takes the error of a handler that threw, and tells whether a stale response went out for it. */
  recover(): boolean {
    if (this.head === undefined && !this.isReplaced && this.replace(500)) return true
    if (!this.isEnded) this.visit.fill?.finish('failed')
    return false
  }

  writeHead(status: number, reason: unknown, given: unknown): unknown {
    const { response, visit } = this
    if (this.isReplaced) return response
    if (this.head !== undefined) return this.inner.writeHead(status, reason, given)
    applyHead(response, status, reason, given)
    if (this.replace(status)) return response
    // HTTP/2 has no status message, and warns when it is read.
    const message = response.req?.httpVersionMajor === 2 ? '' : response.statusMessage
    const statusText = !message || message === STATUS_CODES[status] ? '' : message
    const headers = this.ownHeaders()
    this.head = { status, statusText, headers }
    visit.begin(status, headers)
    const { statusHeader } = visit.route.cache
    if (statusHeader !== undefined && !visit.hasStoodDown) response.setHeader(statusHeader, 'MISS')
    if (!visit.isKnownToClient(status, headers)) return this.inner.writeHead(status)
    // Node drops the body of a 304, while the recording goes on.
    for (const name of BODY_HEADERS) response.removeHeader(name)
    return this.inner.writeHead(304, STATUS_CODES[304])
  }

  write(chunk: unknown, encoding: unknown, callback: unknown): boolean {
    if (this.head === undefined && !this.isReplaced) this.response.writeHead(this.response.statusCode)
    if (this.isReplaced) return this.swallow(encoding, callback)
    this.record(chunk, encoding)
    return this.inner.write(chunk, encoding, callback)
  }

  end(chunk: unknown, encoding: unknown, callback: unknown): unknown {
    const { response } = this
    if (this.head === undefined && !this.isReplaced && !response.headersSent) {
      stateLength(response, bytesOf(chunk, encoding)?.length ?? 0)
    }
    if (this.head === undefined && !this.isReplaced) response.writeHead(response.statusCode)
    if (this.isReplaced) {
      this.swallow(chunk, encoding, callback)
      return response
    }
    this.record(chunk, encoding)
    // A handler can hear that its client left before the response does. A refresh has no client.
    const hasLeft = this.visit.answer === undefined && (response.req?.aborted || response.socket?.destroyed)
    const wasCutOff = response.destroyed || hasLeft
    const result = this.inner.end(chunk, encoding, callback)
    if (this.isEnded || this.head === undefined) return result
    this.isEnded = true
    if (wasCutOff) this.visit.fill?.finish('failed')
    const { status, statusText, headers } = this.head
    const late = toFields(
      DECISIVE.flatMap((name) =>
        response.hasHeader(name) ? [[name, String(response.getHeader(name))]] : [],
      ),
    )
    this.visit.complete(status, statusText, { ...headers, ...late })
    return result
  }

  private record(chunk: unknown, encoding: unknown): void {
    const { fill } = this.visit
    const bytes = fill?.isFinished === false && !this.isEnded ? bytesOf(chunk, encoding) : undefined
    if (bytes !== undefined) fill?.record(bytes)
  }

  private ownHeaders(): Fields {
    const before = toFields(this.before)
    const all = Object.entries(toFields(this.response.getHeaders()))
    return Object.fromEntries(all.filter(([name, value]) => value !== before[name] || DESCRIBING.test(name)))
  }

  private replace(status: number): boolean {
    const answer = this.visit.fallbackFor(status)
    if (answer === undefined) return false
    const { response } = this
    for (const name of response.getHeaderNames()) response.removeHeader(name)
    this.isReplaced = true
    send(
      this.inner,
      { ...answer, statusText: answer.statusText || (STATUS_CODES[answer.status] ?? '') },
      this.before,
    )
    return true
  }

  private swallow(...values: unknown[]): true {
    const callback = callbackAmong(...values)
    if (callback !== undefined) process.nextTick(callback)
    return true
  }
}
