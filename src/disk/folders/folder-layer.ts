// A key's record names the folder that holds its files. Each filling gets a new folder, and the record is
// written when it is complete, so no reader sees half of one, and one in use can outlive its successor.
// A key's "fill" lock guards its record. A folder's "use" lock is shared by its filler and its users.

import { mkdirSync, renameSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ID, randomId } from '../digest.js'
import { removeOldTemporaries, type SweepReport, type SweptEntry } from '../entries/sweep.js'
import { isMissing, tooLarge } from '../errors.js'
import { creating, listFolder, removeFile, statsOf } from '../files.js'
import { FOLDER_LOCK_NAME, Layout } from '../layout.js'
import { FileLock } from '../locks.js'
import type { Limits } from '../options.js'
import { readStamped, stampedText, stampOf } from '../record.js'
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

interface Listed {
  readonly id: string
  readonly record: FolderRecord
  readonly usedAt: number
}

const RECORD_NAME = /^([0-9a-f]{32})\.record$/
const FILL_LOCK_NAME = /^([0-9a-f]{32})\.fill$/
const TREE_NAME = /^([0-9a-f]{32})-([0-9a-f]{32})$/

/** The folders in one place. */
export class Layer {
  private readonly layout: Layout
  /** By token, so that a folder costs one open file however often it is asked for. */
  private readonly holds = new Map<string, Hold>()

  constructor(
    readonly folder: string,
    readonly writable: boolean,
    private readonly limits: Limits,
  ) {
    this.layout = new Layout(folder)
  }

