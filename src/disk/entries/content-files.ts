import { isMissing, isRefusal } from '../errors.js'
import { move, PIECE, removeIfEmpty, statsOf } from '../files.js'
import { type Layout, nameMark, type Placement } from '../layout.js'
import type { Leftovers } from '../leftovers.js'
import { fs } from '../system/file-system.js'
import { patiently } from '../system/patience.js'
import { type Content, isIntactNow } from './content.js'
import type { Item } from './ledger.js'

/** A temporary file that is ready to become an entry. */
export interface Staged extends Content {
  /** Whether the cache has the same content already, and it was found intact. */
  readonly isDuplicate: boolean
}

/** Whether two versions of a key have their named files in one folder, where the two names may be one file. */
export function sharesNameFolder(one: Placement, other: Placement | undefined): other is Placement {
  return one.fileName !== undefined && other?.fileName !== undefined && one.digest === other.digest
}

/** Puts content and its named links in place, and takes them away. It is called with the index locked. */
export class ContentFiles {
  /** Large files that were moved aside, to be deleted off the thread and outside the lock. */
  readonly trash: string[] = []

  constructor(
    private readonly layout: Layout,
    private readonly leftovers: Leftovers,
  ) {}

  place(staged: Staged, item: Item, old: Item | undefined): void {
    const content = this.layout.content(item.digest)
    if (!staged.isDuplicate || statsOf(content) === undefined) move(this.layout, staged.path, content)
    else if (!this.movesAside(staged.path, staged.size)) this.leftovers.removeTemporary(staged.path)
    if (item.fileName === undefined) return
    const draft = this.layout.newTemporary()
    try {
      linkOrCopy(content, draft)
      // The old name goes first. Where the file system folds case or accents, deleting it later deletes the new one.
      if (sharesNameFolder(item, old) && old.fileName !== item.fileName) this.removeNamedFile(old)
      moveUnlessThere(this.layout, draft, { ...staged, path: this.layout.pathOf(item) })
    } finally {
      // A rename between two links to one file leaves both.
      this.leftovers.removeTemporary(draft)
    }
  }

  removeContent({ digest, size }: Item): void {
    const path = this.layout.content(digest)
    if (!this.movesAside(path, size)) this.leftovers.remove(path)
  }

  /** Leaves the folder if another program has put files of its own beside the entry's. */
  removeName(item: Placement): boolean {
    const folder = this.layout.nameFolder(item)
    const stats = this.leftovers.attempt(() => statsOf(folder) ?? null)
    if (stats === undefined) this.leftovers.attempt(() => this.leftovers.mark(nameMark(item)))
    // A link in the folder's place leads to files that are not the cache's.
    if (!stats?.isDirectory()) return stats !== undefined
    return this.removeNamedFile(item) && this.leftovers.remove(folder, removeIfEmpty)
  }

  /** Without a mark, a prune would take the file for another program's once its content is gone. */
  private removeNamedFile(item: Placement): boolean {
    return (
      this.leftovers.attempt(() => this.leftovers.removeOrMark(this.layout.pathOf(item), nameMark(item))) ??
      false
    )
  }

  private movesAside(path: string, size: number): boolean {
    if (size <= PIECE) return false
    const aside = this.layout.newTemporary()
    try {
      if (!statsOf(path)?.isFile()) return false
      fs.renameSync(path, aside)
    } catch {
      return false
    }
    this.trash.push(aside)
    return true
  }
}

function linkOrCopy(from: string, to: string): void {
  try {
    fs.linkSync(from, to)
  } catch (error) {
    if (isMissing(error)) throw error
    patiently(() => fs.copyFileSync(from, to))
  }
}

/** A program that is running cannot be replaced on Windows, and need not be if it is the same. */
function moveUnlessThere(layout: Layout, draft: string, target: Content): void {
  try {
    move(layout, draft, target.path)
  } catch (error) {
    if (!isRefusal(error) || !statsOf(target.path)?.isFile() || !isIntactNow(target)) throw error
  }
}
