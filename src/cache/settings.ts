import { wrongNumber } from '../common/errors.js'
import type { Size } from '../common/size.js'
import type { Summary } from '../common/summary.js'
import type { EngineSettings } from '../engine/index.js'
import { parseMemorySize } from '../memory/process-share.js'
import type { ErrorHandler } from './report.js'

/** All that a builder collects, checked. */
export interface Settings<K, V> extends EngineSettings<K, V> {
  readonly loadTimeout?: number
  readonly memoryCorrection?: boolean
  readonly onError?: ErrorHandler<K>
}

/**
 * A cache's settings, as `cache.policy()` returns them. Durations are in milliseconds, and a setting that was
 * not given is `undefined`.
 */
export interface CacheSettings {
  /** The name in warnings, errors and metrics. */
  readonly name: string | undefined
  /** The current limit on the number of entries, or on their total weight. */
  readonly maxCapacity: number | undefined
  /** The current memory limit, in bytes. */
  readonly maxMemory: number | undefined
  /** How long an entry lasts after it is written. */
  readonly timeToLive: number | undefined
  /** How long an entry lasts after it is last used. */
  readonly timeToIdle: number | undefined
  /** The age at which a loading call reloads an entry. */
  readonly refreshAfter: number | undefined
  /** How long after it expires a value is still returned if its loader fails. */
  readonly staleIfError: number | undefined
  /** How long a loader may take. */
  readonly loadTimeout: number | undefined
  /** The eviction policy's name, such as `'tinyLfu'`. */
  readonly evictionPolicy: string
}

/** An empty cache takes about 10 KiB, so a smaller bound is most likely a number with the wrong unit. */
const SMALLEST_MAX_MEMORY = 16 * 1024

export function checkMaxCapacity(capacity: number): number {
  if (capacity === Number.POSITIVE_INFINITY || (Number.isSafeInteger(capacity) && capacity >= 0))
    return capacity
  throw wrongNumber('maxCapacity', capacity, 'a whole number from 0 to 2^53 - 1, or Infinity')
}

export function checkMaxMemory(size: Size): number {
  const bytes = parseMemorySize('maxMemory', size)
  if (bytes === 0 || (bytes >= SMALLEST_MAX_MEMORY && bytes <= Number.MAX_SAFE_INTEGER)) return bytes
  throw wrongNumber(
    'maxMemory',
    size,
    'a finite size of 16 KiB or more, as an empty cache takes about 10 KiB, or 0 to store nothing',
  )
}

/** `limit` is the bound as it is now. */
export function settingsOf<K, V>(settings: Settings<K, V>, limit: number): CacheSettings {
  const { name, timeToLive, timeToIdle, refreshAfter, staleIfError, loadTimeout } = settings
  const isMetered = settings.maxMemory !== undefined
  return {
    name,
    maxCapacity: isMetered || limit === Number.POSITIVE_INFINITY ? undefined : limit,
    maxMemory: isMetered ? limit : undefined,
    timeToLive,
    timeToIdle,
    refreshAfter,
    staleIfError,
    loadTimeout,
    evictionPolicy: settings.evictionPolicy.name,
  }
}

/** What `console.log` shows of a cache. */
export function summaryOf(cache: {
  policy(): CacheSettings
  entryCount(): number
  stats(): { readonly hitRatio: number }
}): Summary {
  const { name, maxCapacity = Number.POSITIVE_INFINITY, maxMemory } = cache.policy()
  const bound = maxMemory === undefined ? { maxCapacity } : { maxMemory }
  return { name, ...bound, entryCount: cache.entryCount(), hitRatio: cache.stats().hitRatio }
}
