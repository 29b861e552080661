import type { ErrorHandler } from '../cache/report.js'
import { type Duration, parsePositiveDuration } from '../common/duration.js'
import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkWholeNumber,
  describe,
  wrongNumber,
  wrongType,
} from '../common/errors.js'
import { parseSize, type Size } from '../common/size.js'
import { isObject } from '../common/values.js'
import { checkLoadOptions, type InsertOptions } from '../loading/options.js'
import { safeFileName } from './file-name.js'

/** Options for `DiskCache.open`. The limits apply to this process; they are not saved in the folder. */
export interface DiskCacheOptions {
  /** The size limit for all content. The least recently used entries go first. 1 GiB by default; `Infinity` for none. */
  readonly maxSize?: Size | undefined
  /** How long an entry lives after it was written. 7 days by default; `Infinity` for no limit. */
  readonly maxAge?: Duration | undefined
  /** The maximum number of entries, which limits the memory of the index. 1,000,000 by default, and 4,000,000 at most. */
  readonly maxCapacity?: number | undefined
  /** How long a call waits for a value, from its own loader or another process's. No limit by default. */
  readonly loadTimeout?: Duration | undefined
  /** Called for failures that reject no call, such as a file that cannot be deleted. By default, a process warning. */
  readonly onError?: ErrorHandler<string> | undefined
  /** The time in milliseconds since 1970, on which all processes must agree. `Date.now` by default. */
  readonly clock?: (() => number) | undefined
}

/** A disk cache's settings, as `disk.policy()` returns them. */
export interface DiskCacheSettings {
  /** The size limit in bytes, or `Infinity`. */
  readonly maxSize: number
  /** The longest lifetime in milliseconds, or `Infinity`. */
  readonly maxAge: number
  /** The maximum number of entries. */
  readonly maxCapacity: number
  /** How long a call waits for a value, in milliseconds, or `undefined` for no limit. */
  readonly loadTimeout: number | undefined
}

/** Options for one write. */
export interface DiskInsertOptions extends InsertOptions {
  /** Cancels the call. A load continues while other callers are waiting for it. */
  readonly signal?: AbortSignal | undefined
  /** Makes the entry expire sooner than `maxAge`. */
  readonly timeToLive?: Duration | undefined
  /** Anything that JSON can hold. */
  readonly metadata?: unknown
  /** The file name at the end of the entry's `path`. Unsafe characters are replaced. */
  readonly fileName?: string | undefined
  /** A group name, for `list` and `invalidateGroup`. */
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
const MEANINGFUL = /^(max[A-Z]\w+|timeToLive|ttl|group|tags?|keys|prefix|origin|dryRun|start|end|encoding)$/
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

/**
 * Refuses a loader, or options that would select or limit something, where a method takes none. Whatever else
 * `map`, `then` or an event passes on is let through, and so is a signal, which changes no result.
 */
export function refuseExtra(method: string, extra: unknown, advice: string): void {
  const option = isPlainObject(extra) ? Object.keys(extra).find((name) => MEANINGFUL.test(name)) : undefined
  if (option === undefined && typeof extra !== 'function') return
  throw new TypeError(`${method} has no use for ${describe(option ?? extra)}; ${advice}`)
}

/** `invalidateAll` would remove much more than a caller who names a key, a group or a list of them meant. */
export function refuseSelection(extras: unknown[], advice: string): void {
  const [extra] = extras
  refuseExtra('invalidateAll()', extra, advice)
  if (extras.length === 1 && [extra].flat().some((each) => typeof each === 'string')) {
    throw new TypeError(`invalidateAll() has no use for ${describe(extra)}; ${advice}`)
  }
}

function isPlainObject(value: unknown): value is object {
  return isObject(value) && Object.getPrototypeOf(value)?.constructor?.name === 'Object'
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
