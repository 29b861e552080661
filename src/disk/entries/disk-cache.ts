import { createReporter } from '../../cache/report.js'
import { checkFunction, checkOptions, describe, wrongType } from '../../common/errors.js'
import { INSPECT, summarize } from '../../common/summary.js'
import { digestOf, idOf } from '../digest.js'
import { Layout } from '../layout.js'
import { type DiskLocation, resolveLocation } from '../location.js'
import { FileLock } from '../locks.js'
import {
  CACHE_OPTIONS,
  checkDescription,
  checkLimits,
  checkSignal,
  checkText,
  type DiskCacheOptions,
  type DiskCacheSettings,
  type DiskInsertOptions,
  INSERT_OPTIONS,
  refuseExtra,
  refuseSelection,
} from '../options.js'
import { groupLabel, tagLabel } from '../record.js'
import { isLoss } from './content.js'
import { type DiskEntry, StoredEntry } from './entry.js'
import type { Item, LeaseRecord } from './ledger.js'
import { type DiskLoader, DiskLoads } from './loading.js'
import { Shelf } from './shelf.js'
import { abandoning, bytesOf, type DiskValue, stage } from './staging.js'
import { Sweep, type SweepReport } from './sweep.js'

/** Options for `getWith`. Those that describe the entry apply only if this call's loader runs. */
export interface DiskLoadOptions extends DiskInsertOptions {
  /** An entry that is out of date. It counts as a miss for this call, and stays until the load succeeds. */
  readonly replaces?: DiskEntry | undefined
}

const OPEN_OPTIONS = [...CACHE_OPTIONS, 'maxCapacity']
const LOAD_OPTIONS = [...INSERT_OPTIONS, 'replaces']
/** How often `getBytes` starts over when the entry is replaced under it. */
const MOST_READS = 8
const TO_LOAD = 'to load on a miss, call getWith(key, loader, options)'
const TO_SELECT = 'for one group, call list({ group })'
const TO_LIMIT = 'give limits to DiskCache.open'

/** Returns the SHA-256 of the content in hexadecimal, which is its key with `insertContent`. Text is read as UTF-8. */
export function contentId(content: Uint8Array | string): string
export function contentId(content: Uint8Array | string, algorithm?: unknown): string {
  if (typeof algorithm === 'string' && algorithm !== content && !/^(sha-?256|utf-?8|hex)$/i.test(algorithm)) {
    throw new TypeError(`contentId is always SHA-256 in hex; for ${describe(algorithm)}, use node:crypto`)
  }
  return digestOf(bytesOf('the content', content))
}

/**
 * A cache of files in a folder, which several threads and processes can share. Create one with
 * `DiskCache.open`. You do not need to close it.
 *
 * @example
 * const disk = await DiskCache.open('.cache', { maxSize: '1 GiB' })
 * const { path } = await disk.getWith('report', () => renderReport())
 */
export class DiskCache {
  /** The absolute path of the folder. */
  readonly folder: string
  /** @internal */
  readonly shelf: Shelf
  readonly #loads: DiskLoads

  private constructor(location: DiskLocation, options: DiskCacheOptions) {
    checkOptions('options', options, OPEN_OPTIONS)
    this.folder = resolveLocation(location)
    const report = createReporter(this.folder, options.onError)
    this.shelf = new Shelf(new Layout(this.folder), checkLimits(options), report)
    this.#loads = new DiskLoads(this.shelf, report)
  }

  /**
   * Opens the cache in a folder, and creates the folder if needed. It repairs any damage and applies the limits.
   *
   * @throws A `DiskError` with the code `CEZVE_NO_LOCKS` if the system has no file locks.
   * @example
   * const disk = await DiskCache.open({ application: 'my-tool' }, { maxSize: '1 GiB' })
   */
  static async open(location: DiskLocation, options: DiskCacheOptions = {}): Promise<DiskCache> {
    const cache = new DiskCache(location, options)
    await cache.prune()
    return cache
  }

  /** As `open`, without the pass that repairs and prunes, for a caller that reports on that pass. @internal */
  static attach(location: DiskLocation, options: DiskCacheOptions): DiskCache {
    return new DiskCache(location, options)
  }

