import { type Duration, parseDuration } from '../../common/duration.js'
import { checkFunction, checkWholeNumber, wrongNumber } from '../../common/errors.js'
import { parseSize, type Size } from '../../common/size.js'
import type { ErrorContext } from '../../engine/index.js'
import { parseMemorySize } from '../../memory/process-share.js'
import { checkHeaderName } from '../headers/fields.js'
import type { HttpStorage } from '../storage/external.js'

/** Tells `onError` where an error came from. `name` is `"http"`, and there is no `key`. */
export interface HttpErrorContext extends Omit<ErrorContext<string>, 'source'> {
  /**
   * What failed: the storage (`'store'`), a background refresh (`'refresh'`), a handler whose error reaches no client
   * (`'loader'`), a predicate, key or `tags` function (`'predicate'`), or a route that the cache cannot serve
   * (`'setup'`).
   */
  readonly source: 'store' | 'refresh' | 'loader' | 'predicate' | 'setup'
}

export type HttpReporter = (error: unknown, source: HttpErrorContext['source']) => void

/** Options that the client and the server's cache have in common. */
export interface HttpCacheOptions {
  /** A `TieredCache` or a `DiskCache` to keep responses in, in place of memory. */
  readonly storage?: HttpStorage | undefined
  /** The memory limit. 64 MiB by default. */
  readonly maxMemory?: Size | undefined
  /** A larger body is passed on but not stored. 4 MiB by default. */
  readonly maxBodySize?: Size | undefined
  /** How many responses to keep per key, such as for different Vary values, from 1 to 16. 8 by default. */
  readonly maxVariants?: number | undefined
  /** How long a request waits for another one's response before it asks for its own. 10 s by default. */
  readonly coalesceTimeout?: Duration | undefined
  /** The header that says `HIT`, `MISS` or `STALE`, or `false` for none. `x-cache-status` by default. */
  readonly statusHeader?: string | false | undefined
  /** Receives errors that have no caller, such as the storage's. The default is `process.emitWarning`. */
  readonly onError?: ((error: unknown, context: HttpErrorContext) => unknown) | undefined
  /** Returns milliseconds since 1970. `Date.now` by default. */
  readonly clock?: (() => number) | undefined
}

export const CACHE_OPTIONS = [
  'storage',
  'maxMemory',
  'maxBodySize',
  'maxVariants',
  'coalesceTimeout',
  'statusHeader',
  'onError',
  'clock',
]

export interface Limits {
  readonly maxMemory: number
  readonly maxBodySize: number
  readonly maxVariants: number
  readonly coalesceTimeout: number
}

const MOST_VARIANTS = 16
const LARGEST_BODY = 2 ** 30

export function checkLimits(options: HttpCacheOptions): Limits {
  const { maxVariants = 8 } = options
  checkWholeNumber('maxVariants', maxVariants, 1, MOST_VARIANTS)
  const maxBodySize = parseSize('maxBodySize', options.maxBodySize ?? '4 MiB')
  if (maxBodySize > LARGEST_BODY) throw wrongNumber('maxBodySize', options.maxBodySize, 'at most 1 GiB')
  if (options.storage !== undefined && options.maxMemory !== undefined) {
    throw new TypeError('maxMemory is for the cache in memory; with storage, set the bound on that storage')
  }
  if (options.onError !== undefined) checkFunction('onError', options.onError)
  if (options.clock !== undefined) checkFunction('clock', options.clock)
  return {
    maxMemory: parseMemorySize('maxMemory', options.maxMemory ?? '64 MiB'),
    maxBodySize,
    maxVariants,
    coalesceTimeout: parseDuration('coalesceTimeout', options.coalesceTimeout ?? '10s'),
  }
}

export function checkStatusHeader({ statusHeader = 'x-cache-status' }: HttpCacheOptions): string | undefined {
  return statusHeader === false ? undefined : checkHeaderName('statusHeader', statusHeader)
}
