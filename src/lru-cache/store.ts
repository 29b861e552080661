import { Cache, coreOf } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { Clock } from '../common/clock.js'
import { EXPIRED, EXPLICIT, REPLACED, SIZE } from '../engine/index.js'
import type { EvictionPolicy } from '../policy/policy.js'
import { Deadlines } from './deadlines.js'
import { type Item, NO_PLACE } from './item.js'
import type { DisposeReason } from './types.js'

/** How the cache's statistics count each reason. */
const CAUSES = { evict: SIZE, set: REPLACED, delete: EXPLICIT, expire: EXPIRED, fetch: EXPLICIT } as const

/** A `Cache` of items, within lru-cache's two bounds. A bound of 0 is none. */
export class Store<K, V> {
  readonly cache: Cache<K, Item<K, V>>
  readonly core: Core<K, Item<K, V>>
  /** Whether entries leave in lru-cache's own order, so that nothing may be done better than it does. */
  readonly isExact: boolean
  totalSize = 0
  /** Until an item has a `ttl` or no value, whatever is found is a hit. */
  allAreHits = true
  private readonly clock = new Clock(undefined)
  private readonly deadlines: Deadlines<K, V> | undefined
  private readonly sizeBound: number

  constructor(
    readonly max: number,
    readonly maxSize: number,
    policy: EvictionPolicy | undefined,
    private readonly onRemoval: (item: Item<K, V>, reason: DisposeReason) => void,
  ) {
    this.sizeBound = Math.min(maxSize || Number.POSITIVE_INFINITY, Number.MAX_SAFE_INTEGER)
    const builder = Cache.builder<K, Item<K, V>>().evictionListener((_key, item, cause) => {
      if (cause === 'size') this.forget(item, 'evict')
    })
    if (policy !== undefined) builder.evictionPolicy(policy)
    if (maxSize) builder.maxCapacity(this.sizeBound).weigher((_key, item) => item.size)
    else if (max) builder.maxCapacity(Math.min(max, Number.MAX_SAFE_INTEGER))
    this.cache = builder.build()
    this.core = coreOf(this.cache)
    this.isExact = policy?.name === 'lru'
    this.deadlines = this.isExact || !(max || maxSize) ? undefined : new Deadlines()
  }

  /** The milliseconds that an item has left. It is stale once they are below 0. */
  remainingOf({ ttl, start }: Item<K, V>): number {
    return ttl === 0 ? Number.POSITIVE_INFINITY : ttl - (this.clock.now() - start)
  }

  isStale(item: Item<K, V>): boolean {
    return this.remainingOf(item) < 0
  }

  /** Reads an item that is not stale, which counts as a use. Gives `undefined` for any other. */
  read(key: K, renews: boolean): Item<K, V> | undefined {
    if (this.allAreHits) return this.cache.get(key)
    const item = this.cache.peek(key)
    if (item === undefined || this.isStale(item)) {
      this.countMiss()
      return undefined
    }
    if (renews && item.ttl !== 0) item.start = this.clock.now()
    this.cache.get(key)
    if (item.value === undefined) {
      this.core.engine.hits--
      this.countMiss()
    }
    return item
  }

  countMiss(): void {
    this.core.engine.misses++
  }

  /** With `keepsStale`, a stale item is worth as much as any other when room is needed. */
  put(key: K, value: V | undefined, size: number, ttl: number, keepsStale: boolean): void {
    const item = { key, value, size, ttl, start: ttl === 0 ? 0 : this.clock.now(), place: NO_PLACE }
    if (ttl !== 0 || value === undefined) this.allAreHits = false
    const old = this.cache.peek(key)
    if (old !== undefined) this.forget(old, old.value === value ? undefined : 'set')
    const count = this.cache.entryCount() + (old === undefined ? 1 : 0)
    const dropped = keepsStale ? 0 : this.dropStale(count, size, item.start)
    if (this.max && this.maxSize) this.followBothBounds(count - dropped, this.totalSize + size)
    this.totalSize += size
    this.deadlines?.add(item)
    this.cache.insert(key, item)
  }

  remove(item: Item<K, V>, reason: DisposeReason): void {
    this.core.engine.remove(item.key, CAUSES[reason])
    // The listener hears of evictions.
    if (reason !== 'evict') this.forget(item, reason)
  }

  clear(): void {
    const items = [...this.cache.values()]
    this.cache.invalidateAll()
    this.cache.runPendingTasks()
    for (const item of items) this.forget(item, 'delete')
  }

  /** Evicts stale items while a write that makes `count` entries would not fit. Tells how many. */
  private dropStale(count: number, size: number, time: number): number {
    let dropped = 0
    while (this.deadlines?.isEmpty === false) {
      if (!(this.max && count - dropped > this.max) && this.totalSize + size <= this.sizeBound) break
      const stale = this.deadlines.findStale(time || this.clock.now())
      if (stale === undefined) break
      this.remove(stale, 'evict')
      dropped++
    }
    return dropped
  }

  /**
   * A `Cache` has one bound, which here is on the sizes. Before a write that makes `count` entries of `total`
   * size, this moves it to whichever of the two is reached first, so the policy always knows its true room.
   */
  private followBothBounds(count: number, total: number): void {
    // One short, so that exactly one entry leaves, whatever its size.
    if (count > this.max) this.cache.setMaxCapacity(Math.min(total - 1, this.sizeBound))
    else if (total > this.core.engine.limit && this.core.engine.limit < this.sizeBound)
      this.cache.setMaxCapacity(Math.min(Math.ceil(total * (this.max / count)), this.sizeBound))
  }

  /** Without a reason, its value stays in another item. */
  private forget(item: Item<K, V>, reason: DisposeReason | undefined): void {
    this.totalSize -= item.size
    this.deadlines?.remove(item)
    if (reason !== undefined) this.onRemoval(item, reason)
  }
}
