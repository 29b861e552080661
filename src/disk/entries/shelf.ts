import type { ErrorReporter } from '../../engine/index.js'
import { idOf } from '../digest.js'
import { isRefusal } from '../errors.js'
import { creating, move, statsOf } from '../files.js'
import { HitCount } from '../hit-count.js'
import { type Layout, recordMark } from '../layout.js'
import { Leftovers } from '../leftovers.js'
import type { Description, Limits } from '../options.js'
import { type EntryRecord, readRecord, type Stamped, stampedText, stampOf } from '../record.js'
import { fs } from '../system/file-system.js'
import { type Content, isIntact } from './content.js'
import { ContentFiles, type Staged, sharesNameFolder } from './content-files.js'
import { Journal } from './journal.js'
import { type Item, itemOf, type Ledger } from './ledger.js'

/** Each write looks at this many entries for expiry: more than the one that it adds. */
const SWEPT_PER_WRITE = 2
/** Bulk work gives the lock back after this many entries. */
const BATCH = 64

/** An entry as it is on disk. */
export interface Found extends Stamped<EntryRecord> {
  readonly id: string
  readonly path: string
}

/** The entries' files, and the steps that change them. Synchronous methods are called within `locked`. */
export class Shelf {
  readonly hits = new HitCount()
  readonly journal: Journal
  readonly leftovers: Leftovers
  readonly files: ContentFiles

  constructor(
    readonly layout: Layout,
    readonly limits: Limits,
    report: ErrorReporter<string>,
  ) {
    this.leftovers = new Leftovers(layout, report)
    this.journal = new Journal(layout, this.leftovers)
    this.files = new ContentFiles(layout, this.leftovers)
  }

  get ledger(): Ledger {
    return this.journal.ledger
  }

  async locked<T>(step: () => T): Promise<T> {
    try {
      return await this.journal.locked(step)
    } finally {
      for (const path of this.files.trash.splice(0)) await this.leftovers.removeLargeTemporary(path)
    }
  }

  async inBatches<T>(subjects: readonly T[], step: (subject: T) => void): Promise<void> {
    for (let at = 0; at < subjects.length; at += BATCH) {
      await this.locked(() => subjects.slice(at, at + BATCH).forEach(step))
    }
  }

  /** Whether an entry that was seen in an earlier step is still the key's. */
  isCurrent({ id, stamp }: Pick<Item, 'id' | 'stamp'>): boolean {
    return this.ledger.get(id)?.stamp === stamp
  }

  deadlineOf({ createdAt, expiresAt }: Pick<Item, 'createdAt' | 'expiresAt'>): number {
    return Math.min(createdAt + this.limits.maxAge, expiresAt ?? Number.POSITIVE_INFINITY)
  }

  isExpired(item: Item): boolean {
    return this.limits.now() >= this.deadlineOf(item)
  }

  isOverfull(): boolean {
    return this.ledger.totalSize > this.limits.maxSize || this.ledger.count > this.limits.maxCapacity
  }

  /** Gives a live entry, and clears away one that has expired or is damaged. It counts as no use. */
  find(id: string): Found | undefined {
    const item = this.ledger.get(id)
    if (item === undefined) return undefined
    const found = this.isExpired(item) ? undefined : this.inspect(item)
    if (found === undefined) this.evict(item)
    return found
  }

  use(id: string): Found | undefined {
    const found = this.find(id)
    if (found !== undefined && this.ledger.newest?.id !== id) this.journal.note(['use', id])
    return found
  }

  /** Gives an entry if its record agrees with the index, and its content is a plain file of the right size. */
  inspect(item: Item): Found | undefined {
    try {
      const record = readRecord(this.layout.record(item.id))
      if (record?.stamp !== item.stamp) return undefined
      const path = this.layout.pathOf(item)
      const stats = statsOf(path)
      return stats?.isFile() && stats.size === record.data.size ? { ...record, id: item.id, path } : undefined
    } catch (error) {
      if (!isRefusal(error)) throw error
      this.leftovers.report(error)
      return undefined
    }
  }

  /** Looks for the same content before the lock is taken, as that means reading it. */
  async prepare(content: Content): Promise<Staged> {
    const path = this.layout.content(content.digest)
    // A copy that cannot be read is written anew.
    const isDuplicate =
      statsOf(path)?.isFile() === true && (await isIntact({ ...content, path }).catch(() => false))
    return { ...content, isDuplicate }
  }

