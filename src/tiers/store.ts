import { checkFunction, wrongType } from '../common/errors.js'

/** How a store is to keep an entry. */
export interface StoreWriteOptions {
  /**
   * Milliseconds, above 0 and not always whole, or `Infinity`. After that the store should free the entry.
   * It need not be punctual: the cache checks each entry's deadline itself.
   */
  readonly timeToLive: number
  /** Distinct names for `deleteTag`, in place of any that the key had. Often empty. */
  readonly tags: readonly string[]
}

/**
 * A place for bytes behind a `TieredCache`. Four methods are enough; each optional one adds a capability.
 *
 * Keys and tags are any strings. A store may drop any entry at any time. A method that could not do its
 * work rejects, and every call settles in bounded time. One cache never overlaps two writes of a key.
 */
export interface Store {
  /** The tier's label in statistics and errors, unless the builder is given another. */
  readonly name?: string
  /** The bytes last set, or `undefined`. The cache does not change them. */
  get(key: string): Promise<Uint8Array | undefined>
  /** Stores the bytes in place of any others. The store may keep `bytes`: the cache does not reuse them. */
  set(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void>
  /** Removes the key, if it is there. */
  delete(key: string): Promise<void>
  /** Removes all of this store's entries, and nothing else. */
  clear(): Promise<void>
  /** One result for each key, in order. Without it, the cache calls `get` for the keys concurrently. */
  getMany?(keys: readonly string[]): Promise<(Uint8Array | undefined)[]>
  /** Removes the entries that have the tag. Without it, `invalidateTag` clears the whole store. */
  deleteTag?(tag: string): Promise<void>
  /** Asks for the sole right to load a key, whose value will have these tags. Without it, each process loads. */
  claim?(key: string, tags: readonly string[]): Promise<StoreClaim>
  /** Tells `listener` of other processes' changes, until `close`. The cache calls it once, when it is built. */
  subscribe?(listener: StoreListener): void
  /** Frees what the store itself opened. The cache's `close` calls it. */
  close?(): Promise<void>
}

/** The answer to `Store.claim`. */
export interface StoreClaim {
  /** What the key held at the moment of the claim. */
  readonly bytes: Uint8Array | undefined
  /** Absent while another holds the lease. */
  readonly lease: StoreLease | undefined
  /**
   * While another holds the lease, a name that no other lease has. A caller that has seen two loads end without a
   * value then stops waiting. Without it, a busy process can keep a caller waiting until `leaseWait` ends.
   */
  readonly holder?: string | undefined
}

/**
 * The right to load a key. The store keeps it alive until one of its methods is called. Any `set` or `delete`
 * of the key, `deleteTag` of one of its tags or `clear`, by any process, makes it void.
 */
export interface StoreLease {
  /** Stores the bytes and gives `true`; if the lease is void, changes nothing and gives `false`. */
  commit(bytes: Uint8Array, options: StoreWriteOptions): Promise<boolean>
  /** Removes the key's bytes, unless the lease is void: the source has no value any more. */
  commitAbsence(): Promise<void>
  /** Gives the lease up, and leaves the key's bytes. */
  release(): Promise<void>
}

/** What a change reached: one key, the entries with a tag, or all entries. */
export type StoreChange =
  | { readonly kind: 'key' | 'tag'; readonly name: string }
  | { readonly kind: 'all'; readonly name?: undefined }

/** Hears which copies of a store's entries are out of date. */
export interface StoreListener {
  /** Another process wrote or removed the key. */
  onKey(key: string): void
  /** Another process removed the entries that have the tag. */
  onTag(tag: string): void
  /** Any may be: the store was cleared, or messages may have been lost. */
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
