import { createReporter } from '../../cache/report.js'
import { checkFunction, checkOptions, wrongType } from '../../common/errors.js'
import { digestOf, idOf } from '../digest.js'
import { removeFile } from '../files.js'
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
} from '../options.js'
import { groupLabel, tagLabel } from '../record.js'
import { isLoss } from './content.js'
import { type DiskEntry, StoredEntry } from './entry.js'
import type { Item, LeaseRecord } from './ledger.js'
import { type DiskLoader, DiskLoads } from './loading.js'
import { Shelf } from './shelf.js'
import { abandoning, bytesOf, type DiskValue, stage } from './staging.js'
import { Sweep, type SweepReport } from './sweep.js'

/** Options for `getWith`. Those that describe the entry count when this call's own loader gives the value. */
export interface DiskLoadOptions extends DiskInsertOptions {
  /** An entry that is out of date. It counts as a miss for this call, and stays until the load succeeds. */
  readonly replaces?: DiskEntry | undefined
}

const OPEN_OPTIONS = [...CACHE_OPTIONS, 'maxCapacity']
const LOAD_OPTIONS = [...INSERT_OPTIONS, 'replaces']
/** How often `getBytes` starts over when the entry is replaced under it. */
const MOST_READS = 8

/** Gives the name that content has in every cache: its SHA-256, in hexadecimal. Text counts as UTF-8. */
export function contentId(content: Uint8Array | string): string {
  return digestOf(bytesOf('the content', content))
}

/** A cache of files in a folder, which several threads and processes can share. It needs no closing. */
export class DiskCache {
  /** The absolute path of the folder. */
  readonly folder: string
  /** @internal */
  readonly shelf: Shelf
  readonly #loads: DiskLoads

  private constructor(location: DiskLocation, options: DiskCacheOptions) {
    checkOptions('options', options, OPEN_OPTIONS)
    this.folder = resolveLocation(location)
    this.shelf = new Shelf(new Layout(this.folder), checkLimits(options))
    this.#loads = new DiskLoads(this.shelf, createReporter(this.folder, options.onError))
  }

  /** Opens the cache in a folder, which is made if need be. It repairs what it finds, and applies the limits. */
  static async open(location: DiskLocation, options: DiskCacheOptions = {}): Promise<DiskCache> {
    const cache = new DiskCache(location, options)
    await cache.prune()
    return cache
  }

  /** As `open`, without the pass that repairs and prunes, for a caller that reports on that pass. @internal */
  static attach(location: DiskLocation, options: DiskCacheOptions): DiskCache {
    return new DiskCache(location, options)
  }

  /** Stores a value. Readers see the old value until the new one is whole. */
  async insert(key: string, value: DiskValue, options: DiskInsertOptions = {}): Promise<DiskEntry> {
    return this.#write(
      abandoning(value, () => checkText('the key', key)),
      value,
      options,
    )
  }

  /** Stores a value under its content id, which is the `key` of the result. */
  insertContent(value: DiskValue, options: DiskInsertOptions = {}): Promise<DiskEntry> {
    return this.#write(undefined, value, options)
  }

  /** Gives a key's entry, or `undefined`, without reading its content. It counts as a use. */
  async get(key: string): Promise<DiskEntry | undefined> {
    const id = idOf(checkText('the key', key))
    const found = await this.shelf.locked(() => this.shelf.use(id))
    return found && new StoredEntry(this.shelf, found)
  }

  /** Gives a key's whole, verified content. Content that is damaged or gone is a miss. */
  async getBytes(key: string): Promise<Buffer | undefined> {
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

  /** Tells whether a key has a live entry. It counts as no use. */
  async containsKey(key: string): Promise<boolean> {
    const id = idOf(checkText('the key', key))
    return this.shelf.locked(() => this.shelf.find(id) !== undefined)
  }

  /** Gives a key's entry, loading it on a miss: once, however many callers and processes ask. */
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

  /** As `invalidate`, and tells whether there was a live entry. It cannot give that entry, whose file is gone. */
  async remove(key: string): Promise<boolean> {
    const id = idOf(checkText('the key', key))
    return this.shelf.locked(() => this.shelf.remove(id))
  }

  /** Removes a key's entry. What a running load of the key gives, in any process, is then not stored. */
  async invalidate(key: string): Promise<void> {
    await this.remove(key)
  }

  /** Removes a group's entries, and tells how many there were. */
  async invalidateGroup(group: string): Promise<number> {
    return this.#invalidate(groupLabel(checkText('the group', group)))
  }

  /** Removes the entries with a tag, and tells how many there were. */
  async invalidateTag(tag: string): Promise<number> {
    return this.#invalidate(tagLabel(checkText('the tag', tag)))
  }

  /** Removes every entry, and tells how many there were. Files that the cache did not make stay. */
  invalidateAll(): Promise<number> {
    return this.#invalidate(undefined)
  }

  /** Gives the live entries, or one group's, least recently used first. It counts as no use. */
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

  /** The bytes of content on disk, shared content counted once. Expired entries count until they are swept. */
  totalSize(): Promise<number> {
    return this.shelf.locked(() => this.shelf.ledger.totalSize)
  }

  /** The number of entries. Expired entries count until they are swept. */
  entryCount(): Promise<number> {
    return this.shelf.locked(() => this.shelf.ledger.count)
  }

  /** The limits that this process applies. */
  policy(): DiskCacheSettings {
    const { maxSize, maxAge, maxCapacity, loadTimeout } = this.shelf.limits
    return { maxSize, maxAge, maxCapacity, loadTimeout }
  }

  /** Removes what has expired, is over the limits or has lost its content, and leftovers of killed writers. */
  prune(): Promise<SweepReport> {
    return new Sweep(this.shelf).prune()
  }

  /** Reads all content, and removes the entries that do not match their digest, and leftovers. */
  verify(): Promise<SweepReport> {
    return new Sweep(this.shelf).verify()
  }

  /**
   * Runs bulk work under the one lock over the whole cache. It waits for other `withLock` calls, in any
   * process, so it must not be nested. Other methods do not wait for it.
   */
  async withLock<T>(
    work: () => T | PromiseLike<T>,
    options: Pick<DiskInsertOptions, 'signal'> = {},
  ): Promise<T> {
    checkFunction('work', work)
    checkOptions('options', options, ['signal'])
    const lock = await FileLock.take(this.shelf.layout.lock('cache'), checkSignal(options.signal))
    try {
      return await work()
    } finally {
      lock.release()
    }
  }

  async #write(key: string | undefined, value: DiskValue, options: DiskInsertOptions): Promise<DiskEntry> {
    const { shelf } = this
    const description = abandoning(value, () => checkDescription(options))
    const content = await stage(shelf.layout, value, shelf.limits.maxSize, description.signal)
    try {
      const staged = await shelf.prepare(content)
      const found = await shelf.locked(() => {
        description.signal?.throwIfAborted()
        return shelf.commit(staged, shelf.describe(key ?? staged.digest, staged, description))
      })
      return new StoredEntry(shelf, found)
    } catch (error) {
      removeFile(content.path)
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
    await shelf.inBatches(items, (item) => {
      if (!shelf.isCurrent(item)) return
      if (!shelf.isExpired(item)) count++
      shelf.drop(item)
    })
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
