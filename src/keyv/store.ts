import { Cache } from '../cache/cache.js'
import { parseDuration } from '../common/duration.js'
import { wrongType } from '../common/errors.js'
import { isBlank } from '../common/values.js'
import type { InsertOptions } from '../loading/options.js'

/**
 * A storage adapter for Keyv 5 and 6. Create one with `keyvStore`. It has no `deleteMany` or `setMany`,
 * because the two versions expect different results from them. Keyv calls `delete` and `set` for each key
 * instead.
 */
export class KeyvStore {
  /** Set by Keyv 5. Keyv 6 puts its namespace into the keys. */
  namespace: string | undefined = undefined
  /** Makes Keyv 5 offer `iterator()`, which it does only if `url` names a database that it knows. */
  readonly opts = { dialect: 'cezve', url: 'cezve:iterable-like-etcd' }
  readonly #cache: Cache<string, unknown>

  /** @internal */
  constructor(cache: Cache<string, unknown>) {
    this.#cache = cache
  }

  /** Returns what Keyv stored for the key, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return this.#cache.get(this.#prefix + key) as Value | undefined
  }

  /**
   * Stores a value. `ttl` is in milliseconds or text such as `"30s"`, and replaces the cache's time to live unless
   * it is 0. If the write is refused, the call rejects and the key's old value is removed.
   */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    try {
      this.#cache.insert(this.#prefix + key, value, lifetimeOf(ttl))
    } catch (error) {
      // Keyv turns the error into an event that few listen to, and the caller would go on reading the old value.
      this.#cache.invalidate(this.#prefix + key)
      throw error
    }
    return true
  }

  /** Returns whether the key has a value. This does not count as a read. */
  async has(key: string): Promise<boolean> {
    return this.#cache.containsKey(this.#prefix + key)
  }

  /** Removes the key, and returns whether it had a value. */
  async delete(key: string): Promise<boolean> {
    return this.#cache.remove(this.#prefix + key) !== undefined
  }

  /** Invalidates this namespace's entries, and no others in the cache. */
  async clear(): Promise<void> {
    const prefix = this.#prefix
    this.#cache.invalidateEntriesIf((key) => hasPrefix(key, prefix))
  }

  /** This namespace's keys and stored values. */
  async *iterator<Value>(): AsyncGenerator<[string, Awaited<Value>], void> {
    const prefix = this.#prefix
    for (const [key, value] of this.#cache) {
      if (hasPrefix(key, prefix)) yield [key.slice(prefix.length), value as Awaited<Value>]
    }
  }

  /** Does nothing. Keyv listens for connection errors, and this store has no connection. */
  on(_event: string, _listener: (...args: unknown[]) => void): this {
    return this
  }

  /** With its length, no namespace's prefix is the start of another's. */
  get #prefix(): string {
    const namespace = this.namespace ?? ''
    return `${namespace.length}:${namespace}:`
  }
}

/**
 * Returns a Keyv store that keeps its entries in `cache`. Give each Keyv its own store. Stores can share a cache.
 *
 * @example
 * const keyv = new Keyv(keyvStore(Cache.builder().maxMemory('64 MiB').build()))
 */
export function keyvStore(cache: Cache<string, unknown> | Cache<unknown, unknown>): KeyvStore
export function keyvStore(cache: unknown, options?: unknown, list?: unknown): KeyvStore {
  if (!(cache instanceof Cache)) throw wrongType('cache', cache, 'a cache from Cache.builder().build()')
  // `map` passes an index and the list, and `Array.from` an index.
  if (!isBlank(options) && typeof options !== 'number' && list === undefined) {
    throw new TypeError(
      'keyvStore takes only a cache; give ttl and namespace to Keyv, as in new Keyv({ store, ttl, namespace })',
    )
  }
  return new KeyvStore(cache as Cache<string, unknown>)
}

/** Keyv 5 passes on whatever it was given. */
function lifetimeOf(ttl: unknown): InsertOptions | undefined {
  if (!ttl && !Number.isNaN(ttl)) return undefined
  const isText = typeof ttl === 'string'
  if (isText && Number.isNaN(Number(ttl))) return { timeToLive: parseDuration('ttl', ttl) }
  if (!(isText || typeof ttl === 'number') || Number.isNaN(ttl))
    throw wrongType('ttl', ttl, 'milliseconds, as in set(key, value, 60_000)')
  return { timeToLive: Math.max(Number(ttl), 0) }
}

function hasPrefix(key: unknown, prefix: string): boolean {
  return typeof key === 'string' && key.startsWith(prefix)
}
