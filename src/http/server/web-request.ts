import type { IncomingMessage } from 'node:http'
import { CLIENT_CONDITIONS } from '../headers/conditions.js'
import { toFields } from '../headers/fields.js'
import type { RequestView } from '../matching/view.js'
import { joinChunks } from '../storage/record.js'
import { hasUnstatedBody } from './node/request.js'

export function viewOf(request: Request): RequestView {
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

export async function readBody(
  request: Request,
  limit: number,
  incoming: IncomingMessage | undefined,
): Promise<Uint8Array | undefined> {
  const { headers } = request
  const isSent =
    headers.has('transfer-encoding') || Number(headers.get('content-length')) > 0 || hasUnstatedBody(incoming)
  // A `Request` cannot hold the body of a GET, which the handler may still reach through the server's own objects.
  if (isSent && request.body === null) return undefined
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

/** Runs `action` on the request less some headers. It is the same object, unless its headers cannot be changed. */
export async function withoutHeaders<T>(
  request: Request,
  names: readonly string[],
  action: (request: Request) => Promise<T>,
): Promise<T> {
  const values = names.map((name) => request.headers.get(name) as string)
  try {
    for (const name of names) request.headers.delete(name)
  } catch {
    return action(copyOf(request, names, request.signal))
  }
  try {
    return await action(request)
  } finally {
    for (const [at, name] of names.entries()) request.headers.set(name, values[at])
  }
}

/** A request of the refresh's own, which asks for a whole response and does not end with its client's. */
export function requestForRefresh(request: Request, signal: AbortSignal): Request {
  return copyOf(request, CLIENT_CONDITIONS, signal)
}

/** Keeps the class, such as Next's, and what middleware has put on the request. There is no body to keep. */
function copyOf(request: Request, without: readonly string[], signal: AbortSignal): Request {
  const headers = new Headers(request.headers)
  for (const name of without) headers.delete(name)
  const init = { method: request.method, headers, signal }
  const isSubclass =
    request.constructor.prototype instanceof Request &&
    Object.getPrototypeOf(request) === request.constructor.prototype
  const copy = new ((isSubclass ? request.constructor : Request) as typeof Request)(request.url, init)
  return Object.assign(copy, Object.fromEntries(Object.entries(request).filter(([name]) => !(name in copy))))
}
