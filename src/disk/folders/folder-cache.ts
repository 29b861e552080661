import { createReporter } from '../../cache/report.js'
import { checkFunction, checkOptions, describe, wrongType } from '../../common/errors.js'
import { INSPECT, summarize } from '../../common/summary.js'
import type { ErrorReporter } from '../../engine/index.js'
import type { LoadContext } from '../../loading/attempt.js'
import { GET_WITH, waitsForItself } from '../../loading/load.js'
import { Loads, NO_TARGET } from '../../loading/loads.js'
import { idOf } from '../digest.js'
import type { SweepReport } from '../entries/sweep.js'
import { DiskError } from '../errors.js'
import { HitCount } from '../hit-count.js'
import {
  CACHE_OPTIONS,
  checkLimits,
  checkSignal,
  checkText,
  type Limits,
  refuseExtra,
  refuseSelection,
} from '../options.js'
import { YieldingShare } from '../system/descriptors.js'
import { type FolderRecord, type Hold, Layer } from './folder-layer.js'
import { sweepLayer } from './folder-sweep.js'
import type {
  CachedFolder,
  FolderCacheOptions,
  FolderFiller,
  FolderInfo,
  FolderLayer,
  FolderLayerInfo,
  FolderOptions,
  FolderValidation,
} from './folder-types.js'
import { checkLayer, isWritable } from './layer-location.js'

interface Request {
  readonly id: string
  readonly name: Pick<FolderRecord, 'key' | 'origin'>
  readonly validation: FolderValidation
  readonly signal: AbortSignal | undefined
}

/** The calls that wait for one fill. The fill's own hold on its folder ends when the last of them has taken theirs. */
interface Waiters {
  count: number
  readonly holds: Hold[]
}

const OPEN_OPTIONS = [...CACHE_OPTIONS, 'validation']
const VALIDATIONS = ['none', 'quick', 'content']
/** Each has two locks open, and whatever its filler opens. */
const fills = new YieldingShare(1 / 16)

/** A cache of whole folders, each filled once, whichever thread or process asks. */
export class FolderCache {
  /** The cache's locations, in search order. New folders go into the first one that is not read-only. */
  readonly layers: readonly FolderLayerInfo[]
  readonly #layers: readonly Layer[]
  readonly #written: Layer | undefined
  readonly #validation: FolderValidation
  readonly #loads: Loads<string, Hold>
  readonly #report: ErrorReporter<string>
  readonly #waiters = new Map<string, Waiters>()
  readonly #hits = new HitCount()
  #callingId: string | undefined

  private constructor(
    layers: Layer[],
    limits: Limits,
    validation: FolderValidation,
    report: ErrorReporter<string>,
  ) {
    this.layers = layers.map(({ folder, writable }) => ({ folder, readOnly: !writable }))
    this.#layers = layers
    this.#written = layers.find((layer) => layer.writable)
    this.#validation = validation
    this.#report = report
    this.#loads = new Loads(NO_TARGET, limits.loadTimeout, this.#report)
  }

  /**
   * Opens the cache, and prunes the first writable location.
   *
   * @param layers One location, or an array of them to search in order. Each is called a layer.
   * @example
   * const folders = await FolderCache.open({ application: 'my-tool' }, { maxSize: '5 GiB' })
   */
  static async open(
    layers: FolderLayer | readonly FolderLayer[],
    options: FolderCacheOptions = {},
  ): Promise<FolderCache> {
    const cache = await FolderCache.attach(layers, options)
    await cache.prune()
    return cache
  }

  /** As `open`, without the prune. @internal */
  static async attach(
    layers: FolderLayer | readonly FolderLayer[],
    options: FolderCacheOptions,
  ): Promise<FolderCache> {
    checkOptions('options', options, OPEN_OPTIONS)
    const limits = checkLimits(options)
    const given = [layers].flat().map(checkLayer)
    if (given.length === 0) throw wrongType('the layers', layers, 'at least one folder')
    const { validation = 'quick', onError } = options
    checkValidation(validation)
    const report = createReporter(given[0].folder, onError)
    const open = async ({ folder, readOnly }: FolderLayerInfo): Promise<Layer> =>
      new Layer(folder, !readOnly && (await isWritable(folder)), limits, report)
    return new FolderCache(await Promise.all(given.map(open)), limits, validation, report)
  }

