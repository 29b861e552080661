import { checkAnswer, checkFunction } from '../common/errors.js'
import type { Id } from '../engine/index.js'
import type { LoadContext, Loader } from '../loading/attempt.js'
import type { Computed, ComputeOp } from '../loading/computes.js'
import { GET_WITH, type LoadMode, OPTIONALLY_GET_WITH, TRY_GET_WITH } from '../loading/load.js'
import {
  checkInsertOptions,
  checkLoadOptions,
  type InsertOptions,
  type LoadOptions,
} from '../loading/options.js'
import type { Core } from './core.js'

/** A key with its value. */
export interface Entry<K, V> {
  /** The key as it was given to `entry`. */
  readonly key: K
  /** The value that was found or supplied. */
  readonly value: V
  /** Whether this call supplied the value. */
  readonly isFresh: boolean
}

/** What `andComputeWith` did. `entry` has the new value, or else the one that was kept or removed. */
export type ComputeResult<K, V> =
  | { readonly status: 'inserted' | 'replaced' | 'removed' | 'unchanged'; readonly entry: Entry<K, V> }
  | { readonly status: 'stillNone'; readonly entry: undefined }

/** A function of a key's current entry, which is `undefined` when there is none. */
export type EntryFunction<K, V, Result> = (
  old: Entry<K, V> | undefined,
  context: LoadContext,
) => Result | PromiseLike<Result>

/**
 * What an `EntrySelector` needs of a cache.
 * @internal
 */
export interface EntryHost<K, V> extends Pick<Core<K, V>, 'insert' | 'refreshIfDue'> {
  readonly engine: Pick<Core<K, V>['engine'], 'idOf' | 'get'>
  readonly loads: Pick<Core<K, V>['loads'], 'load'>
  readonly computes: Pick<Core<K, V>['computes'], 'run'>
}

/** Inserts or updates one key, and reports what happened. Get one from `cache.entry(key)`. */
export class EntrySelector<K, V> {
  readonly #core: EntryHost<K, V>
  readonly #key: K
  readonly #id: Id

  /** @internal */
  constructor(core: EntryHost<K, V>, key: K) {
    this.#core = core
    this.#key = key
    this.#id = core.engine.idOf(key)
  }

  /** Returns the entry, after inserting `value` if there was none. It is synchronous. */
  orInsert(value: V, options?: InsertOptions): Entry<K, V> {
    const checked = checkInsertOptions(options)
    const present = this.#core.engine.get(this.#id)
    if (present !== undefined) return this.#entry(present, false)
    this.#core.insert(this.#id, this.#key, value, checked)
    return this.#entry(value, true)
  }

  /** Loads a missing value as `cache.getWith` does, and returns the entry. */
  orInsertWith(loader: Loader<K, V, V>, options?: LoadOptions): Promise<Entry<K, V>> {
    return this.#load(loader, GET_WITH, options) as Promise<Entry<K, V>>
  }

  /**
   * Like `orInsertWith`, but also loads if `replaceIf(value)` is true. The current value stays until the load
   * ends.
   *
   * @example
   * await tokens.entry('api').orInsertWithIf(fetchToken, (token) => token === rejectedToken)
   */
  async orInsertWithIf(
    loader: Loader<K, V, V>,
    replaceIf: (value: V) => boolean,
    options?: LoadOptions,
  ): Promise<Entry<K, V>> {
    checkFunction('replaceIf', replaceIf)
    return (await this.#load(loader, GET_WITH, options, replaceIf)) as Entry<K, V>
  }

  /** Loads a missing value as `cache.tryGetWith` does, and returns the entry. */
  orTryInsertWith(loader: Loader<K, V, V>, options?: LoadOptions): Promise<Entry<K, V>> {
    return this.#load(loader, TRY_GET_WITH, options) as Promise<Entry<K, V>>
  }

  /** Loads a missing value as `cache.optionallyGetWith` does, and returns the entry or `undefined`. */
  orOptionallyInsertWith(
    loader: Loader<K, V | undefined, V>,
    options?: LoadOptions,
  ): Promise<Entry<K, V> | undefined> {
    return this.#load(loader, OPTIONALLY_GET_WITH, options)
  }

  /**
   * Calls `upsert` with the current entry, or `undefined`, and stores the value that it returns. Calls for
   * one key run one at a time, in order.
   *
   * @example
   * await visits.entry('/home').andUpsertWith((old) => (old?.value ?? 0) + 1)
   */
  async andUpsertWith(upsert: EntryFunction<K, V, V>, options?: LoadOptions): Promise<Entry<K, V>> {
    checkFunction("andUpsertWith's function", upsert)
    const { entry } = await this.andComputeWith(
      async (old, context) => ({ op: 'put', value: await upsert(old, context) }),
      options,
    )
    return entry as Entry<K, V>
  }

  /**
   * Calls `compute` with the current entry, or `undefined`. It returns `{ op: 'put', value }` to store a
   * value, `{ op: 'remove' }` to remove the entry, or `{ op: 'nop' }` to leave it. Calls for one key run one
   * at a time, in order.
   *
   * @example
   * await locks.entry(job).andComputeWith((old) => (old?.value === me ? { op: 'remove' } : { op: 'nop' }))
   */
  async andComputeWith(
    compute: EntryFunction<K, V, ComputeOp<V>>,
    options?: LoadOptions,
  ): Promise<ComputeResult<K, V>> {
    checkFunction("andComputeWith's function", compute)
    const computed = await this.#core.computes.run(
      this.#id,
      this.#key,
      (old, context) => compute(old === undefined ? undefined : this.#entry(old, false), context),
      checkLoadOptions(options),
    )
    return this.#resultOf(computed)
  }

  async #load(
    loader: Loader<K, V | undefined, V>,
    mode: LoadMode,
    options: LoadOptions | undefined,
    replaceIf?: (value: V) => boolean,
  ): Promise<Entry<K, V> | undefined> {
    checkFunction('loader', loader)
    let isFresh = false
    const ownLoader: Loader<K, V | undefined, V> = async (key, context) => {
      const loaded = await loader(key, context)
      isFresh = true
      return loaded
    }
    const checked = checkLoadOptions(options)
    const present = this.#core.engine.get(this.#id, true)
    if (present !== undefined && !(replaceIf && checkAnswer("replaceIf's result", replaceIf(present)))) {
      this.#core.refreshIfDue(this.#id, this.#key, loader, mode, checked)
      return this.#entry(present, false)
    }
    const value = await this.#core.loads.load(this.#id, this.#key, ownLoader, mode, checked)
    return value === undefined ? undefined : this.#entry(value, isFresh)
  }

  #resultOf({ old, op }: Computed<V>): ComputeResult<K, V> {
    if (op.op === 'put')
      return { status: old === undefined ? 'inserted' : 'replaced', entry: this.#entry(op.value, true) }
    if (old === undefined) return { status: 'stillNone', entry: undefined }
    return { status: op.op === 'remove' ? 'removed' : 'unchanged', entry: this.#entry(old, false) }
  }

  #entry(value: V, isFresh: boolean): Entry<K, V> {
    return { key: this.#key, value, isFresh }
  }
}
