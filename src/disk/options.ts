import type { ErrorHandler } from '../cache/report.js'
import { type Duration, parsePositiveDuration } from '../common/duration.js'
import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkWholeNumber,
  wrongNumber,
  wrongType,
} from '../common/errors.js'
import { parseSize, type Size } from '../common/size.js'
import { checkLoadOptions, type InsertOptions } from '../loading/options.js'
import { safeFileName } from './file-name.js'

/** Options for `DiskCache.open`. The limits are this process's own, not the folder's. */
export interface DiskCacheOptions {
  /** The most bytes of content; the least recently used goes first. 1 GiB by default; `Infinity` lifts it. */
  readonly maxSize?: Size | undefined
  /** How long an entry lives after it was written. 7 days by default; `Infinity` lifts it. */
  readonly maxAge?: Duration | undefined
  /** The most entries, which bounds the index in memory. 1,000,000 by default, and 4,000,000 at most. */
  readonly maxCapacity?: number | undefined
  /** How long a call waits for a value, from its own loader or another process's. No limit by default. */
  readonly loadTimeout?: Duration | undefined
  /** Hears of failures that have no caller; `context.name` is the folder. The default is `process.emitWarning`. */
  readonly onError?: ErrorHandler<string> | undefined
  /** The time in milliseconds since 1970, on which all processes must agree. `Date.now` by default. */
  readonly clock?: (() => number) | undefined
}

/** A disk cache's settings, as `disk.policy()` gives them. */
export interface DiskCacheSettings {
  /** In bytes, or `Infinity`. */
  readonly maxSize: number
  /** In milliseconds, or `Infinity`. */
  readonly maxAge: number
  /** The most entries. */
  readonly maxCapacity: number
  /** In milliseconds; `undefined` is no limit. */
  readonly loadTimeout: number | undefined
}

/** Options for one write. */
export interface DiskInsertOptions extends InsertOptions {
  /** Cancels the call. A load goes on while anyone else waits for it. */
  readonly signal?: AbortSignal | undefined
  /** Ends the entry's life earlier than `maxAge` does. */
  readonly timeToLive?: Duration | undefined
  /** Anything that JSON can hold. */
  readonly metadata?: unknown
  /** The name in which the entry's path ends, after it is made safe. */
  readonly fileName?: string | undefined
  /** A name by which `list` and `invalidateGroup` reach the entry. */
  readonly group?: string | undefined
}

/** The checked options of a cache. */
export interface Limits extends DiskCacheSettings {
  readonly now: () => number
}

/** Checked options for one write. */
export interface Description {
  readonly timeToLive: number
  readonly metadata: unknown
  readonly fileName: string | undefined
  readonly group: string | undefined
  readonly tags: readonly string[] | undefined
  readonly signal: AbortSignal | undefined
}

/** Those that `DiskCache` and `FolderCache` both take. */
export const CACHE_OPTIONS = ['maxSize', 'maxAge', 'loadTimeout', 'onError', 'clock']
export const INSERT_OPTIONS = ['timeToLive', 'tags', 'signal', 'metadata', 'fileName', 'group']
export const MOST_ENTRIES = 4_000_000
const LONGEST_TEXT = 65_536
const LONGEST_METADATA = 262_144

export function checkLimits(options: DiskCacheOptions): Limits {
  const { maxSize = '1 GiB', maxAge = '7d', maxCapacity = 1_000_000, clock = () => Date.now() } = options
  checkWholeNumber('maxCapacity', maxCapacity, 1, MOST_ENTRIES)
  checkFunction('clock', clock)
  const { loadTimeout = Number.POSITIVE_INFINITY, onError } = options
  const timeout = parsePositiveDuration('loadTimeout', loadTimeout)
  if (onError !== undefined) checkFunction('onError', onError)
  const now = (): number => {
    const time = clock()
    if (!Number.isFinite(time)) throw wrongNumber("clock's result", time, 'a finite number of milliseconds')
    return time
  }
  return {
    maxSize: parseSize('maxSize', maxSize),
    maxAge: parsePositiveDuration('maxAge', maxAge),
    maxCapacity,
    loadTimeout: Number.isFinite(timeout) ? timeout : undefined,
    now,
  }
}

export function checkText(subject: string, text: unknown): string {
  if (typeof text === 'string' && text.length <= LONGEST_TEXT) return text
  throw wrongType(subject, text, `a string of at most ${LONGEST_TEXT} characters`)
}

export function checkFlag(option: string, flag: unknown): boolean {
  return flag !== undefined && checkBoolean(option, flag)
}

/** Also throws the signal's reason, if it has aborted already. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  return checkLoadOptions({ signal })?.signal
}

export function checkDescription(options: DiskInsertOptions, known = INSERT_OPTIONS): Description {
  checkOptions('options', options, known)
  const { timeToLive, tags, signal, metadata, fileName, group } = options
  const checked = checkLoadOptions({ timeToLive, tags, signal })
  for (const tag of checked?.tags ?? []) checkText('a tag', tag)
  return {
    timeToLive: checked?.timeToLive ?? Number.POSITIVE_INFINITY,
    tags: checked?.tags,
    signal,
    metadata: copyMetadata(metadata),
    fileName: fileName === undefined ? undefined : safeFileName(checkText('fileName', fileName)),
    group: group === undefined ? undefined : checkText('group', group),
  }
}

/** Gives the metadata as a later read will. */
function copyMetadata(metadata: unknown): unknown {
  if (metadata === undefined) return undefined
  let json: string | undefined
  let cause: unknown
  try {
    json = JSON.stringify(metadata)
  } catch (error) {
    cause = error
  }
  if (json !== undefined && json.length <= LONGEST_METADATA) return JSON.parse(json)
  const accepted = `something that JSON can hold in at most ${LONGEST_METADATA} characters`
  throw Object.assign(wrongType('metadata', metadata, accepted), { cause })
}
