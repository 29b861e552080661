// A file that cannot be deleted must not stop the cache: the failure is reported, and a later prune tries again.
// A prune finds most leftovers by listing folders. Those that it would mistake for something else get a mark.

import type { Dirent } from 'node:fs'
import { join } from 'node:path'
import type { ErrorReporter } from '../engine/index.js'
import { creating, listFolder, removeFile, statsOf } from './files.js'
import { type Layout, TEMPORARY_NAME } from './layout.js'
import { fs } from './system/file-system.js'
import { mayPass, patiently, patientlyAsync } from './system/patience.js'

/** A temporary file that nobody has written to for this long has lost its writer. */
const ABANDONED_AFTER = 3_600_000
/** Waiting for a few busy files is worth it. Waiting for each of thousands would be a stall. */
const MOST_VAIN_WAITS = 3
const VAIN_WAITS_COUNT_FOR = 10_000

/** Deletes a cache's files, and keeps track of those that will not go. */
export class Leftovers {
  private vainWaits = 0
  private lastVainWait = 0

  constructor(
    private readonly layout: Layout,
    private readonly reporter: ErrorReporter<string>,
  ) {}

  report(error: unknown): void {
    this.reporter(error, 'maintenance')
  }

  /** Runs a step of housekeeping. If it fails, that is reported and the result is `undefined`. */
  attempt<T>(step: () => T): T | undefined {
    try {
      return step()
    } catch (error) {
      this.report(error)
      return undefined
    }
  }

  async attemptAsync<T>(step: () => Promise<T>): Promise<T | undefined> {
    try {
      return await step()
    } catch (error) {
      this.report(error)
      return undefined
    }
  }

  list(folder: string): Promise<Dirent[]> {
    return this.attemptAsync(() => listFolder(folder)).then((files) => files ?? [])
  }

  /** Tells whether the file is gone. */
  remove(path: string, remove = removeFile): boolean {
    try {
      this.insist(path, remove)
      return true
    } catch (error) {
      this.report(error)
      return false
    }
  }

  /** Deletes a file, or else leaves a mark for it. Tells whether it is gone, and throws if neither works. */
  removeOrMark(path: string, mark: string): boolean {
    try {
      this.insist(path, removeFile)
      return true
    } catch (error) {
      try {
        this.mark(mark)
      } catch {
        throw error
      }
      this.report(error)
      return false
    }
  }

  mark(mark: string): void {
    const path = join(this.layout.leftovers, mark)
    if (!this.isMarked(mark)) creating(this.layout, path, () => fs.closeSync(fs.openSync(path, 'wx')))
  }

  isMarked(mark: string): boolean {
    return statsOf(join(this.layout.leftovers, mark)) !== undefined
  }

  unmark(mark: string): void {
    this.remove(join(this.layout.leftovers, mark))
  }

  async marks(pattern: RegExp): Promise<RegExpExecArray[]> {
    const files = await this.list(this.layout.leftovers)
    return files.map(({ name }) => pattern.exec(name)).filter((match) => match !== null)
  }

  removeTemporary(path: string): void {
    if (!this.remove(path)) backdate(path)
  }

  /** Deletes off the thread, for what is large. Tells whether it is gone. */
  async removeSlowly(path: string, remove = removeAll): Promise<boolean> {
    try {
      await (this.isPatient() ? patientlyAsync(() => remove(path)) : remove(path))
      return true
    } catch (error) {
      this.countVainWait(error)
      this.report(error)
      return false
    }
  }

  async removeLargeTemporary(path: string): Promise<void> {
    if (!(await this.removeSlowly(path))) backdate(path)
  }

  async removeOldTemporaries(): Promise<{ strayFiles: number; freedBytes: number }> {
    const report = { strayFiles: 0, freedBytes: 0 }
    for (const { name } of await this.list(this.layout.temporaries)) {
      const path = join(this.layout.temporaries, name)
      const stats = TEMPORARY_NAME.test(name) ? this.attempt(() => statsOf(path)) : undefined
      if (stats === undefined || Date.now() - stats.mtimeMs < ABANDONED_AFTER) continue
      if (!(await this.removeSlowly(path))) continue
      report.strayFiles++
      if (stats.isFile()) report.freedBytes += stats.size
    }
    return report
  }

  private insist(path: string, remove: (path: string) => void): void {
    try {
      if (this.isPatient()) patiently(() => remove(path))
      else remove(path)
    } catch (error) {
      this.countVainWait(error)
      throw error
    }
  }

  private isPatient(): boolean {
    if (this.vainWaits > 0 && performance.now() - this.lastVainWait > VAIN_WAITS_COUNT_FOR) this.vainWaits = 0
    return this.vainWaits < MOST_VAIN_WAITS
  }

  private countVainWait(error: unknown): void {
    if (!mayPass(error) || !this.isPatient()) return
    this.vainWaits++
    this.lastVainWait = performance.now()
  }
}

function removeAll(path: string): Promise<void> {
  return fs.promises.rm(path, { recursive: true, force: true })
}

/** Makes a temporary file look abandoned, so that the next prune deletes it. */
function backdate(path: string): void {
  try {
    fs.utimesSync(path, 0, 0)
  } catch {
    // It then goes an hour later.
  }
}
