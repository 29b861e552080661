import { chmodSync, lstatSync, mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { type DiskLocation, resolveLocation } from '../disk/location.js'
import { CommandError } from './errors.js'

const OWNER_ONLY = 0o700
const OTHERS = 0o077

/** Results get a folder of their own, so that the permissions of the user's folder need not change. */
export function resultsFolderIn(location: DiskLocation): string {
  return keepPrivate(join(resolveLocation(location), 'cezve-commands'))
}

/** Makes the folder if it is missing, and closes it to other users. One that another user made is refused. */
export function keepPrivate(folder: string): string {
  let stats = lstatSync(folder, { throwIfNoEntry: false })
  if (stats === undefined) {
    mkdirSync(folder, { recursive: true, mode: OWNER_ONLY })
    stats = lstatSync(folder)
  }
  // Windows has no user ids or modes. There, the folder inherits its permissions.
  const user = process.geteuid?.()
  if (user === undefined) return folder
  if (!stats.isDirectory() || stats.uid !== user) {
    const message = `Cannot keep results in ${folder}: it must be a folder, not a link, and belong to this user`
    throw new CommandError('CEZVE_NOT_PRIVATE', message)
  }
  if ((stats.mode & OTHERS) !== 0) chmodSync(folder, OWNER_ONLY)
  return folder
}
