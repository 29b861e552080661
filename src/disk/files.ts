import type { Dirent, Stats } from 'node:fs'
import { dirname } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { hasCode, isMissing } from './errors.js'
import type { Layout } from './layout.js'
import { fs } from './system/file-system.js'
import { patiently } from './system/patience.js'

/** Bytes, where a name is not valid UTF-8. */
export type Path = string | Buffer

/** Up to this size, reading or writing a file at once takes less than one trip to the thread pool. */
export const SMALL_FILE = 128 * 1024
/** Larger files are read and hashed in pieces of this size, with the event loop turning in between. */
export const PIECE = 1024 * 1024
const STEPS_PER_TURN = 32

let steps = 0

/** Awaited after each synchronous step, so that a loop of them lets the event loop turn. */
export function pace(): Promise<void> | undefined {
  steps = (steps + 1) % STEPS_PER_TURN
  return steps === 0 ? setImmediate() : undefined
}

/** Runs something that creates `path`, and makes the folders above it only if it turns out to need them. */
export function creating<T>(layout: Layout, path: string, create: () => T): T {
  try {
    return patiently(create)
  } catch (error) {
    if (!isMissing(error)) throw error
    makeFolder(layout, dirname(path))
    return patiently(create)
  }
}

/** The cache's own folder comes first: if it was private and has been deleted, it must be private again. */
export function makeFolder({ folder, mode }: Layout, path: string): void {
  patiently(() => fs.mkdirSync(folder, { recursive: true, mode }))
  patiently(() => fs.mkdirSync(path, { recursive: true }))
}

export function move(layout: Layout, from: string, to: string): void {
  creating(layout, to, () => fs.renameSync(from, to))
}

/** Gives `undefined` in place of the error for a file that is not there. */
export function ifPresent<T>(use: () => T): T | undefined {
  try {
    return patiently(use)
  } catch (error) {
    return ignoreMissing(error)
  }
}

export function ignoreMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error
  return undefined
}

/** A folder in the file's place is not the cache's, and stays. */
export function removeFile(path: string): void {
  try {
    fs.unlinkSync(path)
  } catch (error) {
    if (!isMissing(error) && !statsOf(path)?.isDirectory()) throw error
  }
}

export function removeIfEmpty(folder: string): void {
  try {
    fs.rmdirSync(folder)
  } catch (error) {
    if (!isMissing(error) && !hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error
  }
}

/** Links in the place of the cache's own files would lead its writes and its cleaning elsewhere. */
export function cutLinks(...paths: string[]): void {
  for (const path of paths) if (statsOf(path)?.isSymbolicLink()) patiently(() => removeFile(path))
}

/** Does not follow a link. */
export function statsOf(path: Path): Stats | undefined {
  return ifPresent(() => fs.lstatSync(path, { throwIfNoEntry: false }))
}

export async function listFolder(path: string): Promise<Dirent[]> {
  return (await fs.promises.readdir(path, { withFileTypes: true }).catch(ignoreMissing)) ?? []
}
