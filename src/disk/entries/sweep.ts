import type { Dirent } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { DIGEST, ID } from '../digest.js'
import { cutLinks, listFolder, removeFile, removeIfEmpty, statsOf } from '../files.js'
import { DIGEST_IN_NAME, type Layout, LOAD_LOCK_NAME, NAME_FOLDER, SHARD, TEMPORARY_NAME } from '../layout.js'
import { FileLock } from '../locks.js'
import { readRecord } from '../record.js'
import { isIntact } from './content.js'
import type { Item } from './ledger.js'
import type { Shelf } from './shelf.js'

/** A temporary file that nobody has written to for this long has lost its writer. */
const ABANDONED_AFTER = 3_600_000

/** An entry that `prune` or `verify` removed. */
export interface SweptEntry {
  /** `undefined` if its record could not be read. */
  readonly key: string | undefined
  /** The bytes of its content. */
  readonly size: number
  /** `'size'` is over a limit; `'damaged'` is content that was altered or is gone. */
  readonly cause: 'expired' | 'size' | 'damaged'
}

/** What `prune` or `verify` did. */
export interface SweepReport {
  /** The entries or folders that it removed. */
  readonly removed: SweptEntry[]
  /** How many leftovers were deleted: old temporary files, and content that no entry uses. */
  readonly strayFiles: number
  /** The bytes of content and leftovers that it deleted. */
  readonly freedBytes: number
}

/** One pass over the whole cache. It lists folders without the lock, and confirms each finding with it. */
export class Sweep {
  private readonly report = { removed: [] as SweptEntry[], strayFiles: 0, freedBytes: 0 }

  constructor(private readonly shelf: Shelf) {}

  async prune(): Promise<SweepReport> {
    await this.reconcile()
    const { shelf } = this
    const expired = await shelf.locked(() => shelf.ledger.items().filter((item) => shelf.isExpired(item)))
    await shelf.inBatches(expired, (item) => this.drop(item, 'expired'))
    const evictOne = (): boolean => {
      if (!shelf.isOverfull()) return false
      this.drop(shelf.ledger.oldest as Item, 'size')
      return true
    }
    while (await shelf.locked(evictOne));
    return this.report
  }

  async verify(): Promise<SweepReport> {
    await this.reconcile()
    const { shelf } = this
    const verdicts = new Map<string, boolean>()
    for (const item of await shelf.locked(() => shelf.ledger.items())) {
      const path = (await shelf.locked(() => shelf.inspect(item)))?.path
      const isGood = path !== undefined && (verdicts.get(path) ?? (await isIntact({ ...item, path })))
      if (isGood) verdicts.set(path, true)
      else await shelf.locked(() => this.drop(item, 'damaged'))
    }
    return this.report
  }

  /** Brings the index and the files into agreement. */
  private async reconcile(): Promise<void> {
    const { shelf } = this
    const { layout } = shelf
    cutLinks(layout.index, layout.records, layout.contents, layout.names, layout.locks, layout.temporaries)
    const records = await listShards(layout.records, ID, (file) => file.isFile())
    const contents = await listShards(layout.contents, DIGEST, (file) => file.isFile())
    const names = await listShards(layout.names, NAME_FOLDER, (file) => file.isDirectory())
    const suspects = await shelf.locked(() => {
      const isUnknown = (id: string) => !shelf.ledger.get(id) && statsOf(layout.record(id)) !== undefined
      if ([...records].some(isUnknown)) shelf.journal.rebuild()
      const isComplete = ({ id, digest, fileName }: Item) =>
        records.has(id) && contents.has(digest) && fileName === undefined
      return shelf.ledger.items().filter((item) => !isComplete(item))
    })
    await shelf.inBatches(suspects, (item) => {
      if (shelf.inspect(item) === undefined) this.drop(item, 'damaged')
    })
    await this.removeUnusedNames([...names], [...contents])
    await this.removeUnusedContent([...contents])
    await this.removeDeadLocks()
    const { strayFiles, freedBytes } = await removeOldTemporaries(layout)
    this.report.strayFiles += strayFiles
    this.report.freedBytes += freedBytes
  }