  /** Gives the key's folder, held, if it is there, alive and valid. */
  async find(id: string, validation: FolderValidation): Promise<Hold | undefined> {
    const record = this.read(id)
    const hold = record === undefined || this.isExpired(record) ? undefined : this.hold(id, record)
    if (hold === undefined) return undefined
    let isGood = false
    try {
      // It may have been pruned just before it was held.
      isGood =
        this.read(id)?.token === hold.record.token && (await isValid(hold.path, hold.record, validation))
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
    return FileLock.take(this.fillLock(id), signal)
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
    const lock = await FileLock.take(this.useLock(token), signal, true)
    try {
      mkdirSync(path, { recursive: true })
      await fill(path)
      const surveyed = await survey(path, true)
      const { maxSize, now } = this.limits
      if (surveyed.size > maxSize) throw tooLarge(`A folder of ${surveyed.size} bytes`, 'maxSize', maxSize)
      signal.throwIfAborted()
      const record = { ...name, token, createdAt: now(), ...surveyed }
      this.write(id, record)
      const hold = { layer: this, path, record, lock, users: 1 }
      this.holds.set(token, hold)
      return hold
    } catch (error) {
      await removeTree(path).finally(() => lock.discard())
      throw error
    }
  }

  /** Forgets a key. Its folder goes as soon as a prune finds it unused. */
  async remove(id: string): Promise<boolean> {
    const lock = await this.lockKey(id, undefined)
    const record = this.read(id)
    try {
      removeFile(this.recordPath(id))
    } finally {
      lock.discard()
    }
    if (record !== undefined) await this.removeStrayTree(id, record.token)
    return record !== undefined && !this.isExpired(record)
  }

  /** Least recently used first. */
  async list(): Promise<Listed[]> {
    const listed: Listed[] = []
    for (const id of await this.ids()) {
      const record = this.read(id)
      if (record !== undefined)
        listed.push({ id, record, usedAt: statsOf(this.recordPath(id))?.mtimeMs ?? 0 })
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

  private async ids(): Promise<string[]> {
    return (await listFolder(this.layout.folders)).flatMap(({ name }) => RECORD_NAME.exec(name)?.[1] ?? [])
  }

  isExpired({ createdAt }: FolderRecord): boolean {
    return this.writable && this.limits.now() >= createdAt + this.limits.maxAge
  }

  tree(id: string, token: string): string {
    return join(this.layout.folders, `${id}-${token}`)
  }

  async sweep(validation: FolderValidation): Promise<SweepReport> {
    const removed: SweptEntry[] = []
    let freedBytes = 0
    const drop = async ({ id, record }: Listed, cause: SweptEntry['cause']): Promise<boolean> => {
      if (!this.forget(id, record.token, cause === 'damaged')) return false
      removed.push({ key: record.key, size: record.size, cause })
      if (await this.removeStrayTree(id, record.token)) freedBytes += record.size
      return true
    }
    const kept: Listed[] = []
    for (const listed of await this.list()) {
      const { id, record } = listed
      const isGood = await isValid(this.tree(id, record.token), record, validation)
      const cause = !isGood ? 'damaged' : this.isExpired(record) ? 'expired' : undefined
      if (cause === undefined || !(await drop(listed, cause))) kept.push(listed)
    }
    let size = kept.reduce((sum, { record }) => sum + record.size, 0)
    for (const listed of kept) {
      if (size > this.limits.maxSize && (await drop(listed, 'size'))) size -= listed.record.size
    }
    const temporaries = await removeOldTemporaries(this.layout)
    const strayFiles = temporaries.strayFiles + (await this.removeStrays())
    return { removed, strayFiles, freedBytes: freedBytes + temporaries.freedBytes }
  }

  private hold(id: string, record: FolderRecord): Hold | undefined {
    let hold = this.holds.get(record.token)
    if (hold === undefined) {
      const path = this.useLock(record.token)
      const lock = this.writable ? FileLock.try(path, true) : FileLock.tryReadOnly(path)
      if (lock === undefined) return undefined
      hold = { layer: this, path: this.tree(id, record.token), record, lock, users: 0 }
      this.holds.set(record.token, hold)
    }
    hold.users++
    return hold
  }

  /** Deletes a key's record if it still names this folder, and nobody refills the key or uses the folder. */
  private forget(id: string, token: string | undefined, evenInUse: boolean): boolean {
    const keyLock = FileLock.try(this.fillLock(id))
    if (keyLock === undefined) return false
    let useLock: FileLock | undefined
    try {
      if (this.read(id)?.token !== token) return false
      if (token !== undefined && !evenInUse) {
        useLock = FileLock.try(this.useLock(token))
        if (useLock === undefined) return false
      }
      removeFile(this.recordPath(id))
      return true
    } finally {
      useLock?.release()
      keyLock.discard()
    }
  }

  /** Deletes a folder that no record names, unless it is being filled or used. */
  private async removeStrayTree(id: string, token: string): Promise<boolean> {
    const isNamed = (): boolean => this.read(id)?.token === token
    const lock = isNamed() ? undefined : FileLock.try(this.useLock(token))
    if (lock === undefined) return false
    try {
      if (isNamed()) return false
      await removeTree(this.tree(id, token))
      lock.discard()
      return true
    } finally {
      lock.release()
    }
  }

  private async removeStrays(): Promise<number> {
    let count = 0
    const locks = await listFolder(this.layout.locks)
    const tokens = new Set<string>()
    for (const { name } of await listFolder(this.layout.folders)) {
      const [, id, token] = TREE_NAME.exec(name) ?? RECORD_NAME.exec(name) ?? []
      if (id === undefined) continue
      if (token === undefined)
        count += Number(this.read(id) === undefined && this.forget(id, undefined, true))
      else if (await this.removeStrayTree(id, token)) count++
      else tokens.add(token)
    }
    for (const { name } of locks) {
      if (FOLDER_LOCK_NAME.test(name) && !tokens.has(name.split('.')[0]))
        FileLock.try(this.layout.lock(name))?.discard()
    }
    return count
  }

  private read(id: string): FolderRecord | undefined {
    const record = readStamped<FolderRecord>(this.recordPath(id))?.data
    return record !== undefined && ID.test(record.token) && Number.isFinite(record.size) ? record : undefined
  }

  private write(id: string, record: FolderRecord): void {
    const json = JSON.stringify(record)
    const draft = this.layout.newTemporary()
    creating(draft, () => writeFileSync(draft, stampedText(stampOf(json), json)))
    renameSync(draft, this.recordPath(id))
    this.touch(id)
  }

  private touch(id: string): void {
    if (!this.writable) return
    const seconds = this.limits.now() / 1000
    try {
      utimesSync(this.recordPath(id), seconds, seconds)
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

async function isValid(path: string, record: FolderRecord, validation: FolderValidation): Promise<boolean> {
  if (!statsOf(path)?.isDirectory()) return false
  if (validation === 'none') return true
  try {
    const { shape, content } = await survey(path, validation === 'content')
    return shape === record.shape && (validation === 'quick' || content === record.content)
  } catch (error) {
    if (isMissing(error)) return false
    throw error
  }
}
