import { Disposals } from './disposals.js'
import { Fetches } from './fetches.js'
import type { Item } from './item.js'
import { checkCallOptions, checkTtl, needsSizeBound, sizeOf } from './options.js'
import { Store } from './store.js'
import type { DisposeReason, FetchOptions, GetOptions, Options, SetOptions } from './types.js'

/** The options that a program may change later, as properties of the cache. */
export interface Defaults<K, V> extends GetOptions, SetOptions<K, V> {
  readonly ttl: number
  readonly maxEntrySize: number
  readonly allowStale: boolean
  readonly updateAgeOnGet: boolean
}

/** lru-cache's rules for reads, writes and fetches. None of them calls a method that a subclass can override. */
export class Entries<K, V, FC> {
  readonly store: Store<K, V>
  readonly fetches: Fetches<K, V>
  readonly tracksSizes: boolean
  private readonly disposals: Disposals<K, V> | undefined
  /** Aborts run users' listeners, so they too wait until the cache is in order. */
  private readonly aborts: (() => void)[] = []

  constructor(
    private readonly owner: Defaults<K, V>,
    readonly options: Options<K, V, FC>,
  ) {
    const { max, maxSize, dispose, disposeAfter } = options
    this.tracksSizes = Boolean(maxSize || options.maxEntrySize)
    this.disposals =
      dispose || disposeAfter
        ? new Disposals(owner, dispose || undefined, disposeAfter || undefined)
        : undefined
    this.store = new Store<K, V>(max ?? 0, maxSize ?? 0, options.evictionPolicy, (item, reason) => {
      if (reason === 'evict') {
        // Another policy may evict a new entry at once, which must not fail its fetch.
        if (this.store.isExact) this.abortFetch(item.key, 'evicted')
        else this.fetches.countEviction()
      }
      this.disposals?.add(item.value, item.key, reason)
    })
    this.fetches = new Fetches(this.store.core.loads)
  }

  get(key: K, options: GetOptions | undefined): V | undefined {
    const { owner, store } = this
    const fresh = store.read(key, options?.updateAgeOnGet ?? owner.updateAgeOnGet)
    if (fresh !== undefined || store.allAreHits) return fresh?.value
    const stale = store.cache.peek(key)
    if (stale === undefined) return undefined
    if (!this.fetches.has(key)) this.delete(key, 'expire')
    return (options?.allowStale ?? owner.allowStale) ? stale.value : undefined
  }

  set(key: K, value: V, options: SetOptions<K, V> | undefined): void {
    const { owner, store } = this
    const ttl = checkTtl(options?.ttl === undefined ? owner.ttl : options.ttl)
    const sizeCalculation = options?.sizeCalculation ?? owner.sizeCalculation
    if (!this.tracksSizes && (options?.size || sizeCalculation))
      throw needsSizeBound(sizeCalculation ? 'sizeCalculation' : 'size')
    const size = this.tracksSizes ? sizeOf(key, value, options?.size, sizeCalculation) : 0
    if (this.isTooLarge(size)) {
      this.delete(key, 'set')
      return
    }
    this.abortFetch(key, 'replaced')
    store.put(key, value, size, ttl, owner.allowStale)
    this.finishChange()
  }

  delete(key: K, reason: DisposeReason): boolean {
    const wasFetching = this.abortFetch(key, 'deleted')
    const item = this.store.cache.peek(key)
    if (item !== undefined) this.store.remove(item, reason)
    this.finishChange()
    return item !== undefined || wasFetching
  }

  clear(): void {
    for (const key of this.fetches.keys()) this.abortFetch(key, 'deleted')
    this.store.clear()
    this.finishChange()
  }

  /** Gives a value, or the promise of one. */
  fetch(key: K, given: FetchOptions<K, V, FC>): V | undefined | Promise<V | undefined> {
    const { fetches, owner, store } = this
    const { allowStale = owner.allowStale, updateAgeOnGet = owner.updateAgeOnGet } = given
    const isFetching = fetches.canJoin(key, store.cache.entryCount())
    if (isFetching || given.forceRefresh) store.countMiss()
    else {
      const fresh = store.read(key, updateAgeOnGet)
      if (fresh !== undefined) return fresh.value
    }
    const old = store.cache.peek(key)?.value
    const servesOld = allowStale && old !== undefined
    if (isFetching) return servesOld ? old : fetches.join(key)
    const fetched = this.startFetch(key, old, given)
    return servesOld ? old : fetched
  }

  /** The items that iteration gives. */
  *visible(): Generator<Item<K, V> & { value: V }, void> {
    for (const item of this.store.cache.values()) {
      if (item.value !== undefined && (this.owner.allowStale || !this.store.isStale(item)))
        yield item as Item<K, V> & { value: V }
    }
  }

  private startFetch(key: K, old: V | undefined, given: FetchOptions<K, V, FC>): Promise<V | undefined> {
    const { owner, store } = this
    const { allowStale = owner.allowStale, updateAgeOnGet = owner.updateAgeOnGet } = given
    const { ttl = owner.ttl, size = 0, sizeCalculation = owner.sizeCalculation } = given
    const options = { allowStale, updateAgeOnGet, ttl, size, sizeCalculation, signal: given.signal }
    checkTtl(ttl)
    const dropPlace = (): void => {
      if (store.cache.peek(key)?.value === undefined) this.delete(key, 'fetch')
    }
    const fetched = this.fetches.start(key, given.signal, {
      load: (signal) =>
        this.options.fetchMethod?.call(owner, key, old, { signal, options, context: given.context as FC }),
      keep: (value) => {
        try {
          checkCallOptions(options)
          if (value !== undefined) this.set(key, value, options)
        } finally {
          dropPlace()
        }
      },
      fail: () => this.delete(key, 'fetch'),
    })
    // In lru-cache a running fetch is an entry, and evicts as it starts.
    const room = this.tracksSizes ? sizeOf(key, 1, options.size, (one) => one) : 0
    if (store.isExact && !store.cache.containsKey(key) && !this.isTooLarge(room)) {
      store.put(key, undefined, room, checkTtl(ttl), true)
      this.finishChange()
    }
    return fetched
  }

  private isTooLarge(size: number): boolean {
    return size > (this.owner.maxEntrySize || size) || size > (this.store.maxSize || size)
  }

  private abortFetch(key: K, why: 'replaced' | 'deleted' | 'evicted'): boolean {
    const abort = this.fetches.detach(key, why)
    if (abort !== undefined) this.aborts.push(abort)
    return abort !== undefined
  }

  private finishChange(): void {
    if (this.aborts.length > 0) for (const abort of this.aborts.splice(0)) abort()
    this.disposals?.deliver()
  }
}
