import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { TLSSocket } from 'node:tls'
import { type Fields, framed, mediaTypeOf } from '../../headers/fields.js'
import type { RequestView } from '../../matching/view.js'

/** What a parser makes of these holds all of the body. A multipart parser, for one, puts the files elsewhere. */
const WHOLLY_PARSED = /^application\/(?:[\w.-]+\+)?json$|^application\/x-www-form-urlencoded$/

export function viewOf(request: IncomingMessage & { originalUrl?: string }, original: unknown): RequestView {
  // Under a mount point, Connect and Express shorten `url`.
  const target = request.originalUrl ?? request.url ?? '/'
  const mark = target.indexOf('?')
  const headers = request.headers as Fields
  return {
    method: request.method ?? 'GET',
    isSecure: (request.socket as Partial<TLSSocket> | undefined)?.encrypted === true,
    host: (headers[':authority'] ?? headers.host ?? '').toLowerCase(),
    path: mark < 0 ? target : target.slice(0, mark),
    query: mark < 0 ? '' : target.slice(mark + 1),
    version: request.httpVersion,
    headers,
    body: undefined,
    original,
  }
}

/** Whether an HTTP/2 request's head left room for a body, and stated no length. */
export function hasUnstatedBody(request: IncomingMessage | undefined): boolean {
  if (request?.httpVersionMajor !== 2 || request.headers['content-length'] !== undefined) return false
  return (request as unknown as Http2ServerRequest).stream?.endAfterHeaders === false
}

/** What the handler may see of the URL that the view does not show. */
export function rewriteOf(request: IncomingMessage, sent: RequestView): string {
  const { host, ':authority': authority } = sent.headers
  // HTTP/2 can name two hosts, and frameworks disagree on which one counts.
  const hasTwoHosts = authority !== undefined && host !== undefined && host !== authority
  return hasTwoHosts ? framed(host) + newTargetOf(request, sent) : newTargetOf(request, sent)
}

/** What earlier middleware has made of the path and the query, but for taking off a mount point. */
function newTargetOf(request: IncomingMessage & { originalUrl?: string }, sent: RequestView): string {
  const { url = '/', originalUrl = url } = request
  if (url === originalUrl) return ''
  const [path] = url.split('?', 1)
  const query = url.slice(path.length + 1)
  return (path === '/' || sent.path.endsWith(path) ? '' : path) + (query === sent.query ? '' : `?${query}`)
}

/** Reads the body and puts it back; or, where a parser has been first, takes what that made of it. */
export async function readBody(
  request: IncomingMessage,
  parsed: unknown,
  limit: number,
): Promise<Uint8Array | undefined> {
  const headers = request.headers as Fields
  const length = Number(headers['content-length'])
  const isChunked = headers['transfer-encoding'] !== undefined
  if (length > limit) return undefined
  if (length === 0 || (request.httpVersionMajor === 1 && !isChunked && !length)) return new Uint8Array(0)
  if (request.readableDidRead || request.readableEnded) {
    const bytes = bytesOfParsed(parsed, headers)
    return bytes !== undefined && bytes.length <= limit ? bytes : undefined
  }
  if (request.readableEncoding !== null || request.readableFlowing || (!isChunked && !length))
    return undefined
  // Listening to a stream that has ended with nothing in it would emit the `end` that the handler waits for.
  await nextTurn()
  if (request.destroyed) return undefined
  if (request.complete && request.readableLength === 0) return new Uint8Array(0)
  return peek(request, length, limit)
}

function bytesOfParsed(parsed: unknown, headers: Fields): Uint8Array | undefined {
  if (parsed instanceof Uint8Array) return parsed
  const isData = WHOLLY_PARSED.test(mediaTypeOf(headers))
  if (!isData) return typeof parsed === 'string' ? Buffer.from(parsed) : undefined
  return parsed === undefined ? undefined : Buffer.from(JSON.stringify(parsed))
}

function peek(request: IncomingMessage, length: number, limit: number): Promise<Uint8Array | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = []
    let size = 0
    const stop = (body: Uint8Array | undefined): void => {
      request.off('readable', onReadable).off('close', onClose)
      // The stream goes back to its first state a tick after the listener is gone.
      process.nextTick(resolve, body)
    }
    const onClose = (): void => stop(undefined)
    const onReadable = (): void => {
      while (request.readableLength > 0) {
        const chunk: Buffer = request.read()
        chunks.push(chunk)
        size += chunk.length
      }
      if (size <= limit && size !== length && !request.complete) return
      const body = Buffer.concat(chunks)
      if (size > 0) request.unshift(body)
      stop(size > limit ? undefined : body)
    }
    request.on('readable', onReadable).on('close', onClose)
  })
}
