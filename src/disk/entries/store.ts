import { checkOptions, wrongType } from '../../common/errors.js'
import type { Store, StoreClaim, StoreLease, StoreWriteOptions } from '../../tiers/store.js'
import { idOf } from '../digest.js'
import { checkDescription, type DiskInsertOptions } from '../options.js'
import { labelsOf } from '../record.js'
import { checkDisk, type DiskCache } from './disk-cache.js'
import { Lease } from './lease.js'
import { stage } from './staging.js'

/** Options for `diskStore`. */
export interface DiskStoreOptions {
  /** Keeps this store's keys and tags apart from those of other stores in the same folder. */
  readonly prefix?: string | undefined
}

const LONGEST_PREFIX = 256
/** Longer keys are stored under their hash. */
const LONGEST_PLAIN_KEY = 1024

/**
 * Turns a `DiskCache` into a store for a `TieredCache`, with tags and one load per key across processes.
 *
 * @example
 * const users = TieredCache.builder().store(diskStore(disk, { prefix: 'users' })).build()
 */
export function diskStore(disk: DiskCache, options: DiskStoreOptions = {}): Store {
  checkOptions('options', options, ['prefix'])
  const { prefix = '' } = options
  if (typeof prefix !== 'string' || prefix.length > LONGEST_PREFIX) {
    throw wrongType('prefix', prefix, `a string of at most ${LONGEST_PREFIX} characters`)
  }
  return new DiskStore(checkDisk(disk), `store:${JSON.stringify(prefix)}`)
}

class DiskStore implements Store {
  readonly name = 'disk'
  private readonly leases = new Set<Lease>()

  constructor(
    private readonly disk: DiskCache,
    private readonly group: string,
  ) {}

  get(key: string): Promise<Uint8Array | undefined> {
    return this.disk.getBytes(this.nameOf(key))
  }

  async set(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void> {
    try {
      await this.disk.insert(this.nameOf(key), bytes, this.optionsOf(options))
    } catch (error) {
      // Nearer tiers may have the new value, and the old one must not come back when they drop it.
      await this.delete(key)
      throw error
    }
  }

  delete(key: string): Promise<void> {
    return this.disk.invalidate(this.nameOf(key))
  }

  async deleteTag(tag: string): Promise<void> {
    await this.disk.invalidateTag(this.nameOf(tag))
  }

  async clear(): Promise<void> {
    await this.disk.invalidateGroup(this.group)
  }

  async claim(key: string, tags: readonly string[]): Promise<StoreClaim> {
    const { shelf } = this.disk
    const name = this.nameOf(key)
    const labels = labelsOf({ group: this.group, tags: tags.map((tag) => this.nameOf(tag)) })
    const id = idOf(name)
    const { lease, holder } = await shelf.locked(() => {
      const lease = Lease.take(shelf, id, labels)
      return { lease, holder: lease === undefined ? shelf.ledger.leases.get(id)?.token : undefined }
    })
    try {
      const bytes = await this.disk.getBytes(name)
      return { bytes, lease: lease && this.asStoreLease(name, lease), holder }
    } catch (error) {
      lease?.end()
      throw error
    }
  }

  async close(): Promise<void> {
    for (const lease of this.leases) lease.end()
    this.leases.clear()
  }

  private asStoreLease(name: string, lease: Lease): StoreLease {
    const { shelf } = this.disk
    this.leases.add(lease)
    const release = async (): Promise<void> => {
      this.leases.delete(lease)
      lease.end()
    }
    const dropOld = (): void => {
      const item = shelf.ledger.get(idOf(name))
      if (item !== undefined && lease.isValid()) shelf.drop(item)
    }
    return {
      commit: (bytes, options) => this.commit(name, lease, bytes, options).finally(release),
      commitAbsence: () => shelf.locked(dropOld).finally(release),
      release,
    }
  }

  private async commit(
    name: string,
    lease: Lease,
    bytes: Uint8Array,
    options: StoreWriteOptions,
  ): Promise<boolean> {
    const { shelf } = this.disk
    const description = checkDescription(this.optionsOf(options))
    const content = await stage(shelf, bytes, undefined)
    let isStored = false
    try {
      const staged = await shelf.prepare(content)
      await shelf.locked(() => {
        if (!lease.isValid()) return
        shelf.commit(staged, shelf.describe(name, staged, description))
        isStored = true
      })
      return isStored
    } finally {
      if (!isStored) shelf.leftovers.removeTemporary(content.path)
    }
  }

  private optionsOf({ timeToLive, tags }: StoreWriteOptions): DiskInsertOptions {
    return { timeToLive, group: this.group, tags: tags.map((tag) => this.nameOf(tag)) }
  }

  private nameOf(text: string): string {
    return text.length > LONGEST_PLAIN_KEY ? `${this.group}#${idOf(text)}` : `${this.group}:${text}`
  }
}