  /** Other programs may have put files beside an entry's, so only links to content and copies of it go. */
  private async removeUnusedNames(names: string[], digests: string[]): Promise<void> {
    const { shelf } = this
    const isUnused = (name: string): boolean => {
      const [id, start] = name.split('-')
      const item = shelf.ledger.get(id)
      return item?.fileName === undefined || !item.digest.startsWith(start)
    }
    const unused = names.filter(isUnused)
    if (unused.length === 0) return
    const byStart = new Map(digests.map((digest) => [digest.slice(0, DIGEST_IN_NAME), digest]))
    for (const name of unused) {
      const [id, start] = name.split('-')
      const folder = shelf.layout.nameFolder({ id, digest: start })
      const digest = byStart.get(start)
      const own = digest === undefined ? [] : await copiesIn(folder, shelf.layout.content(digest), digest)
      await shelf.locked(() => {
        if (!isUnused(name)) return
        for (const path of own) removeFile(path)
        removeIfEmpty(folder)
        this.report.strayFiles += own.length
      })
    }
  }

  private async removeUnusedContent(digests: string[]): Promise<void> {
    const { shelf } = this
    const isUnused = (digest: string) => shelf.ledger.usersOf(digest) === 0
    await shelf.inBatches(digests.filter(isUnused), (digest) => {
      const path = shelf.layout.content(digest)
      const stats = isUnused(digest) ? statsOf(path) : undefined
      if (stats === undefined) return
      removeFile(path)
      this.report.strayFiles++
      this.report.freedBytes += stats.size
    })
  }

  private async removeDeadLocks(): Promise<void> {
    const { shelf } = this
    const files = (await listFolder(shelf.layout.locks)).filter((file) => LOAD_LOCK_NAME.test(file.name))
    await shelf.inBatches(files, ({ name }) => {
      const path = shelf.layout.lock(name)
      if (!FileLock.isHeld(path)) removeFile(path)
    })
  }

  private drop(item: Item, cause: SweptEntry['cause']): void {
    const { shelf } = this
    if (!shelf.isCurrent(item)) return
    const key = readRecord(shelf.layout.record(item.id))?.data.key
    const sizeBefore = shelf.ledger.totalSize
    shelf.drop(item)
    this.report.removed.push({ key, size: item.size, cause })
    this.report.freedBytes += sizeBefore - shelf.ledger.totalSize
  }
}

async function copiesIn(folder: string, content: string, digest: string): Promise<string[]> {
  const original = statsOf(content)
  const copies: string[] = []
  for (const { name } of await listFolder(folder)) {
    const path = join(folder, name)
    const stats = statsOf(path)
    if (!stats?.isFile() || stats.size !== original?.size) continue
    if (stats.ino === original.ino || (await isIntact({ path, size: stats.size, digest }))) copies.push(path)
  }
  return copies
}

/** Gives the cache's own names in a sharded folder. A link in the place of one leads elsewhere, and is cut. */
async function listShards(
  folder: string,
  pattern: RegExp,
  isRightKind: (file: Dirent) => boolean,
): Promise<Set<string>> {
  const names = new Set<string>()
  const listShard = async (shard: Dirent): Promise<void> => {
    const path = join(folder, shard.name)
    if (shard.isSymbolicLink()) return removeFile(path)
    for (const file of await listFolder(path)) {
      if (!pattern.test(file.name) || !file.name.startsWith(shard.name)) continue
      if (file.isSymbolicLink()) removeFile(join(path, file.name))
      else if (isRightKind(file)) names.add(file.name)
    }
  }
  await Promise.all((await listFolder(folder)).filter((shard) => SHARD.test(shard.name)).map(listShard))
  return names
}

export async function removeOldTemporaries(layout: Layout): Promise<Omit<SweepReport, 'removed'>> {
  const report = { strayFiles: 0, freedBytes: 0 }
  for (const { name } of await listFolder(layout.temporaries)) {
    const path = join(layout.temporaries, name)
    const stats = TEMPORARY_NAME.test(name) ? statsOf(path) : undefined
    if (stats === undefined || Date.now() - stats.mtimeMs < ABANDONED_AFTER) continue
    await rm(path, { recursive: true, force: true })
    report.strayFiles++
    if (stats.isFile()) report.freedBytes += stats.size
  }
  return report
}
