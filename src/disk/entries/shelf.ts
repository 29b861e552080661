import { copyFileSync, linkSync, renameSync, writeFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { idOf } from '../digest.js'
import { isMissing } from '../errors.js'
import { creating, PIECE, removeFile, removeIfEmpty, statsOf } from '../files.js'
import type { Layout } from '../layout.js'
import type { Description, Limits } from '../options.js'
import { type EntryRecord, readRecord, type Stamped, stampedText, stampOf } from '../record.js'
import { type Content, isIntact } from './content.js'
import { Journal } from './journal.js'
import { type Item, itemOf, type Ledger } from './ledger.js'

/** Each write looks at this many entries for expiry: more than the one that it adds. */
const SWEPT_PER_WRITE = 2
/** Bulk work gives the lock back after this many entries. */
const BATCH = 64

/** A temporary file that is ready to become an entry. */
export interface Staged extends Content {
  /** Whether the cache has the same content already, and it was found intact. */
  readonly isDuplicate: boolean
}

/** An entry as it is on disk. */
export interface Found extends Stamped<EntryRecord> {
  readonly id: string
  readonly path: string
}

/** The entries' files, and the steps that change them. Synchronous methods are called within `locked`. */
export class Shelf {
  readonly journal: Journal
  /** Large files that were moved aside, to be deleted off the thread and outside the lock. */
  private readonly trash: string[] = []

  constructor(
    readonly layout: Layout,
    readonly limits: Limits,
  ) {
    this.journal = new Journal(layout)
  }

  get ledger(): Ledger {
    return this.journal.ledger
  }

  async locked<T>(step: () => T): Promise<T> {
    try {
      return await this.journal.locked(step)
    } finally {
      for (const path of this.trash.splice(0)) await rm(path, { force: true })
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
    if (found === undefined) this.drop(item)
    return found
  }

  use(id: string): Found | undefined {
    const found = this.find(id)
    if (found !== undefined && this.ledger.newest?.id !== id) this.journal.note(['use', id])
    return found
  }

  /** Gives an entry if its record agrees with the index, and its content is a plain file of the right size. */
  inspect(item: Item): Found | undefined {
    const record = readRecord(this.layout.record(item.id))
    if (record?.stamp !== item.stamp) return undefined
    const path = this.layout.pathOf(item)
    const stats = statsOf(path)
    return stats?.isFile() && stats.size === record.data.size ? { ...record, id: item.id, path } : undefined
  }

  /** Looks for the same content before the lock is taken, as that means reading it. */
  async prepare(content: Content): Promise<Staged> {
    const path = this.layout.content(content.digest)
    const isDuplicate = statsOf(path)?.isFile() === true && (await isIntact({ ...content, path }))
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
    try {
      creating(draft, () => writeFileSync(draft, stampedText(stamp, json)))
      this.placeContent(staged, item)
      this.journal.write(['put', item])
      const record = this.layout.record(item.id)
      // On ext4, a rename over a file waits for the disk.
      if (old !== undefined) removeFile(record)
      creating(record, () => renameSync(draft, record))
    } catch (error) {
      removeFile(draft)
      this.removeUnusedFiles(item)
      throw error
    }
    if (old !== undefined) this.removeUnusedFiles(old)
    this.makeRoom(item)
    return { id: item.id, stamp, data, path: this.layout.pathOf(item) }
  }

  drop(item: Item): void {
    removeFile(this.layout.record(item.id))
    this.removeUnusedFiles(item, true)
    this.journal.note(['drop', item.id])
  }

  /** Removes a key and ends its load. Tells whether it had a live entry. */
  remove(id: string): boolean {
    this.revokeLease(id)
    const wasLive = this.find(id) !== undefined
    if (wasLive) this.drop(this.ledger.get(id) as Item)
    // A record that the index has lost would come back with the next rebuild.
    else removeFile(this.layout.record(id))
    return wasLive
  }

  /** Ends a running load's right to store the key. */
  revokeLease(id: string): void {
    const lease = this.ledger.leases.get(id)
    if (lease === undefined) return
    // The loader also checks for its lock file, so it hears of this even if a full disk takes no line.
    removeFile(this.layout.loadLock(lease.token))
    this.journal.note(['unclaim', id])
  }

  /** Moves a file aside, to be deleted after the step. Tells whether that worked. */
  private discard(path: string): boolean {
    const aside = this.layout.newTemporary()
    try {
      creating(aside, () => renameSync(path, aside))
    } catch {
      return false
    }
    this.trash.push(aside)
    return true
  }

  private placeContent(staged: Staged, item: Item): void {
    const content = this.layout.content(item.digest)
    if (staged.isDuplicate && statsOf(content) !== undefined) this.removeContent(staged.path, staged.size)
    else creating(content, () => renameSync(staged.path, content))
    if (item.fileName === undefined) return
    const draft = this.layout.newTemporary()
    const path = this.layout.pathOf(item)
    try {
      linkOrCopy(content, draft)
      creating(path, () => renameSync(draft, path))
    } finally {
      // A rename between two links to one file leaves both.
      removeFile(draft)
    }
  }

  private makeRoom(written: Item): void {
    for (let swept = 0; swept < SWEPT_PER_WRITE; swept++) {
      const item = this.ledger.nextInTurn()
      if (item !== undefined && item !== written && this.isExpired(item)) this.drop(item)
    }
    while (this.isOverfull() && this.ledger.oldest !== written) this.drop(this.ledger.oldest as Item)
  }

  /** Deletes those of an item's files that no entry needs. `isLeaving` says that the ledger still counts it. */
  private removeUnusedFiles(item: Item, isLeaving = false): void {
    const current = isLeaving ? undefined : this.ledger.get(item.id)
    const path = this.layout.pathOf(item)
    if (item.fileName !== undefined && (current === undefined || this.layout.pathOf(current) !== path)) {
      removeName(this.layout.nameFolder(item), path)
    }
    if (this.ledger.usersOf(item.digest) === (isLeaving ? 1 : 0)) {
      this.removeContent(this.layout.content(item.digest), item.size)
    }
  }

  private removeContent(path: string, size: number): void {
    if (size <= PIECE || !statsOf(path)?.isFile() || !this.discard(path)) removeFile(path)
  }
}

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to)
  } catch (error) {
    if (isMissing(error)) throw error
    copyFileSync(from, to)
  }
}

/** Leaves the folder if another program has put files of its own beside the entry's. */
function removeName(folder: string, path: string): void {
  if (!statsOf(folder)?.isDirectory()) return
  removeFile(path)
  removeIfEmpty(folder)
}
