// A key's record names the folder that holds its files. Each filling gets a new folder, and the record is
// written when it is complete, so no reader sees half of one, and one in use can outlive its successor.
// A key's "fill" lock guards its record. A folder's "use" lock is shared by its filler and its users.

import { join } from 'node:path'
import type { ErrorReporter } from '../../engine/index.js'
import { ID, randomId } from '../digest.js'
import { DiskError, isMissing, isRefusal, tooLarge } from '../errors.js'
import { creating, listFolder, makeFolder, move, statsOf } from '../files.js'
import { folderMark, Layout } from '../layout.js'
import { Leftovers } from '../leftovers.js'
import { FileLock } from '../locks.js'
import type { Limits } from '../options.js'
import { readStamped, stampedText, stampOf } from '../record.js'
import { DescriptorShare } from '../system/descriptors.js'
import { fs } from '../system/file-system.js'
import type { FolderValidation } from './folder-types.js'
import { removeTree, type Survey, survey } from './tree.js'

export interface FolderRecord extends Survey {
  readonly key: string
  readonly origin?: string | undefined
  readonly token: string
  readonly createdAt: number
}

/** A folder that cannot be pruned until each of its users in this process has released it. */
export interface Hold {
  readonly layer: Layer
  readonly path: string
  readonly record: FolderRecord
  readonly lock: FileLock
  users: number
}

export interface Listed {
  readonly id: string
  readonly record: FolderRecord
  readonly usedAt: number
}

export const RECORD_NAME = /^([0-9a-f]{32})\.record$/
const FILL_LOCK_NAME = /^([0-9a-f]{32})\.fill$/

const lookups = new DescriptorShare(1 / 16)

/** The folders in one place. */
export class Layer {
  countAtPrune: number | undefined
  readonly layout: Layout
  readonly leftovers: Leftovers
  /** By token, so that a folder costs one open file however often it is asked for. */
  private readonly holds = new Map<string, Hold>()

  constructor(
    readonly folder: string,
    readonly writable: boolean,
    readonly limits: Limits,
    report: ErrorReporter<string>,
  ) {
    this.layout = new Layout(folder)
    this.leftovers = new Leftovers(this.layout, report)
  }

  /** Gives the key's folder, held, if it is there, alive and valid. */
  async find(id: string, validation: FolderValidation): Promise<Hold | undefined> {
    try {
      return await lookups.run(() => this.holdIfValid(id, validation))
    } catch (error) {
      if (!isRefusal(error)) throw error
      this.leftovers.report(error)
      return undefined
    }
  }

  private async holdIfValid(id: string, validation: FolderValidation): Promise<Hold | undefined> {
    const record = this.readEvenRemoved(id)
    const hold = record === undefined || this.isExpired(record) ? undefined : this.hold(id, record)
    if (hold === undefined) return undefined
    let isGood = false
    try {
      // It may have been pruned just before it was held.
      isGood =
        this.read(id)?.token === hold.record.token && (await this.isValid(hold.path, hold.record, validation))
      if (isGood) this.touch(id)
      return isGood ? hold : undefined
    } finally {
      if (!isGood) this.release(hold)
    }
  }

  release(hold: Hold): void {
    if (--hold.users > 0) return
    this.holds.delete(hold.record.token)
    hold.lock.release()
  }

  lockKey(id: string, signal: AbortSignal | undefined): Promise<FileLock> {
    return FileLock.take(this.layout, this.fillLock(id), signal)
  }

  /** Fills a new folder and makes it the key's. Called with the key locked; an abort gives that lock up. */
  async fill(
    id: string,
    name: Pick<FolderRecord, 'key' | 'origin'>,
    fill: (path: string) => unknown,
    signal: AbortSignal,
  ): Promise<Hold> {
    const token = randomId()
    const path = this.tree(id, token)
    const lock = await FileLock.take(this.layout, this.useLock(token), signal, true)
    try {
      makeFolder(this.layout, path)
      await fill(path)
      const surveyed = await survey(path, true)
      // A filler that makes its own folders carries on after the cache is deleted, and leaves only its later files.
      if (statsOf(this.useLock(token)) === undefined)
        throw new DiskError('CEZVE_GONE', `${this.folder} was deleted while a folder in it was being filled`)
      const { maxSize, now } = this.limits
      if (surveyed.size > maxSize) throw tooLarge(`A folder of ${surveyed.size} bytes`, 'maxSize', maxSize)
      signal.throwIfAborted()
      const record = { ...name, token, createdAt: now(), ...surveyed }
      this.write(id, record)
      const hold = { layer: this, path, record, lock, users: 1 }
      this.holds.set(token, hold)
      return hold
    } catch (error) {
      await this.leftovers.removeSlowly(path, removeTree)
      lock.discard(this.leftovers)
      throw error
    }
  }

  /** Forgets a key. Its folder goes as soon as a prune finds it unused. */
  async remove(id: string): Promise<boolean> {
    const lock = await this.lockKey(id, undefined)
    let record: FolderRecord | undefined
    try {
      record = this.read(id)
      this.removeRecord(id, record?.token)
    } finally {
      lock.discard(this.leftovers)
    }
    if (record !== undefined) await this.removeStrayTree(id, record.token)
    return record !== undefined && !this.isExpired(record)
  }

