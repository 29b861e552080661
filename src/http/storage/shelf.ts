import type { Reuse } from '../policy/reuse.js'

/** A whole response. Nothing changes it once it is made. */
export interface StoredResponse {
  readonly reuse: Reuse
  readonly statusText: string
  readonly body: Uint8Array
  readonly tags: readonly string[]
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
