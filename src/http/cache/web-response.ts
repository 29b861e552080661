import { ALREADY_SENT, type Fields } from '../headers/fields.js'

export type Body = ConstructorParameters<typeof Response>[0]

const REASON_PHRASE = /^[\t -~\x80-\xff]*$/

/** The undici of Node 20 takes a chunked body for whole if it breaks off under `Connection: close`. 7.30 does not. */
const [MAJOR, MINOR] = (process.versions.undici ?? '').split('.').map(Number)
const NOTICES_CUT_CHUNKS = MAJOR > 7 || (MAJOR === 7 && MINOR >= 30)
/** Before undici 8, Node's fetch speaks HTTP/1 unless a dispatcher says otherwise, and a response does not tell. */
const SPEAKS_HTTP_1 = MAJOR > 0 && MAJOR < 8

const sources = new WeakMap<object, Response>()

/** The class of fetch's responses. Servers such as @hono/node-server put a subclass in the global's place. */
export function fetchResponseClass(): typeof Response {
  let base = Response
  while (Object.getPrototypeOf(base).prototype?.clone !== undefined) base = Object.getPrototypeOf(base)
  return base
}

/** Makes a response with any reason phrase. Fetch gives some that the constructor refuses. */
export function newResponse(body: Body, init: ResponseInit, Class = Response): Response {
  const { statusText = '' } = init
  if (REASON_PHRASE.test(statusText)) return new Class(body, init)
  return Object.defineProperty(new Class(body, { ...init, statusText: '' }), 'statusText', {
    value: statusText,
  })
}

/** Node cancels a fetched body once its response is collected, so a body that is passed on keeps that response. */
export function keepingAlive(response: Response, source: Response | undefined): Response {
  if (source?.body) sources.set(source.body, source)
  return response
}

/** Whether a handler's response must be passed on as the very object: an upgrade, an error, or a marker. */
export function isOpaque(response: Response): boolean {
  return !(response?.status >= 200 && response.status <= 599) || response.headers.has(ALREADY_SENT)
}

/** Whether a body from the network would seem to end well even if its connection broke. */
export function hidesCuts(response: Response, headers: Fields): boolean {
  if (headers['content-length'] !== undefined || response.body === null || response.url === '') return false
  const isNodes = response instanceof fetchResponseClass()
  if (/chunked$/i.test(headers['transfer-encoding'] ?? '')) {
    const closes = /\bclose\b/i.test(`${headers.connection} ${headers['proxy-connection']}`)
    return closes && !(NOTICES_CUT_CHUNKS && isNodes)
  }
  // With no framing, HTTP/1 ends a body by closing. HTTP/2 needs none; it has TLS, and no Connection header.
  return headers.connection !== undefined || response.url.startsWith('http:') || (SPEAKS_HTTP_1 && isNodes)
}
