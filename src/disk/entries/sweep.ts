import type { Dirent } from 'node:fs'
import { join } from 'node:path'
import { DIGEST, ID } from '../digest.js'
import { cutLinks, listFolder, removeIfEmpty, statsOf } from '../files.js'
import { DIGEST_IN_NAME, LOAD_LOCK_NAME, NAME_FOLDER, NAME_MARK, RECORD_MARK, SHARD } from '../layout.js'
import type { Leftovers } from '../leftovers.js'
import { FileLock } from '../locks.js'
import { readRecord } from '../record.js'
import { isIntact } from './content.js'
import type { Item } from './ledger.js'
import type { Shelf } from './shelf.js'

/** An entry that `prune` or `verify` removed. */
export interface SweptEntry {
  /** The entry's key, or `undefined` if it could not be read from the disk. */
  readonly key: string | undefined
  /** The size of its content in bytes. */
  readonly size: number
  /**
   * Why it was removed. `'size'` means that the cache was over a limit, and `'damaged'` that the content was altered or
   * missing.
   */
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
      const read = (path: string) => shelf.leftovers.attemptAsync(() => isIntact({ ...item, path }))
      const isGood = path !== undefined && (verdicts.get(path) ?? (await read(path)))
      if (isGood) verdicts.set(path, true)
      // A file that could not be read is not known to be damaged.
      else if (isGood === false) await shelf.locked(() => this.drop(item, 'damaged'))
    }
    return this.report
  }

  /** Brings the index and the files into agreement. */
  private async reconcile(): Promise<void> {
    const { shelf } = this
    const { layout, leftovers } = shelf
    cutLinks(
      layout.index,
      layout.records,
      layout.contents,
      layout.names,
      layout.locks,
      layout.temporaries,
      layout.leftovers,
    )
    const voided = await this.removeMarkedRecords()
    const records = await listShards(leftovers, layout.records, ID, (file) => file.isFile())
    const contents = await listShards(leftovers, layout.contents, DIGEST, (file) => file.isFile())
    const names = await listShards(leftovers, layout.names, NAME_FOLDER, (file) => file.isDirectory())
    const suspects = await shelf.locked(() => {
      const isUnknown = (id: string) =>
        !shelf.ledger.get(id) &&
        !voided.has(id) &&
        leftovers.attempt(() => statsOf(layout.record(id))) !== undefined
      if ([...records].some(isUnknown)) shelf.journal.rebuild()
      const isComplete = ({ id, digest, fileName }: Item) =>
        records.has(id) && contents.has(digest) && fileName === undefined
      return shelf.ledger.items().filter((item) => !isComplete(item))
    })
    await shelf.inBatches(suspects, (item) => {
      if (shelf.inspect(item) === undefined) this.drop(item, 'damaged')
    })
    await this.removeMarkedNames()
    await this.removeUnusedNames([...names], [...contents])
    await this.removeUnusedContent([...contents])
    await this.removeDeadLocks()
    const { strayFiles, freedBytes } = await leftovers.removeOldTemporaries()
    this.report.strayFiles += strayFiles
    this.report.freedBytes += freedBytes
  }

  /** Gives the ids of those that still cannot be deleted. */
  private async removeMarkedRecords(): Promise<Set<string>> {
    const { shelf } = this
    const { layout, leftovers } = shelf
    const remaining = new Set<string>()
    await shelf.inBatches(await leftovers.marks(RECORD_MARK), ([mark, id]) => {
      const isWrittenAgain = shelf.ledger.get(id) !== undefined
      if (isWrittenAgain || leftovers.remove(layout.record(id))) leftovers.unmark(mark)
      else remaining.add(id)
    })
    return remaining
  }

  private async removeMarkedNames(): Promise<void> {
    const { shelf } = this
    await shelf.inBatches(await shelf.leftovers.marks(NAME_MARK), ([mark, id, digest, fileName]) => {
      // In a folder that is in use, the marked name may be the entry's own in another case.
      if (!this.isUnusedName(`${id}-${digest}`)) return
      if (shelf.files.removeName({ id, digest, fileName })) shelf.leftovers.unmark(mark)
    })
  }

  private isUnusedName(name: string): boolean {
    const [id, start] = name.split('-')
    const item = this.shelf.ledger.get(id)
    return item?.fileName === undefined || !item.digest.startsWith(start)
  }

  /** Other programs may have put files beside an entry's, so only links to content and copies of it go. */
  private async removeUnusedNames(names: string[], digests: string[]): Promise<void> {
    const { shelf } = this
    const { leftovers } = shelf
    const unused = names.filter((name) => this.isUnusedName(name))
    if (unused.length === 0) return
    const byStart = new Map(digests.map((digest) => [digest.slice(0, DIGEST_IN_NAME), digest]))
    for (const name of unused) {
      const [id, start] = name.split('-')
      const folder = shelf.layout.nameFolder({ id, digest: start })
      const digest = byStart.get(start)
      const own =
        digest && (await leftovers.attemptAsync(() => copiesIn(folder, shelf.layout.content(digest), digest)))
      await shelf.locked(() => {
        if (!this.isUnusedName(name)) return
        for (const fileName of own || []) {
          if (shelf.files.removeName({ id, digest: start, fileName })) this.report.strayFiles++
        }
        leftovers.remove(folder, removeIfEmpty)
      })
    }
  }

  private async removeUnusedContent(digests: string[]): Promise<void> {
    const { shelf } = this
    const isUnused = (digest: string) => shelf.ledger.usersOf(digest) === 0
    await shelf.inBatches(digests.filter(isUnused), (digest) => {
      const path = shelf.layout.content(digest)
      const stats = isUnused(digest) ? shelf.leftovers.attempt(() => statsOf(path)) : undefined
      if (stats === undefined || !shelf.leftovers.remove(path)) return
      this.report.strayFiles++
      this.report.freedBytes += stats.size
    })
  }

  private async removeDeadLocks(): Promise<void> {
    const { shelf } = this
    const files = (await shelf.leftovers.list(shelf.layout.locks)).filter((file) =>
      LOAD_LOCK_NAME.test(file.name),
    )
    await shelf.inBatches(files, ({ name }) => {
      const path = shelf.layout.lock(name)
      if (!FileLock.isHeld(path)) shelf.leftovers.remove(path)
    })
  }

  private drop(item: Item, cause: SweptEntry['cause']): void {
    const { shelf } = this
    if (!shelf.isCurrent(item)) return
    const key = shelf.leftovers.attempt(() => readRecord(shelf.layout.record(item.id)))?.data.key
    const sizeBefore = shelf.ledger.totalSize
    shelf.evict(item)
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
    if (stats.ino === original.ino || (await isIntact({ path, size: stats.size, digest }))) copies.push(name)
  }
  return copies
}

/** Gives the cache's own names in a sharded folder. A link in the place of one leads elsewhere, and is cut. */
async function listShards(
  leftovers: Leftovers,
  folder: string,
  pattern: RegExp,
  isRightKind: (file: Dirent) => boolean,
): Promise<Set<string>> {
  const names = new Set<string>()
  const listShard = async (shard: Dirent): Promise<void> => {
    const path = join(folder, shard.name)
    if (shard.isSymbolicLink()) return void leftovers.remove(path)
    for (const file of await leftovers.list(path)) {
      if (!pattern.test(file.name) || !file.name.startsWith(shard.name)) continue
      if (file.isSymbolicLink()) leftovers.remove(join(path, file.name))
      else if (isRightKind(file)) names.add(file.name)
    }
  }
  await Promise.all((await listFolder(folder)).filter((shard) => SHARD.test(shard.name)).map(listShard))
  return names
}