  /**
   * Stores a value and returns its entry. Readers see the old value until the new one is complete.
   *
   * @throws A `DiskError` with the code `CEZVE_TOO_LARGE` if the value is larger than `maxSize`.
   * @example
   * const { path } = await disk.insert('sales', createReadStream('sales.csv'), { fileName: 'sales.csv' })
   */
  async insert(key: string, value: DiskValue, options: DiskInsertOptions = {}): Promise<DiskEntry> {
    return this.#write(
      abandoning(value, () => checkText('the key', key)),
      value,
      options,
    )
  }

  /** Stores a value with the SHA-256 of its content as the key, and returns its entry. */
  insertContent(value: DiskValue, options: DiskInsertOptions = {}): Promise<DiskEntry> {
    return this.#write(undefined, value, options)
  }

  /** Returns a key's entry, or `undefined`, without reading its content. The entry becomes the most recently used. */
  get(key: string): Promise<DiskEntry | undefined>
  async get(key: string, extra?: unknown): Promise<DiskEntry | undefined> {
    refuseExtra('get(key)', extra, TO_LOAD)
    const id = idOf(checkText('the key', key))
    const found = await this.shelf.locked(() => this.shelf.hits.count(this.shelf.use(id)))
    return found && new StoredEntry(this.shelf, found)
  }

  /** Reads and checks a key's content. Returns `undefined` if it is missing or damaged. */
  getBytes(key: string): Promise<Buffer | undefined>
  async getBytes(key: string, extra?: unknown): Promise<Buffer | undefined> {
    refuseExtra('getBytes(key)', extra, TO_LOAD)
    return (await this.read(key))?.bytes
  }

  /** @internal */
  async read(key: string): Promise<{ entry: DiskEntry; bytes: Buffer } | undefined> {
    for (let reads = 0; reads < MOST_READS; reads++) {
      const entry = await this.get(key)
      try {
        return entry && { entry, bytes: await entry.bytes() }
      } catch (error) {
        if (!isLoss(error)) throw error
      }
    }
    return undefined
  }

  /** Returns whether the key has an entry that has not expired. It does not affect eviction. */
  async containsKey(key: string): Promise<boolean> {
    const id = idOf(checkText('the key', key))
    return this.shelf.locked(() => this.shelf.find(id) !== undefined)
  }

  /**
   * Returns a key's entry, and calls `loader` on a miss. Only one load runs per key, across all processes.
   *
   * @param loader Returns bytes, text or a stream, or `{ value, metadata, fileName, timeToLive }`.
   * @example
   * const entry = await disk.getWith('report', (key, { signal }) => renderReport(signal))
   */
  async getWith(key: string, loader: DiskLoader, options: DiskLoadOptions = {}): Promise<DiskEntry> {
    const description = checkDescription(options, LOAD_OPTIONS)
    const { replaces } = options
    if (replaces !== undefined && !(replaces instanceof StoredEntry)) {
      throw wrongType('replaces', replaces, 'an entry of a DiskCache')
    }
    const outdated = replaces && StoredEntry.stampOf(replaces)
    return this.#loads.getWith(
      checkText('the key', key),
      checkFunction('loader', loader),
      description,
      outdated,
    )
  }

  /** Like `invalidate`, but returns whether there was an entry. */
  async remove(key: string): Promise<boolean> {
    const id = idOf(checkText('the key', key))
    return this.shelf.locked(() => this.shelf.remove(id))
  }

  /** Removes a key's entry. If any process is loading the key, that value will not be stored. */
  async invalidate(key: string): Promise<void> {
    await this.remove(key)
  }

  /** Removes a group's entries, and returns how many there were. */
  async invalidateGroup(group: string): Promise<number> {
    return this.#invalidate(groupLabel(checkText('the group', group)))
  }

  /** Removes the entries with a tag, and returns how many there were. */
  async invalidateTag(tag: string): Promise<number> {
    return this.#invalidate(tagLabel(checkText('the tag', tag)))
  }

  /** Removes every entry, and returns how many there were. Files that the cache did not make stay. */
  invalidateAll(): Promise<number>
  async invalidateAll(...extras: unknown[]): Promise<number> {
    refuseSelection(extras, 'to remove some entries, call invalidate, invalidateGroup or invalidateTag')
    return this.#invalidate(undefined)
  }

  /** Returns all entries, or those of one group, least recently used first. It does not affect eviction. */
  async list(options: Pick<DiskInsertOptions, 'group'> = {}): Promise<DiskEntry[]> {
    checkOptions('options', options, ['group'])
    const { shelf } = this
    const label = options.group === undefined ? undefined : groupLabel(checkText('group', options.group))
    const entries: DiskEntry[] = []
    await shelf.inBatches(await shelf.locked(() => shelf.ledger.items().filter(has(label))), ({ id }) => {
      const found = shelf.find(id)
      if (found !== undefined && has(label)(shelf.ledger.get(id) as Item)) {
        entries.push(new StoredEntry(shelf, found))
      }
    })
    return entries
  }

  /**
   * Returns the size of all content in bytes. Equal content counts once. Expired entries count until they are removed.
   */
  totalSize(): Promise<number>
  async totalSize(extra?: unknown): Promise<number> {
    refuseExtra('totalSize()', extra, TO_SELECT)
    return this.shelf.locked(() => this.shelf.ledger.totalSize)
  }

  /** Returns the number of entries. Expired entries count until they are removed. */
  entryCount(): Promise<number>
  async entryCount(extra?: unknown): Promise<number> {
    refuseExtra('entryCount()', extra, TO_SELECT)
    return this.shelf.locked(() => this.shelf.ledger.count)
  }

  /** Returns the limits that this process opened the cache with. */
  policy(): DiskCacheSettings {
    const { maxSize, maxAge, maxCapacity, loadTimeout } = this.shelf.limits
    return { maxSize, maxAge, maxCapacity, loadTimeout }
  }

  /**
   * Removes entries that have expired, are over the limits or have lost their content, and leftover files.
   */
  prune(): Promise<SweepReport>
  async prune(extra?: unknown): Promise<SweepReport> {
    refuseExtra('prune()', extra, TO_LIMIT)
    return new Sweep(this.shelf).prune()
  }

  /** Reads all content, and removes damaged entries and leftover files. */
  verify(): Promise<SweepReport>
  async verify(extra?: unknown): Promise<SweepReport> {
    refuseExtra('verify()', extra, 'it checks every entry; for one, call entry.verify()')
    return new Sweep(this.shelf).verify()
  }

  /**
   * Runs bulk work that only one caller should do at a time. It waits for other `withLock` calls, in any process, so it
   * must not be nested. Other methods do not wait for it.
   */
  async withLock<T>(
    work: () => T | PromiseLike<T>,
    options: Pick<DiskInsertOptions, 'signal'> = {},
  ): Promise<T> {
    checkFunction('work', work)
    checkOptions('options', options, ['signal'])
    const { layout } = this.shelf
    const lock = await FileLock.take(layout, layout.lock('cache'), checkSignal(options.signal))
    try {
      return await work()
    } finally {
      lock.release()
    }
  }

  /** The count is as of this object's last call. @internal */
  [INSPECT](): string {
    const { limits, ledger, hits } = this.shelf
    const { maxSize, maxCapacity } = limits
    return summarize('DiskCache', {
      name: this.folder,
      maxSize,
      maxCapacity,
      entryCount: ledger.count,
      hitRatio: hits.ratio,
    })
  }

  async #write(key: string | undefined, value: DiskValue, options: DiskInsertOptions): Promise<DiskEntry> {
    const { shelf } = this
    const description = abandoning(value, () => checkDescription(options))
    const content = await stage(shelf, value, description.signal)
    try {
      const staged = await shelf.prepare(content)
      const found = await shelf.locked(() => {
        description.signal?.throwIfAborted()
        return shelf.commit(staged, shelf.describe(key ?? staged.digest, staged, description))
      })
      return new StoredEntry(shelf, found)
    } catch (error) {
      shelf.leftovers.removeTemporary(content.path)
      throw error
    }
  }

  async #invalidate(label: string | undefined): Promise<number> {
    const { shelf } = this
    const items = await shelf.locked(() => {
      for (const { id } of [...shelf.ledger.leases.values()].filter(has(label))) shelf.revokeLease(id)
      return label === undefined ? shelf.ledger.items() : shelf.ledger.labelled(label)
    })
    let count = 0
    let failure: unknown
    await shelf.inBatches(items, (item) => {
      if (!shelf.isCurrent(item)) return
      if (!shelf.isExpired(item)) count++
      try {
        shelf.drop(item)
      } catch (error) {
        failure ??= error
      }
    })
    if (failure !== undefined) throw failure
    return count
  }
}

export function checkDisk(disk: unknown): DiskCache {
  if (!(disk instanceof DiskCache))
    throw wrongType('the cache', disk, 'a DiskCache, from await DiskCache.open()')
  return disk
}

function has(label: string | undefined): (subject: Item | LeaseRecord) => boolean {
  return ({ labels }) => label === undefined || labels.includes(label)
}
