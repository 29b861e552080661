import { setTimeout } from 'node:timers/promises'
import { isRefusal } from './errors.js'
import { creating, ifPresent, statsOf } from './files.js'
import type { Layout } from './layout.js'
import type { Leftovers } from './leftovers.js'
import { fs } from './system/file-system.js'
import { tryLock } from './system/kernel-locks.js'

const LONGEST_PAUSE = 50
const { O_RDWR, O_CREAT, O_NOFOLLOW } = fs.constants

export function openOrCreate(layout: Layout, path: string): number {
  return creating(layout, path, () => fs.openSync(path, O_RDWR | O_CREAT | O_NOFOLLOW))
}

/** Waits before another try. Locks are polled, as a blocking wait takes a pool thread and cannot be cancelled. */
export async function pause(tries: number, signal?: AbortSignal): Promise<void> {
  try {
    await setTimeout(Math.min(1 + tries, LONGEST_PAUSE), undefined, { signal })
  } catch (error) {
    throw signal?.aborted ? signal.reason : error
  }
}

/** An advisory lock of the operating system, which gives it back when its holder dies. */
export class FileLock {
  private constructor(
    private readonly path: string,
    private descriptor: number | undefined,
  ) {}

  static try(layout: Layout, path: string, shared = false): FileLock | undefined {
    const descriptor = openOrCreate(layout, path)
    let isTaken = false
    try {
      // The last holder may have deleted the file since it was opened here.
      isTaken = tryLock(descriptor, shared) && statsOf(path)?.ino === fs.fstatSync(descriptor).ino
      return isTaken ? new FileLock(path, descriptor) : undefined
    } finally {
      if (!isTaken) fs.closeSync(descriptor)
    }
  }

  static async take(
    layout: Layout,
    path: string,
    signal: AbortSignal | undefined,
    shared = false,
  ): Promise<FileLock> {
    for (let tries = 0; ; tries++) {
      const lock = FileLock.try(layout, path, shared)
      if (lock !== undefined) return lock
      await pause(tries, signal)
    }
  }

  /** Takes a shared lock without writing anything. Where there is no lock file, there is nothing to hold. */
  static tryReadOnly(path: string): FileLock | undefined {
    const descriptor = ifPresent(() => fs.openSync(path, 'r'))
    let isTaken = false
    try {
      isTaken = descriptor === undefined || tryLock(descriptor, true)
      return isTaken ? new FileLock(path, descriptor) : undefined
    } finally {
      if (!isTaken) fs.closeSync(descriptor as number)
    }
  }

  /** Whether a load's lock has a holder. One that may not be opened counts as free, or it would be waited for for ever. */
  static isHeld(path: string): boolean {
    try {
      const lock = FileLock.tryReadOnly(path)
      lock?.release()
      return lock === undefined
    } catch (error) {
      if (isRefusal(error)) return false
      throw error
    }
  }

  release(): void {
    if (this.descriptor !== undefined) fs.closeSync(this.descriptor)
    this.descriptor = undefined
  }

  /** Releases an exclusive lock and deletes its file. */
  discard(leftovers: Leftovers): void {
    if (this.descriptor !== undefined) leftovers.remove(this.path)
    this.release()
  }
}
