import { closeSync, constants, fstatSync, openSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { loadOptional } from '../common/optional.js'
import { DiskError, hasCode } from './errors.js'
import { creating, ifPresent, removeFile, statsOf } from './files.js'

const LONGEST_PAUSE = 50

type TryLock = (descriptor: number, options: { shared: boolean }) => boolean
let nativeTryLock: TryLock | undefined

// The dependency is pinned: from 1.6 on it is built for Node-API 10, and crashes Node 20 as it loads.
function loadTryLock(): TryLock {
  try {
    return loadOptional<{ tryLock: TryLock }>('fs-native-extensions', 'Locking a file').tryLock
  } catch (cause) {
    const platform = `${process.platform}-${process.arch}`
    const message = `cezve/disk needs file locks, but fs-native-extensions does not load on this ${platform} system`
    throw new DiskError('CEZVE_NO_LOCKS', message, { cause })
  }
}

/** Locks an open file until it is closed. Threads exclude each other as processes do. */
export function tryLock(descriptor: number, shared = false): boolean {
  nativeTryLock ??= loadTryLock()
  try {
    return nativeTryLock(descriptor, { shared })
  } catch (error) {
    // How Windows says that someone else has the lock.
    if (hasCode(error, 'EBUSY')) return false
    throw error
  }
}

export function openOrCreate(path: string): number {
  return creating(path, () => openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW))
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

  static try(path: string, shared = false): FileLock | undefined {
    const descriptor = openOrCreate(path)
    let isTaken = false
    try {
      // The last holder may have deleted the file since it was opened here.
      isTaken = tryLock(descriptor, shared) && statsOf(path)?.ino === fstatSync(descriptor).ino
      return isTaken ? new FileLock(path, descriptor) : undefined
    } finally {
      if (!isTaken) closeSync(descriptor)
    }
  }

  static async take(path: string, signal: AbortSignal | undefined, shared = false): Promise<FileLock> {
    for (let tries = 0; ; tries++) {
      const lock = FileLock.try(path, shared)
      if (lock !== undefined) return lock
      await pause(tries, signal)
    }
  }

  /** Takes a shared lock without writing anything. Where there is no lock file, there is nothing to hold. */
  static tryReadOnly(path: string): FileLock | undefined {
    const descriptor = ifPresent(() => openSync(path, 'r'))
    const lock = new FileLock(path, descriptor)
    if (descriptor === undefined || tryLock(descriptor, true)) return lock
    lock.release()
    return undefined
  }

  /** Whether anyone holds the lock exclusively. */
  static isHeld(path: string): boolean {
    const descriptor = ifPresent(() => openSync(path, 'r'))
    if (descriptor === undefined) return false
    try {
      return !tryLock(descriptor, true)
    } finally {
      closeSync(descriptor)
    }
  }

  release(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor)
    this.descriptor = undefined
  }

  /** Releases an exclusive lock and deletes its file. */
  discard(): void {
    try {
      if (this.descriptor !== undefined) removeFile(this.path)
    } finally {
      this.release()
    }
  }
}
