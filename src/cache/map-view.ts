import { INSPECT, summarize } from '../common/summary.js'
import type { Cache } from './cache.js'
import { summaryOf } from './settings.js'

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

  get(key: K): V | undefined {
    return this.#cache.get(key)
  }

  has(key: K): boolean {
    return this.#cache.containsKey(key)
  }

  set(key: K, value: V): this {
    this.#cache.insert(key, value)
    return this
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
