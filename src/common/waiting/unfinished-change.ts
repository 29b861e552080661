import { messageOf } from '../errors.js'

/** Known by a symbol, as the store and the cache may come from two copies of the package. */
const BRAND = Symbol.for('cezve.UnfinishedChange')

/** What a store rejects with when it has done a part of a change. The cache then retries only the rest. */
export class UnfinishedChange extends Error {
  readonly [BRAND] = true
  readonly #resume: () => Promise<void>

  /** `isApplied` says that the store's own entries are right already, so that reads need not avoid them. */
  constructor(
    what: string,
    cause: unknown,
    resume: () => Promise<void>,
    readonly isApplied: boolean,
  ) {
    super(`${what}: ${messageOf(cause)}`, { cause })
    this.#resume = resume
  }

  get resume(): () => Promise<void> {
    return this.#resume
  }
}

export function asUnfinished(error: unknown): UnfinishedChange | undefined {
  return typeof error === 'object' && error !== null && BRAND in error
    ? (error as UnfinishedChange)
    : undefined
}
