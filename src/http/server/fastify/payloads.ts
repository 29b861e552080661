import { Readable } from 'node:stream'
import type { Source } from '../../storage/shelf.js'
import { bytesOf } from '../node/response.js'

// The kinds of payload that Fastify gives to onSend hooks, told apart as Fastify does.

type Shape = Pick<Source, 'kind' | 'init'>

interface Tapped extends Shape {
  readonly payload: unknown
  /** Whether it has been read to its end. */
  isWhole(): boolean
}

/**
 * Gives `record` a payload's bytes as they are read, or `undefined` for an object that a hook is to serialize.
 * Gives the payload to pass on.
 */
export function tap(payload: unknown, record: (bytes: Uint8Array | undefined) => void): Tapped {
  let hasEnded = false
  const end = (): void => {
    hasEnded = true
  }
  const isWhole = (): boolean => hasEnded
  const note = (chunk: unknown): void => record(bytesOf(chunk, undefined))
  const through = (stream: ReadableStream): ReadableStream =>
    stream.pipeThrough(
      new TransformStream({
        transform(chunk, controller) {
          note(chunk)
          controller.enqueue(chunk)
        },
        flush: end,
      }),
    )
  if (payload === undefined || payload === null)
    return { kind: payload === null ? 'null' : 'undefined', payload, isWhole: () => true }
  if (typeof (payload as Readable).pipe === 'function') {
    // Unlike `on`, this does not start the flow.
    const stream = (payload as Readable).prependListener('data', note).prependListener('end', end)
    return { kind: 'stream', payload: stream, isWhole }
  }
  if (typeof (payload as ReadableStream).getReader === 'function') {
    return { kind: 'web stream', payload: through(payload as ReadableStream), isWhole }
  }
  if (Object.prototype.toString.call(payload) === '[object Response]') {
    const { status, headers, body } = payload as Response
    const init = { status, headers: [...headers] }
    if (body === null) end()
    return { kind: 'response', init, payload: new Response(body && through(body), init), isWhole }
  }
  note(payload)
  return { kind: typeof payload === 'string' ? 'string' : 'buffer', payload, isWhole: () => true }
}

/** Frees what is behind a payload that will not be sent. */
export function release(payload: unknown): void {
  if (payload instanceof Readable) payload.destroy()
  const stream = (payload as Partial<Response> | undefined)?.body ?? payload
  if (stream instanceof ReadableStream) stream.cancel().catch(() => {})
}

/** Makes the payload again. Hooks may change it, so it shares no memory with the store. */
export function payloadOf({ kind, init }: Shape, bytes: Uint8Array): unknown {
  switch (kind) {
    case 'undefined':
      return undefined
    case 'null':
      return null
    case 'string':
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()
    case 'buffer':
      return Buffer.from(bytes)
    case 'stream':
      return Readable.from([Buffer.from(bytes)], { objectMode: false })
    case 'web stream':
      return new Blob([bytes]).stream()
    case 'response':
      return new Response(bytes.length > 0 ? bytes : null, init)
  }
}
