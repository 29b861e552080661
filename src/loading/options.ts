import { type Duration, parseDuration } from '../common/duration.js'
import { checkOptions, wrongNumber, wrongType } from '../common/errors.js'
import type { WriteOptions } from '../engine/index.js'

/** Options for one write. */
export interface InsertOptions {
  /** This entry's time to live, in place of the cache's. An idle time or `expireAfter` still applies. */
  readonly timeToLive?: Duration | undefined
  /** Names for `invalidateTag`. They replace any tags that the entry had. */
  readonly tags?: readonly string[] | undefined
  /**
   * How many milliseconds it takes to load this value, for the `costAware` policy. By default, the measured
   * time of its load.
   */
  readonly cost?: number | undefined
}

/**
 * Options for one loading call. If calls share a load, the entry gets the `tags` of all of them, and the
 * `timeToLive` of the call whose loader ran.
 */
export interface LoadOptions extends InsertOptions {
  /** Cancels this call only. The load continues while other callers are waiting for it. */
  readonly signal?: AbortSignal | undefined
}

export interface CheckedLoadOptions extends WriteOptions {
  readonly signal: AbortSignal | undefined
}

const INSERT_OPTIONS = ['timeToLive', 'tags', 'cost']
const LOAD_OPTIONS = ['timeToLive', 'tags', 'signal', 'cost']
const MOST_TAGS = 1024

export function checkInsertOptions(options: InsertOptions | undefined): WriteOptions | undefined {
  return options === undefined ? undefined : check(options, INSERT_OPTIONS)
}

/** Also throws the signal's reason, if it has aborted already. */
export function checkLoadOptions(options: LoadOptions | undefined): CheckedLoadOptions | undefined {
  return options === undefined ? undefined : check(options, LOAD_OPTIONS)
}

export function checkTag(tag: unknown): string {
  if (typeof tag !== 'string') throw wrongType('a tag', tag, 'a string')
  return tag
}

function check(options: LoadOptions, known: readonly string[]): CheckedLoadOptions {
  checkOptions('options', options, known)
  const { cost, signal, tags, timeToLive } = options
  if (cost !== undefined && !(Number.isFinite(cost) && cost >= 0))
    throw wrongNumber('cost', cost, 'a finite number of milliseconds, 0 or more')
  if (signal !== undefined) {
    if (typeof signal?.addEventListener !== 'function') throw wrongType('signal', signal, 'an AbortSignal')
    if (signal.aborted) throw signal.reason
  }
  return {
    signal,
    timeToLive: timeToLive === undefined ? undefined : parseDuration('timeToLive', timeToLive),
    tags: tags === undefined ? undefined : checkTags(tags),
    cost,
  }
}

/** Gives a copy, which the caller cannot change while a load runs. */
function checkTags(tags: readonly string[]): string[] | undefined {
  if (!Array.isArray(tags)) throw wrongType('tags', tags, 'an array of strings')
  if (tags.length > MOST_TAGS) throw wrongNumber('the number of tags', tags.length, `at most ${MOST_TAGS}`)
  if (tags.length <= 1) return tags.length === 0 ? undefined : [checkTag(tags[0])]
  return Array.from(new Set(tags), checkTag)
}
