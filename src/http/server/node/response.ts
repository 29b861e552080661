import type { IncomingMessage, OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { isUint8Array } from 'node:util/types'
import type { Fields } from '../../headers/fields.js'

/** A middleware for node:http, Connect and Express. */
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: () => unknown) => void

export type Callback = (error?: Error | null) => void

/** The methods through which a response leaves, with their overloads flattened. */
export interface Outlet {
  writeHead(status: number, reason?: unknown, headers?: unknown): unknown
  write(chunk: unknown, encoding?: unknown, callback?: unknown): boolean
  end(chunk?: unknown, encoding?: unknown, callback?: unknown): unknown
}

/** Puts `outlet` in the way of all that is written to a response, and gives the methods that it replaces. */
export function intercept(response: ServerResponse, outlet: Outlet): Outlet {
  const target = response as unknown as Outlet
  const end = target.end.bind(response)
  let isEnding = false
  const inner = {
    writeHead: target.writeHead.bind(response),
    write: target.write.bind(response),
    end(chunk?: unknown, encoding?: unknown, callback?: unknown): unknown {
      isEnding = true
      try {
        return end(chunk, encoding, callback)
      } finally {
        isEnding = false
      }
    },
  }
  target.writeHead = outlet.writeHead.bind(outlet)
  // HTTP/2's `end` gives its chunk to `write`, and the outlet has seen that chunk already.
  target.write = (chunk, encoding, callback) => (isEnding ? inner : outlet).write(chunk, encoding, callback)
  target.end = outlet.end.bind(outlet)
  return inner
}

/** Moves the arguments of `writeHead` onto the response, where they can be read and changed. */
export function applyHead(response: ServerResponse, status: number, reason: unknown, headers: unknown): void {
  response.statusCode = status
  if (typeof reason === 'string') response.statusMessage = reason
  const given = typeof reason === 'string' ? headers : (headers ?? reason)
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries((given ?? {}) as OutgoingHttpHeaders)) {
      response.setHeader(name, value as OutgoingHttpHeader)
    }
    return
  }
  const flat = Array.isArray(given[0]) ? given.flat() : given
  for (let at = 0; at < flat.length; at += 2) response.removeHeader(flat[at])
  for (let at = 0; at < flat.length; at += 2) response.appendHeader(flat[at], flat[at + 1])
}

export function changeHeaders(response: ServerResponse, changes: Fields): void {
  for (const [name, value] of Object.entries(changes)) {
    if (value !== undefined) response.setHeader(name, value)
    else if (response.hasHeader(name)) response.removeHeader(name)
  }
}

/** The bytes that `write` or `end` was given, or `undefined` if that is no chunk. */
export function bytesOf(chunk: unknown, encoding: unknown): Uint8Array | undefined {
  if (typeof chunk === 'string')
    return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8')
  return isUint8Array(chunk) ? chunk : undefined
}

export function callbackAmong(...values: unknown[]): Callback | undefined {
  return values.find((value) => typeof value === 'function') as Callback | undefined
}

/** Adds the Content-Length that Node would, had the head not been written before `end`. */
export function stateLength(response: ServerResponse, length: number): void {
  const isFramed = ['content-length', 'transfer-encoding', 'trailer'].some((name) => response.hasHeader(name))
  const hasBody =
    response.statusCode !== 204 && response.statusCode !== 304 && response.req?.method !== 'HEAD'
  if (hasBody && !isFramed) response.setHeader('content-length', length)
}

/** Gives one object its own value for a property that its class computes or holds. */
export function override(target: object, values: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(values)) {
    Object.defineProperty(target, name, { value, configurable: true, writable: true })
  }
}