  /** Returns the key's folder from the first layer that has a valid one, or `undefined`. Release it after use. */
  async get(key: string, options: FolderOptions = {}): Promise<CachedFolder | undefined> {
    const hold = this.#hits.count(await this.#find(this.#check(key, options)))
    return hold && handOut(hold)
  }

  /**
   * Returns the key's folder, and calls `fill` to make it if no layer has a valid one. Release it after use.
   *
   * @throws A `DiskError`: `CEZVE_TOO_LARGE` if the new folder is over `maxSize`, or `CEZVE_READ_ONLY` if no layer is
   * writable.
   * @example
   * using site = await folders.getOrFetch('site@3', (folder) => build({ outDir: folder }))
   */
  async getOrFetch(key: string, fill: FolderFiller, options: FolderOptions = {}): Promise<CachedFolder> {
    const request = this.#check(key, options)
    checkFunction('fill', fill)
    const { id, signal } = request
    if (id === this.#callingId) throw waitsForItself(key)
    const found = this.#hits.count(await this.#find(request))
    if (found !== undefined) return handOut(found)
    signal?.throwIfAborted()
    const waiters = this.#waiters.get(id) ?? { count: 0, holds: [] }
    this.#waiters.set(id, waiters)
    // No timer may be involved: a pool's thread that has finished its task runs none.
    const letGoIfLast = (): void => {
      if (waiters.count > 0) return
      if (this.#waiters.get(id) === waiters) this.#waiters.delete(id)
      for (const hold of waiters.holds.splice(0)) hold.layer.release(hold)
    }
    const load = async (_key: string, context: LoadContext): Promise<Hold> => {
      const hold = await fills.run(() => this.#waitOrFill(request, fill, context.signal), context.signal)
      waiters.holds.push(hold)
      letGoIfLast()
      return hold
    }
    waiters.count++
    try {
      const loadOptions = { signal, timeToLive: undefined, tags: undefined }
      const hold = (await this.#loads.load(id, key, load, GET_WITH, loadOptions)) as Hold
      hold.users++
      return handOut(hold)
    } finally {
      waiters.count--
      letGoIfLast()
    }
  }

  /**
   * Removes a key's folder from every writable layer, after waiting for any running fill. Callers who hold
   * the folder can use it until they release it.
   */
  async invalidate(key: string, options: Pick<FolderOptions, 'origin'> = {}): Promise<void> {
    await this.remove(key, options)
  }

  /** Like `invalidate`, but returns whether there was a folder. */
  async remove(key: string, options: Pick<FolderOptions, 'origin'> = {}): Promise<boolean> {
    checkOptions('options', options, ['origin'])
    const { id } = this.#check(key, options)
    let wasThere = false
    for (const layer of this.#layers) if (layer.writable && (await layer.remove(id))) wasThere = true
    return wasThere
  }

  /** Removes every key from every writable layer, and returns how many folders there were. */
  invalidateAll(): Promise<number>
  async invalidateAll(...extras: unknown[]): Promise<number> {
    refuseSelection(extras, 'to remove one folder, call invalidate(key, { origin })')
    let count = 0
    const failures: unknown[] = []
    for (const layer of this.#layers.filter(({ writable }) => writable)) {
      for (const id of await layer.idsWithFills()) {
        if (await layer.remove(id).catch((error) => void failures.push(error))) count++
      }
    }
    if (failures.length > 0) throw failures[0]
    return count
  }

  /**
   * Describes the unexpired folders of all layers, without validating them or keeping them from being
   * deleted.
   */
  list(): Promise<FolderInfo[]>
  async list(extra?: unknown): Promise<FolderInfo[]> {
    refuseExtra('list()', extra, 'filter its result')
    const infos: FolderInfo[] = []
    for (const layer of this.#layers) {
      for (const { id, record } of await layer.list()) {
        if (!layer.isExpired(record)) infos.push(infoOf(layer, layer.tree(id, record.token), record))
      }
    }
    return infos
  }

  /** Removes the first writable layer's folders that have expired or are over `maxSize`, unless they are in use. */
  prune(): Promise<SweepReport>
  async prune(extra?: unknown): Promise<SweepReport> {
    refuseExtra('prune()', extra, 'give limits to FolderCache.open')
    return this.#sweep('none')
  }

  /** Like `prune`, but also reads every folder of that layer and removes those that were altered. */
  verify(): Promise<SweepReport>
  async verify(extra?: unknown): Promise<SweepReport> {
    refuseExtra('verify()', extra, `for one folder, call get(key, { validation: 'content' })`)
    return this.#sweep('content')
  }

  /** The count is of the written layer, as of its last prune. @internal */
  [INSPECT](): string {
    const { folder, limits, countAtPrune } = this.#written ?? this.#layers[0]
    return summarize('FolderCache', {
      name: folder,
      maxSize: limits.maxSize,
      entryCount: countAtPrune,
      hitRatio: this.#hits.ratio,
    })
  }

  async #sweep(validation: FolderValidation): Promise<SweepReport> {
    if (this.#written === undefined) return { removed: [], strayFiles: 0, freedBytes: 0 }
    return sweepLayer(this.#written, validation)
  }

  #check(key: string, options: FolderOptions): Request {
    checkOptions('options', options, ['origin', 'validation', 'signal'])
    const { validation = this.#validation, origin: given } = options
    const origin =
      given === undefined ? undefined : checkText('origin', given instanceof URL ? given.href : given)
    return {
      id: idOf(JSON.stringify([checkText('the key', key), origin])),
      name: { key, origin },
      validation: checkValidation(validation),
      signal: checkSignal(options.signal),
    }
  }

  async #find({ id, validation }: Request): Promise<Hold | undefined> {
    for (const layer of this.#layers) {
      const hold = await layer.find(id, validation)
      if (hold !== undefined) return hold
    }
    return undefined
  }

  async #waitOrFill(
    { id, name, validation }: Request,
    fill: FolderFiller,
    signal: AbortSignal,
  ): Promise<Hold> {
    const layer = this.#written
    if (layer === undefined) {
      const folders = this.layers.map(({ folder }) => folder).join(', ')
      throw new DiskError(
        'CEZVE_READ_ONLY',
        `No layer has ${describe(name.key)}, and none is writable: ${folders}`,
      )
    }
    const callFiller = (path: string): unknown => {
      this.#callingId = id
      try {
        return fill(path, { signal })
      } finally {
        this.#callingId = undefined
      }
    }
    const lock = await layer.lockKey(id, signal)
    // A filler that ignores its signal must not keep other processes waiting.
    const unlock = (): void => lock.discard(layer.leftovers)
    signal.addEventListener('abort', unlock)
    let hold: Hold
    try {
      signal.throwIfAborted()
      const found = await layer.find(id, validation)
      if (found !== undefined) return found
      hold = await layer.fill(id, name, callFiller, signal)
    } finally {
      signal.removeEventListener('abort', unlock)
      unlock()
    }
    // The key can be removed from here on, so later callers must not share this result.
    this.#loads.flights.detach(id)
    this.#waiters.delete(id)
    await this.prune().catch((error) => this.#report(error, 'maintenance'))
    return hold
  }
}

function checkValidation(validation: FolderValidation): FolderValidation {
  if (!VALIDATIONS.includes(validation))
    throw wrongType('validation', validation, `one of ${VALIDATIONS.join(', ')}`)
  return validation
}

function infoOf(layer: Layer, path: string, { key, origin, size, createdAt }: FolderRecord): FolderInfo {
  return { key, origin, path, layer: layer.folder, size, createdAt }
}

function handOut(hold: Hold): CachedFolder {
  let isReleased = false
  const release = (): void => {
    if (!isReleased) hold.layer.release(hold)
    isReleased = true
  }
  return { ...infoOf(hold.layer, hold.path, hold.record), release, [Symbol.dispose]: release }
}
