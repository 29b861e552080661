import { IncomingMessage, ServerResponse } from 'node:http'
import { Socket } from 'node:net'
import { Readable, Stream } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { CLIENT_CONDITIONS } from '../../headers/conditions.js'
import { type Callback, override } from './response.js'

// A background refresh outlives its client's request, whose connection by then carries other requests.

const SOCKET_FACTS = [
  ...['remoteAddress', 'remotePort', 'remoteFamily', 'localAddress', 'localPort', 'localFamily'],
  ...['encrypted', 'authorized', 'authorizationError', 'alpnProtocol', 'servername'],
]
const SOCKET_QUESTIONS = [
  'address',
  'getPeerCertificate',
  'getPeerX509Certificate',
  'getCipher',
  'getProtocol',
]

/** A socket that tells what the real one does about its peer, and is connected to nothing. */
export function standInSocket(real: Socket | TLSSocket | undefined): Socket {
  const socket = new Socket().on('error', () => {})
  const known = (real ?? {}) as unknown as Record<string, unknown>
  for (const name of SOCKET_FACTS) override(socket, { [name]: known[name] })
  for (const name of SOCKET_QUESTIONS) {
    const answer = typeof known[name] === 'function' ? known[name]() : undefined
    if (name in known) override(socket, { [name]: () => answer })
  }
  override(socket, {
    _read() {},
    _write: (_chunk: unknown, _encoding: unknown, done: Callback) => done(),
    _writev: (_chunks: unknown, done: Callback) => done(),
    _final: (done: Callback) => done(),
  })
  return socket.on('finish', () => socket.destroy())
}

/** Makes a request without a body, which has been answered, a new stream on `socket` that asks for a whole response. */
export function reopenRequest(request: IncomingMessage, socket: Socket): void {
  for (const name of CLIENT_CONDITIONS) delete request.headers[name]
  const rawHeaders = request.rawHeaders?.filter(
    (_, at, all) => !CLIENT_CONDITIONS.includes(all[at - (at % 2)].toLowerCase()),
  )
  // An HTTP/2 request closes with its response, not when it has been read.
  const fresh = new Readable({ autoDestroy: request.httpVersionMajor !== 2 })
  override(request.removeAllListeners(), {
    ...{ socket, connection: socket, client: socket, rawHeaders, aborted: false, complete: true },
    ...(request.httpVersionMajor === 2 && { stream: socket }),
    _readableState: (fresh as unknown as { _readableState: unknown })._readableState,
    _read: () => request.push(null),
    _destroy(error: Error | null, done: Callback) {
      if (!request.readableEnded) socket.destroy()
      done(request.listenerCount('error') > 0 ? error : null)
    },
  })
  // As Node does, once the response is over.
  socket.once('close', () => {
    if (request.readableEnded) request.destroy()
    else request.once('end', () => request.destroy()).resume()
  })
}

/** Node's own objects, which @hono/node-server gives to a fetch handler after the request. */
export interface NodeBindings {
  readonly incoming: IncomingMessage
  readonly outgoing: ServerResponse
}

export function bindingsOf(value: unknown): NodeBindings | undefined {
  const { incoming, outgoing } = (value ?? {}) as Partial<NodeBindings>
  return incoming instanceof Stream && outgoing instanceof Stream ? (value as NodeBindings) : undefined
}

/** The same bindings, with a request and a response that lead nowhere. */
export function standInBindings(bindings: NodeBindings): NodeBindings {
  const real = bindings.incoming
  const socket = standInSocket(real.socket)
  const incoming = new IncomingMessage(socket)
  const marks = Object.entries(real).filter(([name, value]) => !(name in incoming || value instanceof Stream))
  const { method, url, rawHeaders, httpVersion, httpVersionMajor, httpVersionMinor } = real
  Object.assign(incoming, Object.fromEntries(marks), {
    method,
    url,
    rawHeaders,
    headers: { ...real.headers },
  })
  Object.assign(incoming, { httpVersion, httpVersionMajor, httpVersionMinor })
  reopenRequest(incoming, socket)
  const outgoing = new ServerResponse(incoming)
  outgoing.assignSocket(socket)
  return { ...bindings, incoming, outgoing }
}
