import { type Duration, parseDuration } from '../common/duration.js'
import { INSPECT, summarize } from '../common/summary.js'
import type { InsertOptions } from '../loading/options.js'
import type { Cache } from './cache.js'
import { summaryOf } from './settings.js'
import { refuseAfterKey } from './stray-arguments.js'

/** A cache with the methods of a `Map`. It holds nothing itself. */
export class MapView<K, V> implements Map<K, V> {
  readonly #cache: Cache<K, V>

  constructor(cache: Cache<K, V>) {
    this.#cache = cache
  }

  get size(): number {
    this.#cache.runPendingTasks()
    if (this.#cache.policy().staleIfError === undefined) return this.#cache.entryCount()
    let live = 0
    for (const _ of this.#cache.keys()) live++
    return live
  }

  get [Symbol.toStringTag](): string {
    return 'CacheMap'
  }

  get(key: K, stray?: unknown): V | undefined {
    const value = this.#cache.get(key)
    if (stray !== undefined && value === undefined) refuseAfterKey(key, stray)
    return value
  }

  has(key: K): boolean {
    return this.#cache.containsKey(key)
  }

  set(key: K, value: V, options?: unknown): this {
    this.#cache.insert(key, value, options === undefined ? undefined : this.#optionsFor(key, options))
    return this
  }

  #optionsFor(key: K, third: unknown): InsertOptions | undefined {
    try {
      return insertOptionsOf(third)
    } catch (error) {
      // Keyv passes a bare lifetime, and turns the error into an event. Its caller must not read the old value.
      if (typeof third !== 'object') this.#cache.invalidate(key)
      throw error
    }
  }

  delete(key: K): boolean {
    return this.#cache.remove(key) !== undefined
  }

  clear(): void {
    this.#cache.invalidateAll()
  }

  forEach(callback: (value: V, key: K, map: Map<K, V>) => void, thisArg?: unknown): void {
    for (const [key, value] of this.#cache) callback.call(thisArg, value, key, this)
  }

  entries(): MapIterator<[K, V]> {
    return this.#cache.iter() as MapIterator<[K, V]>
  }

  keys(): MapIterator<K> {
    return this.#cache.keys() as MapIterator<K>
  }

  values(): MapIterator<V> {
    return this.#cache.values() as MapIterator<V>
  }

  [Symbol.iterator](): MapIterator<[K, V]> {
    return this.entries()
  }

  [INSPECT](): string {
    return summarize('CacheMap', summaryOf(this.#cache))
  }
}

/** Takes the third argument of `set` as code that was written for lru-cache or Keyv means it. */
function insertOptionsOf(third: unknown): InsertOptions | undefined {
  if (typeof third === 'number' || typeof third === 'string') return { timeToLive: lifetimeOf(third) }
  // `forEach` passes its collection.
  if (!third || (typeof third === 'object' && Symbol.iterator in third)) return undefined
  if (typeof third !== 'object' || !('ttl' in third)) return third as InsertOptions
  const { ttl, ...others }: InsertOptions & { ttl: unknown } = third
  if (ttl === undefined || ttl === null) return others
  if (others.timeToLive !== undefined) throw new TypeError('set takes ttl or timeToLive, but got both')
  return { ...others, timeToLive: lifetimeOf(ttl) }
}

/** For both, 0 is no limit. A lifetime that was worked out from a deadline is negative once that has passed. */
function lifetimeOf(ttl: unknown): Duration {
  if (ttl === 0) return Number.POSITIVE_INFINITY
  return typeof ttl === 'number' && ttl < 0 ? 0 : parseDuration('ttl', ttl)
}
