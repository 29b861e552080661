import type { Edits } from '../headers/edits.js'
import type { Reuse } from '../policy/reuse.js'

/** A whole response. Nothing changes it once it is made. */
export interface StoredResponse {
  readonly reuse: Reuse
  readonly statusText: string
  readonly body: Uint8Array
  readonly tags: readonly string[]
  /** When the origin was asked for it. */
  readonly askedAt?: number | undefined
  /** Present if it was written to a Node response. */
  readonly replay?: Replay | undefined
  /** The payload of `replay.source`, where that is not `body`. */
  readonly payload?: Uint8Array | undefined
}

/** How to write a response again, over the headers that earlier middleware has set for another request. Plain JSON. */
export interface Replay {
  readonly edits: Edits
  /** Whether the reason phrase was empty, which Node would fill in. */
  readonly hasNoReason?: boolean | undefined
  /** Whether the head has characters beyond ASCII and went out with text, so that Node wrote it as UTF-8. */
  readonly isHeadUtf8?: boolean | undefined
  readonly source?: Source | undefined
}

/** What a Fastify route gave to its onSend hooks. */
export interface Source {
  readonly status: number
  readonly edits: Edits
  readonly kind: 'undefined' | 'null' | 'string' | 'buffer' | 'stream' | 'web stream' | 'response'
  /** For the kind `response`. */
  readonly init?: { readonly status: number; readonly headers: [string, string][] } | undefined
  /** Whether the hooks did more to the status and the payload than to compress it. */
  readonly isRewritten: boolean
}

/** The responses under one key, newest first. */
export type Variants = readonly StoredResponse[]

export type Eventually<T> = T | Promise<T>

export interface Usage {
  readonly entryCount: number
  readonly weightedSize: number
}

/** Where responses are kept. Memory answers at once, so that a hit there makes no promise. */
export interface Shelf {
  get(key: string): Eventually<Variants | undefined>
  set(key: string, variants: Variants, timeToLive: number): Eventually<void>
  delete(key: string): Eventually<void>
  deleteTagged(tag: string): Eventually<void>
  clear(): Eventually<void>
  /** Absent where only a scan could tell. */
  usage?(): Usage
}

export function tagsOf(variants: Variants): string[] {
  return [...new Set(variants.flatMap((variant) => variant.tags))]
}

/** Calls `next` with a value, at once unless it is a promise. */
export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}
