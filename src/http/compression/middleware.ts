import type { IncomingMessage, ServerResponse } from 'node:http'
import { type Fields, toFields } from '../headers/fields.js'
import {
  applyHead,
  bytesOf,
  type Callback,
  callbackAmong,
  changeHeaders,
  intercept,
  type Middleware,
  type Outlet,
  override,
  stateLength,
} from '../server/node/response.js'
import { type Encoder, flusherOf, flushModeOf } from './encoders.js'
import {
  type CompressionSettings,
  checkCompression,
  type HttpCompressionOptions,
  needsSize,
  planCompression,
} from './plan.js'

/** Tells a cache that is mounted later to compress before it stores, so that hits need no compressing. */
export const compressionOf = new WeakMap<ServerResponse, CompressionSettings>()

/**
 * Makes a middleware that compresses responses, for node:http, Connect and Express. It gives the response a
 * `flush()` that sends what has been written so far.
 *
 * @example
 * app.use(compressionMiddleware({ threshold: '1 KiB' }))
 */
export function compressionMiddleware(options: HttpCompressionOptions = {}): Middleware {
  const settings = checkCompression(options)
  return (request, response, next) => {
    compressionOf.set(response, settings)
    compressResponse(request, response, settings)
    next()
  }
}

export function compressResponse(
  request: IncomingMessage,
  response: ServerResponse,
  settings: CompressionSettings,
): void {
  if (!response.headersSent) new Compressor(request, response, settings).attach()
}

/** Holds the head back, for one turn of the event loop at most, until it knows whether the body is large enough. */
class Compressor implements Outlet {
  private inner!: Outlet
  private state: 'new' | 'holding' | 'started' = 'new'
  private held: { bytes: Uint8Array; callback: Callback | undefined }[] = []
  private heldSize = 0
  /** Node fills in an empty reason phrase unless it is given again. */
  private hasNoReason = false
  private encoder: Encoder | undefined = undefined
  private flushMode = 0
  private flushSoon: (() => void) | undefined = undefined

  constructor(
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly settings: CompressionSettings,
  ) {}

  attach(): void {
    const { response } = this
    this.inner = intercept(response, this)
    const flushHeaders = response.flushHeaders.bind(response)
    const start = (): void => {
      if (this.state === 'new') response.writeHead(response.statusCode)
      this.start()
    }
    override(response, {
      flushHeaders() {
        start()
        flushHeaders()
      },
      flush: () => {
        start()
        if (this.encoder?.writable) this.encoder.flush(this.flushMode)
      },
    })
  }

  writeHead(status: number, reason: unknown, headers: unknown): unknown {
    const { response } = this
    if (this.state === 'started') return this.inner.writeHead(status, reason, headers)
    applyHead(response, status, reason, headers)
    this.state = 'holding'
    this.hasNoReason = reason === ''
    if (needsSize(status, toFields(response.getHeaders()))) override(response, { headersSent: true })
    else this.start()
    return response
  }

  write(chunk: unknown, encoding: unknown, callback: unknown): boolean {
    if (this.state === 'new') this.response.writeHead(this.response.statusCode)
    if (this.state === 'holding') {
      const bytes = bytesOf(chunk, encoding)
      if (bytes !== undefined && this.heldSize + bytes.length < this.settings.threshold) {
        if (this.held.length === 0) setImmediate(() => this.start())
        this.held.push({ bytes, callback: callbackAmong(encoding, callback) })
        this.heldSize += bytes.length
        return true
      }
      this.start()
    }
    if (this.encoder === undefined) return this.inner.write(chunk, encoding, callback)
    this.flushSoon?.()
    if (this.encoder.writable)
      return this.encoder.write(bytesOf(chunk, encoding) ?? chunk, callbackAmong(encoding, callback))
    const error = new Error('The response has ended or its client has left')
    process.nextTick(() => callbackAmong(encoding, callback)?.(error))
    return false
  }

  end(chunk: unknown, encoding: unknown, callback: unknown): unknown {
    const { response } = this
    if (this.state === 'new') response.writeHead(response.statusCode)
    if (this.state === 'holding') {
      const size = this.heldSize + (bytesOf(chunk, encoding)?.length ?? 0)
      this.start(this.request.method === 'HEAD' && size === 0 ? undefined : size)
    }
    if (this.encoder === undefined) return this.inner.end(chunk, encoding, callback)
    const done = callbackAmong(chunk, encoding, callback)
    if (done !== undefined) response.once('finish', done)
    if (this.encoder.writable) this.encoder.end(bytesOf(chunk, encoding))
    override(response, { writableEnded: true })
    return response
  }

  private start(size?: number): void {
    if (this.state === 'started') return
    this.state = 'started'
    const { request, response } = this
    const asked = { method: request.method, headers: request.headers as Fields }
    const plan = planCompression(
      this.settings,
      asked,
      response.statusCode,
      toFields(response.getHeaders()),
      size,
    )
    // The wrappers further in have yet to see the head.
    if (Object.hasOwn(response, 'headersSent')) override(response, { headersSent: false })
    changeHeaders(response, plan.changes)
    if (plan.encoding === undefined && size !== undefined) stateLength(response, size)
    if (this.hasNoReason) this.inner.writeHead(response.statusCode, '')
    else this.inner.writeHead(response.statusCode)
    if (Object.hasOwn(response, 'headersSent')) override(response, { headersSent: true })
    if (plan.encoding !== undefined && plan.createEncoder !== undefined) {
      this.flushMode = flushModeOf(plan.encoding)
      const encoder = plan.createEncoder()
      this.flushSoon = flusherOf(encoder, plan.encoding)
      this.connect(encoder)
    }
    for (const { bytes, callback } of this.held.splice(0)) this.write(bytes, callback, undefined)
  }

  /** The socket's `drain` goes to the encoder, and the encoder's to the handler. */
  private connect(encoder: Encoder): void {
    const { response, inner } = this
    const emit = response.emit.bind(response)
    this.encoder = encoder
    response.emit = (event: string | symbol, ...values: unknown[]): boolean => {
      if (event !== 'drain') return emit(event, ...values)
      encoder.resume()
      return true
    }
    Object.defineProperty(response, 'writableNeedDrain', {
      get: () => encoder.writableNeedDrain,
      configurable: true,
    })
    encoder.on('data', (bytes) => inner.write(bytes) || encoder.pause())
    encoder.on('drain', () => emit('drain'))
    encoder.on('end', () => inner.end())
    encoder.on('error', (error) => response.destroy(error))
    if (response.destroyed) encoder.destroy()
    else response.once('close', () => encoder.destroy())
  }
}
