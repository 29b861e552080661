import { type ServerResponse, STATUS_CODES } from 'node:http'
import { BODY_HEADERS } from '../../cache/answer.js'
import { type Edits, editsBetween, type Lines, linesOf } from '../../headers/edits.js'
import { type Fields, isAscii, toFields } from '../../headers/fields.js'
import { andThen, type Eventually } from '../../storage/shelf.js'
import type { Visit, Written } from '../visit.js'
import type { NodeExchange } from './exchange.js'
import {
  applyHead,
  bytesOf,
  callbackAmong,
  intercept,
  type Outlet,
  override,
  stateLength,
} from './response.js'
import { send } from './send.js'

/** The rules and the predicates read these, whoever set them. */
const DESCRIBING =
  /^(?:content-|etag$|last-modified$|expires$|vary$|set-cookie$|location$|cache-tag$|pragma$)|cache-control$/
/** Middleware mounted before the cache, such as a session's, may add these as the head leaves. */
const DECISIVE = ['set-cookie', 'cache-control', 'vary']

interface WrittenHead {
  readonly status: number
  readonly statusText: string
  readonly hasNoReason: boolean
  readonly headers: Fields
  /** Absent if the response is not being recorded. */
  readonly edits: Edits | undefined
}

/** Records what a handler writes, as it goes to the client. */
export class Capture implements Outlet {
  private inner!: Outlet
  private head: WrittenHead | undefined = undefined
  /** Whether the first chunk was text. Node writes the head in the same encoding. */
  private beganWithText: boolean | undefined = undefined
  private readonly response: ServerResponse
  /** Whether a stale response has gone out in place of the handler's. */
  private isReplaced = false
  private isEnded = false
  private withheld: Fields = {}

  constructor(
    private readonly exchange: NodeExchange,
    private readonly visit: Visit,
    private readonly before: Lines,
  ) {
    this.response = exchange.response
  }

  attach(): void {
    const { exchange, response, visit } = this
    this.inner = intercept(response, this)
    exchange.framework?.watch(visit, this.before)
    if (visit.answer === undefined) for (const name of visit.withholdValidators()) this.withhold(name)
    const { addTrailers } = response
    override(response, {
      addTrailers(...values: Parameters<typeof addTrailers>) {
        visit.fill?.finish('obsolete')
        addTrailers.apply(response, values)
      },
    })
    const onClose = (): void => {
      this.giveBack()
      if (this.isEnded) return
      if (visit.answer !== undefined) visit.failRefresh(new Error('A background refresh broke off'))
      visit.abandon()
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
    this.giveBack()
    if (this.replace(status)) return response
    // HTTP/2 has no status message, and warns when it is read.
    const message = response.req?.httpVersionMajor === 2 ? '' : response.statusMessage
    const statusText = !message || message === STATUS_CODES[status] ? '' : message
    const headers = this.ownHeaders()
    visit.begin(status, headers)
    const isRecorded = visit.fill?.isFinished === false
    const edits = isRecorded ? editsBetween(this.before, linesOf(response.getHeaders())) : undefined
    this.head = { status, statusText, hasNoReason: reason === '', headers, edits }
    const { statusHeader } = visit.route.cache
    if (statusHeader !== undefined && !visit.hasStoodDown && !visit.hasFallenBack)
      response.setHeader(statusHeader, 'MISS')
    if (!visit.isKnownToClient(status, headers)) {
      return reason === '' ? this.inner.writeHead(status, '') : this.inner.writeHead(status)
    }
    // Node drops the body of a 304, while the recording goes on.
    for (const name of BODY_HEADERS) response.removeHeader(name)
    return response.req?.httpVersionMajor === 2
      ? this.inner.writeHead(304)
      : this.inner.writeHead(304, STATUS_CODES[304])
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
    const { head } = this
    const late = toFields(
      DECISIVE.flatMap((name) =>
        response.hasHeader(name) ? [[name, String(response.getHeader(name))]] : [],
      ),
    )
    this.visit.complete(head.status, head.statusText, { ...head.headers, ...late }, (body) =>
      this.describe(head, body),
    )
    return result
  }

  private describe(
    { status, statusText, hasNoReason, headers, edits }: WrittenHead,
    body: Uint8Array,
  ): Eventually<Written> {
    const isUnchunked = headers['content-length'] !== undefined
    const isHeadUtf8 = this.beganWithText && isUnchunked && !isAscii(statusText, ...Object.values(headers))
    return andThen(
      this.exchange.framework?.sourceOf(status, body, headers['content-encoding']),
      (watched) => ({
        replay: {
          edits: edits as Edits,
          hasNoReason: hasNoReason || undefined,
          isHeadUtf8: isHeadUtf8 || undefined,
          source: watched?.source,
        },
        payload: watched?.payload,
      }),
    )
  }

  private withhold(name: string): void {
    this.withheld[name] = this.visit.headers[name]
    delete this.exchange.request.headers[name]
  }

  /** Loggers and earlier middleware see the request as it came. */
  private giveBack(): void {
    Object.assign(this.exchange.request.headers, this.withheld)
  }

  private record(chunk: unknown, encoding: unknown): void {
    const { fill } = this.visit
    this.beganWithText ??= typeof chunk === 'string' && (typeof encoding !== 'string' || encoding === 'utf8')
    const bytes = fill?.isFinished === false && !this.isEnded ? bytesOf(chunk, encoding) : undefined
    if (bytes !== undefined) fill?.record(bytes)
  }

  private ownHeaders(): Fields {
    const before = toFields(this.before)
    const all = Object.entries(toFields(this.response.getHeaders()))
    return Object.fromEntries(all.filter(([name, value]) => value !== before[name] || DESCRIBING.test(name)))
  }

  private replace(status: number): boolean {
    // What a framework's hooks made for another request may go out only through those hooks.
    const answer = this.visit.fallbackFor(status, this.visit.stored?.replay?.source === undefined)
    if (answer === undefined) return false
    const { response } = this
    // A framework's hooks have run by now, and their cookies are this request's.
    const cookies = this.exchange.framework && response.getHeader('set-cookie')
    for (const name of response.getHeaderNames()) response.removeHeader(name)
    this.isReplaced = true
    const earlier =
      cookies === undefined ? this.before : { ...this.before, 'set-cookie': cookies as string[] }
    if (response.req?.httpVersionMajor !== 2) response.statusMessage = ''
    send(response, this.inner, answer, this.visit.stored?.replay, earlier)
    return true
  }

  private swallow(...values: unknown[]): true {
    const callback = callbackAmong(...values)
    if (callback !== undefined) process.nextTick(callback)
    return true
  }
}
