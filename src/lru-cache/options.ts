import { checkFunction, wrongType } from '../common/errors.js'
import { warn } from '../common/runtime.js'
import { ignoreRejection } from '../common/values.js'
import type { Options, SizeCalculator } from './types.js'
import { isSwitchedOff } from './unsupported.js'

const NUMBERS = ['max', 'maxSize', 'maxEntrySize', 'ttl'] as const
const FUNCTIONS = ['sizeCalculation', 'dispose', 'disposeAfter', 'fetchMethod', 'memoMethod'] as const
const FLAGS = ['allowStale', 'updateAgeOnGet']
const OF_THE_CACHE = [...NUMBERS, ...FUNCTIONS, ...FLAGS, 'evictionPolicy']
/** One list for all methods, as programs hand the same object to several. */
const OF_A_CALL = [...FLAGS, 'ttl', 'size', 'sizeCalculation', 'forceRefresh', 'context', 'signal']

let hasWarnedOfNoBound = false

const isPositiveInteger = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) > 0

function checkNames(options: object, known: string[]): void {
  if (typeof options !== 'object' || options === null)
    throw wrongType('options', options, `an object with any of ${known.join(', ')}`)
  for (const name in options) {
    if (known.includes(name) || isSwitchedOff(name, Reflect.get(options, name))) continue
    throw wrongType('each name in options', name, `one of ${known.join(', ')}`)
  }
}

export function checkCallOptions(options: object): void {
  checkNames(options, OF_A_CALL)
}

/** For a method that takes the key alone, and so may be passed to `map`, which adds an index. */
export function checkReadOptions(options: object | undefined): void {
  if (options !== undefined && typeof options !== 'number') checkCallOptions(options)
}

/** All errors are `TypeError`s, as lru-cache's are. */
export function checkCacheOptions<K, V, FC>(options: Options<K, V, FC>): void {
  checkNames(options, OF_THE_CACHE)
  for (const name of NUMBERS) {
    const value = options[name] ?? 0
    if (value !== 0 && !isPositiveInteger(value))
      throw wrongType(name, value, 'a whole number, or 0 for none')
  }
  for (const name of FUNCTIONS) if (options[name]) checkFunction(name, options[name])

  const { max, maxSize, maxEntrySize, ttl } = options
  if (options.sizeCalculation && !maxSize && !maxEntrySize) throw needsSizeBound('sizeCalculation')
  if (maxSize && maxEntrySize && maxEntrySize > maxSize)
    throw wrongType('maxEntrySize', maxEntrySize, `at most maxSize, which is ${maxSize}`)
  if (max || maxSize) return
  if (!ttl) throw new TypeError('At least one of max, maxSize, or ttl is required')
  if (hasWarnedOfNoBound) return
  hasWarnedOfNoBound = true
  warn(
    'An LRUCache with neither max nor maxSize keeps stale entries until they are read, and can grow without ' +
      "limit. Give it a bound, or use cezve's Cache with timeToLive(duration), which frees them.",
    { code: 'LRU_CACHE_UNBOUNDED' },
  )
}

/** An entry's `ttl` may be a fraction, or negative, as when it is worked out from a date. */
export function checkTtl(ttl: number | null): number {
  if (ttl === null || ttl === Number.POSITIVE_INFINITY) return 0
  if (typeof ttl === 'number' && !Number.isNaN(ttl)) return ttl
  throw wrongType('ttl', ttl, 'a number of milliseconds, or 0 for never')
}

export function sizeOf<K, V>(
  key: K,
  value: V,
  size: number | undefined,
  sizeCalculation: SizeCalculator<K, V> | undefined,
): number {
  if (isPositiveInteger(size)) return size
  if (!sizeCalculation)
    throw wrongType('size', size || undefined, 'a whole number, 1 or more, as there is no sizeCalculation')
  const calculated: unknown = checkFunction('sizeCalculation', sizeCalculation)(value, key)
  if (isPositiveInteger(calculated)) return calculated
  ignoreRejection(calculated)
  throw wrongType("sizeCalculation's result", calculated, 'a whole number, 1 or more')
}

export function needsSizeBound(option: string): TypeError {
  return new TypeError(`${option} needs a cache with maxSize or maxEntrySize`)
}