  /** Makes the record of an entry that is written now. */
  describe(key: string, { digest, size }: Content, description: Description): EntryRecord {
    const { timeToLive, fileName, group, tags, metadata } = description
    const createdAt = this.limits.now()
    const expiresAt = timeToLive === Number.POSITIVE_INFINITY ? undefined : createdAt + timeToLive
    return { key, digest, size, createdAt, expiresAt, fileName, group, tags, metadata }
  }

  /**
   * Turns a temporary file into an entry. Whatever needs space comes before the old value is touched. The
   * index is told before the record appears, so that it knows of every record, even after a kill.
   */
  commit(staged: Staged, data: EntryRecord): Found {
    const json = JSON.stringify(data)
    const stamp = stampOf(json)
    const item = itemOf(idOf(data.key), { stamp, data })
    const old = this.ledger.get(item.id)
    const draft = this.layout.newTemporary()
    const record = this.layout.record(item.id)
    try {
      creating(this.layout, draft, () => fs.writeFileSync(draft, stampedText(stamp, json)))
      this.files.place(staged, item, old)
      this.journal.write(['put', item])
      // On ext4, a rename over a file waits for the disk.
      if (old !== undefined) this.leftovers.remove(record)
      move(this.layout, draft, record)
    } catch (error) {
      this.leftovers.removeTemporary(draft)
      if (this.ledger.get(item.id) === item) this.evict(item)
      else this.removeUnusedFiles(item)
      if (sharesNameFolder(item, old) && old.fileName !== item.fileName) this.files.removeName(item)
      throw error
    } finally {
      if (old !== undefined) this.removeUnusedFiles(old)
    }
    this.makeRoom(item)
    return { id: item.id, stamp, data, path: this.layout.pathOf(item) }
  }

  /** Removes an entry for good, even if its files stay. It throws if the entry might come back. */
  drop(item: Item): void {
    const isGone = this.removeRecord(item.id)
    this.removeUnusedFiles(item, true)
    // Others can do without the line only if they find the record gone.
    if (isGone) this.journal.note(['drop', item.id])
    else this.journal.write(['drop', item.id])
  }

  /** As `drop`, for an entry that would do no harm if it came back. It always leaves the ledger. */
  evict(item: Item): void {
    this.leftovers.attempt(() => this.removeRecord(item.id))
    this.removeUnusedFiles(item, true)
    this.journal.note(['drop', item.id])
  }

  /** Removes a key and ends its load. Tells whether it had a live entry. */
  remove(id: string): boolean {
    this.revokeLease(id)
    const item = this.ledger.get(id)
    const wasLive = item !== undefined && !this.isExpired(item) && this.inspect(item) !== undefined
    if (item !== undefined) this.drop(item)
    // A record that the index has lost would come back with the next rebuild.
    else this.removeRecord(id)
    return wasLive
  }

  /** Ends a running load's right to store the key. */
  revokeLease(id: string): void {
    const lease = this.ledger.leases.get(id)
    if (lease === undefined) return
    // The loader also checks for its lock file, so it hears of this even if a full disk takes no line.
    if (this.leftovers.remove(this.layout.loadLock(lease.token))) this.journal.note(['unclaim', id])
    else this.journal.write(['unclaim', id])
  }

  private removeRecord(id: string): boolean {
    return this.leftovers.removeOrMark(this.layout.record(id), recordMark(id))
  }

  private makeRoom(written: Item): void {
    for (let swept = 0; swept < SWEPT_PER_WRITE; swept++) {
      const item = this.ledger.nextInTurn()
      if (item !== undefined && item !== written && this.isExpired(item)) this.evict(item)
    }
    while (this.isOverfull() && this.ledger.oldest !== written) this.evict(this.ledger.oldest as Item)
  }

  /** Deletes those of an item's files that no entry needs. `isLeaving` says that the ledger still counts it. */
  private removeUnusedFiles(item: Item, isLeaving = false): void {
    const current = isLeaving ? undefined : this.ledger.get(item.id)
    if (item.fileName !== undefined && !sharesNameFolder(item, current)) this.files.removeName(item)
    if (this.ledger.usersOf(item.digest) === (isLeaving ? 1 : 0)) this.files.removeContent(item)
  }
}
