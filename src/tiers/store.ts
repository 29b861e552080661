import { checkFunction, wrongType } from '../common/errors.js'

/** How a store is to keep an entry. */
export interface StoreWriteOptions {
  /**
   * The lifetime in milliseconds: above 0, possibly fractional, or `Infinity`. After that the store should
   * free the entry. It may do so late, because the cache checks each entry's deadline itself.
   */
  readonly timeToLive: number
  /** Distinct names for `deleteTag`, in place of any that the key had. Often empty. */
  readonly tags: readonly string[]
}

/**
 * Keeps bytes for a `TieredCache`. `get`, `set`, `delete` and `clear` are enough, and each optional method
 * adds a feature.
 *
 * Keys and tags can be any strings. A store may drop any entry at any time. A method that fails must reject,
 * and no call may hang, because the cache sets no deadline. One cache never runs two writes of a key at once.
 */
export interface Store {
  /** The tier's label in statistics and errors, unless the builder is given another. */
  readonly name?: string
  /** Returns the bytes that were last set, or `undefined`. The cache does not change them. */
  get(key: string): Promise<Uint8Array | undefined>
  /** Stores the bytes in place of any others. The store may keep `bytes`: the cache does not reuse them. */
  set(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void>
  /** Removes the key, if it is there. */
  delete(key: string): Promise<void>
  /** Removes all of this store's entries, and nothing else. */
  clear(): Promise<void>
  /** Returns one result per key, in order. Without it, the cache calls `get` for the keys concurrently. */
  getMany?(keys: readonly string[]): Promise<(Uint8Array | undefined)[]>
  /** Removes the entries that have the tag. Without it, `invalidateTag` clears the whole store. */
  deleteTag?(tag: string): Promise<void>
  /**
   * Asks for a key's lease: the sole right to load its value, which will have these tags. Without this
   * method, each process loads for itself.
   */
  claim?(key: string, tags: readonly string[]): Promise<StoreClaim>
  /**
   * Reports other processes' changes to `listener`, until `close`. The cache calls it once, when it is built.
   */
  subscribe?(listener: StoreListener): void
  /** Frees what the store itself opened. The cache's `close` calls it. */
  close?(): Promise<void>
}

/** The answer to `Store.claim`. */
export interface StoreClaim {
  /** What the key held at the moment of the claim. */
  readonly bytes: Uint8Array | undefined
  /** The lease, or `undefined` if someone else holds it. */
  readonly lease: StoreLease | undefined
  /**
   * If someone else holds the lease, a name that is unique to that lease. It lets a caller stop waiting after
   * two loads have ended without a value. Without it, a busy process can keep a caller waiting until
   * `leaseWait` ends.
   */
  readonly holder?: string | undefined
}

/**
 * The right to load a key. The store keeps it alive until one of its methods is called. It is cancelled when
 * any process calls `set` or `delete` for the key, `deleteTag` for one of its tags, or `clear`.
 */
export interface StoreLease {
  /**
   * Stores the bytes and returns `true`. If the lease was cancelled, it changes nothing and returns `false`.
   */
  commit(bytes: Uint8Array, options: StoreWriteOptions): Promise<boolean>
  /** Removes the key's bytes, unless the lease was cancelled. Called when the loader found no value. */
  commitAbsence(): Promise<void>
  /** Gives up the lease, and leaves the key's bytes as they are. */
  release(): Promise<void>
}

/** What a change applies to: one key, the entries with a tag, or all entries. */
export type StoreChange =
  | { readonly kind: 'key' | 'tag'; readonly name: string }
  | { readonly kind: 'all'; readonly name?: undefined }

/** What a store calls to tell the cache that its copies are out of date. */
export interface StoreListener {
  /** Another process wrote or removed the key. */
  onKey(key: string): void
  /** Another process removed the entries that have the tag. */
  onTag(tag: string): void
  /** Any copy may be out of date: the store was cleared, or messages may have been lost. */
  onAll(): void
  /** The store has lost a change that it confirmed, as in a failover. The cache removes those entries again. */
  onUndone?(change: StoreChange): void
  /** The subscription failed, and the store is trying to restore it. */
  onError(error: unknown): void
}

const REQUIRED = ['get', 'set', 'delete', 'clear'] as const
const OPTIONAL = ['getMany', 'deleteTag', 'claim', 'subscribe', 'close'] as const

/** @internal */
export function checkStore(store: Store): void {
  if (typeof store !== 'object' || store === null || store instanceof Promise)
    throw wrongType('store', store, 'an object with get, set, delete and clear, such as redisStore(client)')
  for (const name of REQUIRED) checkFunction(`store.${name}`, store[name])
  for (const name of OPTIONAL) if (store[name] !== undefined) checkFunction(`store.${name}`, store[name])
}
