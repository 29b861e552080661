// Each operating system has one kind of lock that cezve takes: an open file description lock on Linux, `flock`
// on macOS and `LockFileEx` on Windows. Every route below ends in that same call, so all processes and all releases
// see each other's locks. Where no route works, there is no weaker lock to fall back on, only an error.

import { loadOptional } from '../../common/optional.js'
import { DiskError, hasCode } from '../errors.js'
import { denoLocks } from './deno-locks.js'

export type TryLock = (descriptor: number, shared: boolean) => boolean

// The dependency is pinned: from 1.6 on it is built for Node-API 10, and crashes Node 20 as it loads.
const ADDON = 'fs-native-extensions'
const FEATURE = 'cezve/disk'

let route: TryLock | undefined

/** Locks an open file until it is closed. Threads exclude each other as processes do. */
export function tryLock(descriptor: number, shared = false): boolean {
  route ??= findRoute()
  try {
    return route(descriptor, shared)
  } catch (error) {
    // EBUSY is how Windows says that someone else has the lock.
    if (hasCode(error, 'EAGAIN', 'EBUSY')) return false
    throw noLocks("the cache's file system refused one", error)
  }
}

function findRoute(): TryLock {
  try {
    return denoLocks() ?? linuxLocks() ?? addonLocks()
  } catch (error) {
    throw noLocks(`none can be had on this ${process.platform}-${process.arch} system`, error)
  }
}

function addonLocks(): TryLock {
  try {
    const addon = loadOptional<{ tryLock(fd: number, options: { shared: boolean }): boolean }>(ADDON, FEATURE)
    return (descriptor, shared) => addon.tryLock(descriptor, { shared })
  } catch (error) {
    const { cause } = error as Error
    throw hasCode(cause, 'MODULE_NOT_FOUND') ? error : cause
  }
}

/**
 * Loads the addon's Linux build by its path. Its own loader is a dozen modules, and on Alpine looks for a musl build,
 * though this one calls nothing that musl lacks. Without such a file, that loader says what is missing.
 */
function linuxLocks(): TryLock | undefined {
  if (process.platform !== 'linux') return undefined
  try {
    const binding = loadOptional<{ tryLock(fd: number, at: 0, length: 0, exclusive: boolean): void }>(
      `${ADDON}/prebuilds/linux-${process.arch}/${ADDON}.node`,
      FEATURE,
    )
    return (descriptor, shared) => {
      binding.tryLock(descriptor, 0, 0, !shared)
      return true
    }
  } catch (error) {
    const { cause } = error as Error
    if (hasCode(cause, 'MODULE_NOT_FOUND')) return undefined
    throw cause
  }
}

function noLocks(reason: string, cause: unknown): DiskError {
  const message = `cezve/disk needs file locks, but ${reason}: ${explanationOf(cause)}`
  return new DiskError('CEZVE_NO_LOCKS', message, { cause })
}

/** Loaders wrap the error that says what is wrong, such as a missing symbol, in one that does not. */
function explanationOf(error: unknown): string {
  const { code, message, cause } = error as NodeJS.ErrnoException
  const line = `${message}`.split('\n')[0] + (code === undefined ? '' : ` (${code})`)
  return cause === undefined ? line : `${line}: ${explanationOf(cause)}`
}
