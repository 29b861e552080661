import { allowsRange, isNotModified, parseRange } from '../headers/conditions.js'
import { copyOf, type Fields, without } from '../headers/fields.js'
import { type Part, parseContentRange, rangeWithin } from '../headers/parts.js'
import type { StoredResponse } from '../storage/shelf.js'

export type CacheStatus = 'HIT' | 'MISS' | 'STALE'

/** A response made from a stored one, for one request. Its headers are its own to change. */
export interface Answer {
  readonly status: number
  readonly statusText: string
  readonly headers: Fields
  readonly body: Uint8Array | undefined
}

/** They describe a body, which a 304 has not. */
export const BODY_HEADERS = [
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-range',
]

export function hasNoBody(status: number): boolean {
  return status < 200 || status === 204 || status === 205 || status === 304
}

export function isRetrieval(method: string): boolean {
  return method === 'GET' || method === 'HEAD'
}

/** Whether a request with this method may change what its URL gives. */
export function isUnsafe(method: string): boolean {
  return !isRetrieval(method) && method !== 'OPTIONS' && method !== 'TRACE' && method !== 'QUERY'
}

/** The whole response, a 304 or a range, as the request asks. `sent` are the headers of the whole. */
export function answerFrom(
  stored: StoredResponse,
  method: string,
  request: Fields,
  now: number,
  sent = stored.reuse.saved.headers,
): Answer {
  const { reuse, body, statusText } = stored
  const { status, headers: known } = reuse.saved
  const headers = copyOf(sent)
  headers.age = reuse.ageHeader(now)
  if (status < 300 && isRetrieval(method) && isNotModified(request, known, now)) {
    return {
      status: 304,
      statusText: 'Not Modified',
      headers: without(headers, BODY_HEADERS),
      body: undefined,
    }
  }
  const range = request.range !== undefined && method === 'GET' ? rangeOf(stored, request, now) : undefined
  if (range === undefined) {
    return { status, statusText, headers, body: method === 'HEAD' || hasNoBody(status) ? undefined : body }
  }
  if (range === 'unsatisfiable') {
    const refusal = { 'content-range': `bytes */${body.length}`, 'content-length': '0' }
    return { status: 416, statusText: 'Range Not Satisfiable', headers: refusal, body: undefined }
  }
  const start = status === 206 ? (parseContentRange(known['content-range'])?.first ?? 0) : 0
  const part = body.subarray(range.first - start, range.last + 1 - start)
  headers['content-range'] = `bytes ${range.first}-${range.last}/${range.total}`
  headers['content-length'] = String(part.length)
  return { status: 206, statusText: 'Partial Content', headers, body: part }
}

/** Gives `undefined` where all that is stored is to be sent. */
function rangeOf(
  { reuse, body }: StoredResponse,
  request: Fields,
  now: number,
): Part | 'unsatisfiable' | undefined {
  const { status, headers } = reuse.saved
  const asked = request.range as string
  if (status === 206) return rangeWithin(asked, headers)
  // Fetch decodes bodies, so the offsets in an encoded one are not those of the stored bytes.
  if (status !== 200 || headers['content-encoding'] || headers['accept-ranges'] === 'none') return undefined
  const range = allowsRange(request, headers, now) ? parseRange(asked, body.length) : undefined
  return typeof range === 'object' ? { ...range, total: body.length } : range
}
