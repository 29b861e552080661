import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Answer } from '../../cache/answer.js'
import type { Lines } from '../../headers/edits.js'
import type { Eventually, Source } from '../../storage/shelf.js'
import type { Visit } from '../visit.js'

/** One request on Node's own objects. */
export interface NodeExchange {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  /** The framework's request. */
  readonly original: { readonly body?: unknown }
  /** Runs the handler. */
  readonly next: () => unknown
  readonly framework?: Framework
}

/** A framework that keeps a response's headers to itself, and has hooks of its own on the way out. */
export interface Framework {
  /** All the headers set so far. */
  headers(): OutgoingHttpHeaders
  /** Sends a stored response. Unless `visit` has a fill, the handler will not run. */
  send(visit: Visit, answer: Answer): void
  /** Makes the headers what they were, for a refresh. */
  restore(before: Lines): void
  /** Starts to note what the handler gives to the hooks. */
  watch(visit: Visit, before: Lines): void
  /** What the handler gave to the hooks, if there are any, for the response that left. */
  sourceOf(status: number, body: Uint8Array, encoding: string | undefined): Eventually<Watched | undefined>
}

export interface Watched {
  readonly source: Source
  readonly payload: Uint8Array | undefined
}

export function headersOf({ framework, response }: NodeExchange): OutgoingHttpHeaders {
  return framework?.headers() ?? response.getHeaders()
}
