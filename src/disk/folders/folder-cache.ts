import { access, constants, mkdir } from 'node:fs/promises'
import { setImmediate } from 'node:timers'
import { createReporter } from '../../cache/report.js'
import { checkFunction, checkOptions, describe, wrongType } from '../../common/errors.js'
import { isObject } from '../../common/values.js'
import type { ErrorReporter } from '../../engine/index.js'
import type { LoadContext } from '../../loading/attempt.js'
import { GET_WITH, waitsForItself } from '../../loading/load.js'
import { Loads, NO_TARGET } from '../../loading/loads.js'
import { idOf } from '../digest.js'
import type { SweepReport } from '../entries/sweep.js'
import { DiskError, hasCode } from '../errors.js'
import { cutLinks } from '../files.js'
import { Layout } from '../layout.js'
import { resolveLocation } from '../location.js'
import { CACHE_OPTIONS, checkFlag, checkLimits, checkSignal, checkText, type Limits } from '../options.js'
import { type FolderRecord, type Hold, Layer } from './folder-layer.js'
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

interface Request {
  readonly id: string
  readonly name: Pick<FolderRecord, 'key' | 'origin'>
  readonly validation: FolderValidation
  readonly signal: AbortSignal | undefined
}

const OPEN_OPTIONS = [...CACHE_OPTIONS, 'validation']
const VALIDATIONS = ['none', 'quick', 'content']

/** A cache of whole folders, each filled once, whichever thread or process asks. */
export class FolderCache {
  /** The layers in the order of search. The first that is not read-only is written. */
  readonly layers: readonly FolderLayerInfo[]
  readonly #layers: readonly Layer[]
  readonly #written: Layer | undefined
  readonly #validation: FolderValidation
  readonly #loads: Loads<string, Hold>
  readonly #report: ErrorReporter<string>
  #callingId: string | undefined

  private constructor(layers: Layer[], limits: Limits, options: FolderCacheOptions) {
    const { validation = 'quick', onError } = options
    this.layers = layers.map(({ folder, writable }) => ({ folder, readOnly: !writable }))
    this.#layers = layers
    this.#written = layers.find((layer) => layer.writable)
    this.#validation = checkValidation(validation)
    this.#report = createReporter(layers[0].folder, onError)
    this.#loads = new Loads(NO_TARGET, limits.loadTimeout, this.#report)
  }

  /** Opens one layer, or several in the order of search, and prunes the one that is written. */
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
    const given = [layers].flat()
    if (given.length === 0) throw wrongType('the layers', layers, 'at least one folder')
    return new FolderCache(await Promise.all(given.map((layer) => openLayer(layer, limits))), limits, options)
  }

  /** Gives the key's folder from the first layer that has a valid one, or `undefined`. Release it after use. */
  async get(key: string, options: FolderOptions = {}): Promise<CachedFolder | undefined> {
    const hold = await this.#find(this.#check(key, options))
    return hold && handOut(hold)
  }

  /** Gives the key's folder, which `fill` makes if no layer has a valid one. Release it after use. */
  async getOrFetch(key: string, fill: FolderFiller, options: FolderOptions = {}): Promise<CachedFolder> {
    const request = this.#check(key, options)
    checkFunction('fill', fill)
    const { id, signal } = request
    if (id === this.#callingId) throw waitsForItself(key)
    const found = await this.#find(request)
    if (found !== undefined) return handOut(found)
    signal?.throwIfAborted()
    const load = async (_key: string, context: LoadContext): Promise<Hold> => {
      const hold = await this.#waitOrFill(request, fill, context.signal)
      // By then each caller that still waits holds the folder itself.
      setImmediate(() => hold.layer.release(hold))
      return hold
    }
    const loadOptions = { signal, timeToLive: undefined, tags: undefined }
    const hold = (await this.#loads.load(id, key, load, GET_WITH, loadOptions)) as Hold
    hold.users++
    return handOut(hold)
  }

  /** Removes a key from every writable layer, after any fill that is running. Users keep their folder until they release it. */
  async invalidate(key: string, options: Pick<FolderOptions, 'origin'> = {}): Promise<void> {
    await this.remove(key, options)
  }

  /** As `invalidate`, and tells whether there was a live folder. */
  async remove(key: string, options: Pick<FolderOptions, 'origin'> = {}): Promise<boolean> {
    checkOptions('options', options, ['origin'])
    const { id } = this.#check(key, options)
    let wasThere = false
    for (const layer of this.#layers) if (layer.writable && (await layer.remove(id))) wasThere = true
    return wasThere
  }

  /** As `invalidate` for every key, and tells how many folders that were. */
  async invalidateAll(): Promise<number> {
    let count = 0
    for (const layer of this.#layers.filter(({ writable }) => writable)) {
      for (const id of await layer.idsWithFills()) if (await layer.remove(id)) count++
    }
    return count
  }

  /** Describes the live folders of all layers, without validating or holding them. */
  async list(): Promise<FolderInfo[]> {
    const infos: FolderInfo[] = []
    for (const layer of this.#layers) {
      for (const { id, record } of await layer.list()) {
        if (!layer.isExpired(record)) infos.push(infoOf(layer, layer.tree(id, record.token), record))
      }
    }
    return infos
  }

  /** Removes the written layer's folders that have expired or are over `maxSize`, unless they are in use. */
  prune(): Promise<SweepReport> {
    return this.#sweep('none')
  }

  /** As `prune`, and also reads every folder of the written layer and removes those that were altered. */
  verify(): Promise<SweepReport> {
    return this.#sweep('content')
  }

  async #sweep(validation: FolderValidation): Promise<SweepReport> {
    return (await this.#written?.sweep(validation)) ?? { removed: [], strayFiles: 0, freedBytes: 0 }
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
    const unlock = (): void => lock.discard()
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
    await this.prune().catch((error) => this.#report(error, 'maintenance'))
    return hold
  }
}

function checkValidation(validation: FolderValidation): FolderValidation {
  if (!VALIDATIONS.includes(validation))
    throw wrongType('validation', validation, `one of ${VALIDATIONS.join(', ')}`)
  return validation
}

async function openLayer(given: FolderLayer, limits: Limits): Promise<Layer> {
  const layer = isObject(given) && 'folder' in given ? given : { folder: given }
  checkOptions('a layer', layer, ['folder', 'readOnly'])
  const folder = resolveLocation(layer.folder)
  return new Layer(
    folder,
    !checkFlag('readOnly', layer.readOnly) && (await isWritable(new Layout(folder))),
    limits,
  )
}

async function isWritable(layout: Layout): Promise<boolean> {
  try {
    cutLinks(layout.folders, layout.locks, layout.temporaries)
    await mkdir(layout.folders, { recursive: true })
    await access(layout.folders, constants.W_OK)
    return true
  } catch (error) {
    if (hasCode(error, 'EACCES', 'EPERM', 'EROFS', 'ENOENT')) return false
    throw error
  }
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
