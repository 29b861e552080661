import { checkFunction, wrongNumber, wrongType } from '../../common/errors.js'
import { resolved } from '../../common/values.js'
import type { Engine } from '../../engine/index.js'
import type { LoadContext, Loader } from '../../loading/attempt.js'
import { Batch, type BulkLoader, checkKeys } from '../../loading/batch.js'
import { type LoadMode, TRY_OPTIONALLY } from '../../loading/load.js'
import { type CheckedLoadOptions, checkLoadOptions } from '../../loading/options.js'
import { Refreshes } from '../../loading/refreshes.js'
import { type CheckedLifetime, type TieredLoadOptions, withoutRule } from '../lifetime.js'
import type { LocalTier } from '../local-tier.js'
import type { TieredSettings, TierReporter } from '../settings.js'
import type { Fetcher } from './fetcher.js'
import { Job } from './job.js'
import { bulkCall, singleCall } from './loader-calls.js'

const LONGEST_KEY = 65_536

type Options<V> = (CheckedLoadOptions & { readonly rule?: CheckedLifetime<V> }) | undefined

export function checkKey(key: unknown): string {
  if (typeof key !== 'string') throw wrongType('key', key, 'a string')
  if (key.length > LONGEST_KEY) throw wrongNumber("key's length", key.length, `at most ${LONGEST_KEY}`)
  return key
}

/** Reads and loading calls. A local hit does no more than in a plain cache: even the key is checked on a miss only. */
export class Reader<V> {
  private readonly engine: Engine<string, V>
  private readonly refreshes: Refreshes<string, V> | undefined

  constructor(
    private readonly local: LocalTier<V>,
    private readonly fetcher: Fetcher<V>,
    private readonly settings: TieredSettings<V>,
    report: TierReporter,
  ) {
    this.engine = local.engine
    this.refreshes =
      settings.local.refreshAfter === undefined ? undefined : new Refreshes(local.engine, local.loads, report)
  }

  get(key: string): Promise<V | undefined> {
    try {
      const value = this.engine.get(key)
      if (value !== undefined) return resolved(value)
      return this.local.reads.load(checkKey(key), key, this.readFromStores, TRY_OPTIONALLY, undefined)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  getOrLoad(
    key: string,
    loader: Loader<string, V | undefined, V>,
    mode: LoadMode,
    options: TieredLoadOptions<V> | undefined,
  ): Promise<V | undefined> {
    try {
      checkFunction('loader', loader)
      const checked = options === undefined ? undefined : this.check(options)
      const value = this.engine.get(key, true)
      if (value === undefined) return this.loadOne(checkKey(key), loader, mode, checked)
      if (this.refreshes !== undefined) this.refreshIfDue(key, loader, mode, checked)
      return resolved(value)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async getOrLoadAll(
    keys: Iterable<string>,
    loader: BulkLoader<string, V, V>,
    options: TieredLoadOptions<V> | undefined,
  ): Promise<Map<string, V>> {
    checkKeys(keys)
    checkFunction('loader', loader)
    const checked = options === undefined ? undefined : this.check(options)
    const asked = [...new Set(Array.from(keys, checkKey))]
    const values = asked.map((key) => this.engine.get(key, true))

    const missing = new Batch(this.local.loads, checkKey)
    const all = asked.map((key, at) =>
      values[at] === undefined ? missing.load(key, key, TRY_OPTIONALLY, checked) : values[at],
    )
    missing.run(this.bulkThroughStores(loader, checked, false))
    const found = await Promise.all(all)

    const aged = new Batch(this.local.loads, checkKey)
    const reported = new Set<unknown>()
    for (const key of asked) {
      if (this.isDue(key))
        this.refreshes?.start(
          key,
          key,
          TRY_OPTIONALLY,
          checked,
          (mode, kept) => aged.load(key, key, mode, kept),
          reported,
        )
    }
    aged.run(this.bulkThroughStores(loader, checked, true))
    return new Map(asked.flatMap((key, at) => (found[at] === undefined ? [] : [[key, found[at] as V]])))
  }

  private check(options: TieredLoadOptions<V>): Options<V> {
    const checked = checkLoadOptions(withoutRule(options)) as CheckedLoadOptions
    return typeof options.timeToLive === 'function' ? { ...checked, rule: options.timeToLive } : checked
  }

  private readonly readFromStores = (key: string, context: LoadContext): Promise<V | undefined> => {
    const job = new Job(key, this.local.reads, context, undefined)
    const request = { context, load: undefined, timeToLive: 0, isRefresh: false, acceptsNothing: true }
    return this.fetcher.fetchOne(job, request)
  }

  private loadOne(
    key: string,
    loader: Loader<string, V | undefined, V>,
    mode: LoadMode,
    options: Options<V>,
  ): Promise<V | undefined> {
    const loaded = this.local.loads.load(
      key,
      key,
      this.throughStores(loader, mode, options, false),
      mode,
      options,
    )
    if (this.refreshes === undefined) return loaded
    // What a store gave may be old enough already.
    return loaded.then((value) => {
      this.refreshIfDue(key, loader, mode, options)
      return value
    })
  }

  private isDue(key: string): boolean {
    return this.refreshes?.isDue(key) === true && this.engine.peek(key) !== undefined
  }

  private refreshIfDue(
    key: string,
    loader: Loader<string, V | undefined, V>,
    mode: LoadMode,
    options: Options<V>,
  ): void {
    if (!this.isDue(key)) return
    this.refreshes?.start(key, key, mode, options, (own, kept) =>
      this.local.loads.load(
        key,
        key,
        this.throughStores(loader, own, { ...options, ...kept }, true),
        own,
        kept,
      ),
    )
  }

  /** A loader that asks the stores first, and fills them afterwards. */
  private throughStores(
    loader: Loader<string, V | undefined, V>,
    { acceptsNothing }: LoadMode,
    options: Options<V>,
    isRefresh: boolean,
  ): Loader<string, V | undefined, V> {
    return (key, context) => {
      const load = singleCall(this.local, loader, context)
      const timeToLive = options?.rule ?? options?.timeToLive ?? this.settings.timeToLive
      const job = new Job(key, this.local.loads, context, options)
      return this.fetcher.fetchOne(job, { context, load, timeToLive, isRefresh, acceptsNothing })
    }
  }

  private bulkThroughStores(
    loader: BulkLoader<string, V, V>,
    options: Options<V>,
    isRefresh: boolean,
  ): BulkLoader<string, V, V> {
    return async (keys, context) => {
      const load = bulkCall(this.local, loader, context)
      const timeToLive = options?.rule ?? options?.timeToLive ?? this.settings.timeToLive
      const jobs = keys.map((key) => new Job(key, this.local.loads, context, options))
      await this.fetcher.fetchMany(jobs, { context, load, timeToLive, isRefresh, acceptsNothing: true })
      return new Map(jobs.map((job) => [job.key, job.value]))
    }
  }
}
