import { wrongType } from '../common/errors.js'
import type { Id } from '../engine/index.js'
import { Attempt, type LoadContext, setPrevious } from './attempt.js'
import type { LoadMode } from './load.js'
import type { Loads } from './loads.js'
import type { CheckedLoadOptions } from './options.js'
import { checkStackRoom } from './stack-room.js'
import { isTracing, traceLoad } from './tracing.js'

/**
 * A function that fetches many keys at once, and returns a `Map` of their values. Leave out keys that have no
 * value. `context.previous` is a `Map` of the keys that have a previous value, or `undefined` if none has.
 */
export type BulkLoader<K, V, Previous = unknown> = (
  keys: K[],
  context: LoadContext<ReadonlyMap<K, Previous>>,
) => ReadonlyMap<K, V | undefined> | PromiseLike<ReadonlyMap<K, V | undefined>>

/**
 * One call of a bulk loader. Each key is a load of its own, so it coalesces, is detached and times out
 * like any other; the keys that find no load running become this batch's to fetch.
 */
export class Batch<K, V> {
  private readonly attempt = new Attempt(true)
  private readonly keys = new Map<Id, K>()
  private readonly values: Promise<Map<Id, V | undefined>>
  private isRefresh = false
  private setValues!: (values: Promise<Map<Id, V | undefined>>) => void

  constructor(
    private readonly loads: Loads<K, V>,
    private readonly idOf: (key: K) => Id,
  ) {
    this.values = new Promise((resolve) => {
      this.setValues = resolve
    })
  }

  load(id: Id, key: K, mode: LoadMode, options: CheckedLoadOptions | undefined): Promise<V | undefined> {
    // A key that was enlisted would wait for ever if the stack overflowed before `run`.
    if (this.keys.size === 0) checkStackRoom()
    this.isRefresh = mode.isRefresh === true
    const enlist = (): Promise<V | undefined> => {
      this.keys.set(id, key)
      return this.values.then((values) => values.get(id))
    }
    return this.loads.load(id, key, enlist, mode, options, this.attempt)
  }

  /** Calls the loader, if any key fell to this batch. */
  run(loader: BulkLoader<K, V, V>): void {
    if (this.keys.size === 0) return
    const own = [...this.keys.keys()].flatMap((id) => this.loads.flights.ownerOf(id) ?? [])
    const known = own.filter((load) => load.previous !== undefined)
    const previous = new Map(known.map((load) => [load.key, load.previous]))
    setPrevious(this.attempt.context, previous.size === 0 ? undefined : previous)
    for (const load of own) load.isCalling = true
    this.setValues(this.fetch(loader))
    for (const load of own) load.isCalling = false
  }

  private async fetch(loader: BulkLoader<K, V, V>): Promise<Map<Id, V | undefined>> {
    const keys = [...this.keys.values()]
    const { context } = this.attempt
    const { traced } = this.loads.target
    const trace = traced && isTracing() && { name: traced.name, keys: [...keys], isRefresh: this.isRefresh }
    const pending = trace ? traceLoad(trace, loader, keys, context) : loader(keys, context)
    return this.sort(checkBulkResult(await pending))
  }

  /** Gives the values of this batch's keys, and discards all others. */
  private sort(result: ReadonlyMap<K, V | undefined>): Map<Id, V | undefined> {
    const given = Array.from(result, ([key, value]) => ({ id: this.idOf(key), key, value }))
    const values = new Map(given.flatMap(({ id, value }) => (this.keys.has(id) ? [[id, value]] : [])))
    if (values.size === given.length) return values
    // One object may be given under several keys.
    const seen = new Set<V | undefined>(values.values()).add(undefined)
    for (const { id, key, value } of given) {
      if (!seen.has(value)) this.loads.target.discard?.(id, key, value as V)
      seen.add(value)
    }
    return values
  }
}

export function checkKeys(keys: Iterable<unknown>): void {
  if (typeof keys !== 'object' || typeof keys?.[Symbol.iterator] !== 'function') {
    throw wrongType('keys', keys, 'an array or another iterable of keys')
  }
}

export function checkBulkResult<K, V>(result: ReadonlyMap<K, V>): ReadonlyMap<K, V> {
  if (typeof result?.get === 'function' && typeof result[Symbol.iterator] === 'function') return result
  throw wrongType("the result of getAllWith's loader", result, 'a Map from keys to values')
}