  /** Least recently used first. */
  async list(): Promise<Listed[]> {
    const listed: Listed[] = []
    for (const id of await this.ids()) {
      this.leftovers.attempt(() => {
        const record = this.read(id)
        if (record !== undefined)
          listed.push({ id, record, usedAt: statsOf(this.recordPath(id))?.mtimeMs ?? 0 })
      })
    }
    return listed.sort((a, b) => a.usedAt - b.usedAt)
  }

  /** Also the keys that are being filled. Those are listed first, as a fill that ends leaves a record. */
  async idsWithFills(): Promise<Set<string>> {
    const filling = (await listFolder(this.layout.locks)).flatMap(
      ({ name }) => FILL_LOCK_NAME.exec(name)?.[1] ?? [],
    )
    return new Set([...(await this.ids()), ...filling])
  }

  async ids(): Promise<string[]> {
    return (await listFolder(this.layout.folders)).flatMap(({ name }) => RECORD_NAME.exec(name)?.[1] ?? [])
  }

  isExpired({ createdAt }: FolderRecord): boolean {
    return this.writable && this.limits.now() >= createdAt + this.limits.maxAge
  }

  tree(id: string, token: string): string {
    return join(this.layout.folders, `${id}-${token}`)
  }

  async isValid(path: string, record: FolderRecord, validation: FolderValidation): Promise<boolean> {
    try {
      if (!statsOf(path)?.isDirectory()) return false
      if (validation === 'none') return true
      const { shape, content } = await survey(path, validation === 'content')
      return shape === record.shape && (validation === 'quick' || content === record.content)
    } catch (error) {
      if (isMissing(error)) return false
      throw error
    }
  }

  private hold(id: string, record: FolderRecord): Hold | undefined {
    let hold = this.holds.get(record.token)
    if (hold === undefined) {
      const lock = this.share(this.useLock(record.token))
      if (lock === undefined) return undefined
      hold = { layer: this, path: this.tree(id, record.token), record, lock, users: 0 }
      this.holds.set(record.token, hold)
    }
    hold.users++
    return hold
  }

  private share(path: string): FileLock | undefined {
    try {
      if (this.writable) return FileLock.try(this.layout, path, true)
    } catch (error) {
      // Another user's lock file can still be locked for reading.
      if (!isRefusal(error) || statsOf(path) === undefined) throw error
    }
    return FileLock.tryReadOnly(path)
  }

  /** Deletes a key's record if it still names this folder, and nobody refills the key or uses the folder. */
  forget(id: string, token: string | undefined, evenInUse: boolean): boolean {
    const keyLock = FileLock.try(this.layout, this.fillLock(id))
    if (keyLock === undefined) return false
    let useLock: FileLock | null | undefined
    try {
      if (this.read(id)?.token !== token) return false
      if (token !== undefined && !evenInUse) {
        // Another user's lock may refuse us. Forgetting is safe even so: only deleting the files needs the lock.
        useLock = this.leftovers.attempt(() => FileLock.try(this.layout, this.useLock(token)) ?? null)
        if (useLock === null) return false
      }
      return this.removeRecord(id, token)
    } finally {
      useLock?.release()
      keyLock.discard(this.leftovers)
    }
  }

  /** Deletes a folder that no record names, unless it is being filled or used. */
  async removeStrayTree(id: string, token: string): Promise<boolean> {
    const isNamed = (): boolean => this.read(id)?.token === token
    const lock = this.leftovers.attempt(() =>
      isNamed() ? undefined : FileLock.try(this.layout, this.useLock(token)),
    )
    if (lock === undefined) return false
    const isGone =
      this.leftovers.attempt(isNamed) === false &&
      (await this.leftovers.removeSlowly(this.tree(id, token), removeTree))
    if (isGone) lock.discard(this.leftovers)
    else lock.release()
    return isGone
  }

  /** A record that could not be deleted has a mark, and counts as gone. */
  read(id: string): FolderRecord | undefined {
    const record = this.readEvenRemoved(id)
    return record && this.leftovers.isMarked(folderMark(record.token)) ? undefined : record
  }

  readEvenRemoved(id: string): FolderRecord | undefined {
    const record = readStamped<FolderRecord>(this.recordPath(id))?.data
    return record !== undefined && ID.test(record.token) && Number.isFinite(record.size) ? record : undefined
  }

  /** Tells whether anything changed. Without a token, the record is damaged or marked already. */
  private removeRecord(id: string, token: string | undefined): boolean {
    if (token === undefined) return this.leftovers.remove(this.recordPath(id))
    this.leftovers.removeOrMark(this.recordPath(id), folderMark(token))
    return true
  }

  private write(id: string, record: FolderRecord): void {
    const json = JSON.stringify(record)
    const draft = this.layout.newTemporary()
    try {
      creating(this.layout, draft, () => fs.writeFileSync(draft, stampedText(stampOf(json), json)))
      move(this.layout, draft, this.recordPath(id))
    } catch (error) {
      this.leftovers.removeTemporary(draft)
      throw error
    }
    this.touch(id)
  }

  private touch(id: string): void {
    if (!this.writable) return
    const seconds = this.limits.now() / 1000
    try {
      fs.utimesSync(this.recordPath(id), seconds, seconds)
    } catch {
      // Only the record's owner may set its time. The folder is then merely pruned sooner.
    }
  }

  private recordPath(id: string): string {
    return join(this.layout.folders, `${id}.record`)
  }

  private fillLock(id: string): string {
    return this.layout.lock(`${id}.fill`)
  }

  private useLock(token: string): string {
    return this.layout.lock(`${token}.use`)
  }
}
