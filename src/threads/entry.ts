import { type Entry, type EntryHost, EntrySelector } from '../cache/entry.js'
import type { Loader } from '../loading/attempt.js'
import { checkInsertOptions, type InsertOptions } from '../loading/options.js'
import type { SharedComputes } from './loading/shared-computes.js'
import type { SharedLoads } from './loading/shared-loads.js'
import { pack } from './memory/packing.js'
import { type Store, withoutTags } from './store.js'

/** The entry API of `Cache`, on shared memory. */
export class SharedEntrySelector<V> extends EntrySelector<string, V> {
  readonly #store: Store<V>
  readonly #key: string

  constructor(store: Store<V>, loads: SharedLoads<V>, computes: SharedComputes<V>, key: string) {
    let hasSeenValue = false
    const host: EntryHost<string, V> = {
      engine: {
        idOf: () => store.placeOf(key).key,
        get: () => {
          const value = store.get(key)
          hasSeenValue = value !== undefined
          return value
        },
      },
      loads: {
        load: (_id, _key, loader: Loader<string, V | undefined, V>, mode, options) =>
          loads.load(key, loader, mode, options, hasSeenValue),
      },
      computes: { run: (_id, _key, compute, options) => computes.run(key, compute, options) },
      insert: (_id, _key, value, options) => store.insert(key, value, options),
      refreshIfDue: () => {},
    }
    super(host, key)
    this.#store = store
    this.#key = key
  }

  /** Another thread may insert between the read and the write, and then its value is the one. */
  override orInsert(value: V, options?: InsertOptions): Entry<string, V> {
    const checked = withoutTags(checkInsertOptions(options))
    const store = this.#store
    const key = this.#key
    for (;;) {
      const present = store.get(key)
      if (present !== undefined) return { key, value: present, isFresh: false }
      if (store.swap(store.placeOf(key), undefined, pack(key, value, store.codec), checked)) {
        return { key, value, isFresh: true }
      }
    }
  }
}
