import { homedir } from 'node:os'
import { isAbsolute, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { checkOptions, wrongType } from '../common/errors.js'
import { safeFileName } from './file-name.js'

/** An application's own folder within the platform's cache folder. */
interface ApplicationFolder {
  /** The name of that folder, such as `"my-tool"`. */
  readonly application: string
  /** An environment variable that, when it is set, names the folder to use instead. */
  readonly environmentVariable?: string | undefined
}

/** A path, a `file:` URL, or `{ application }` for a folder in the user's cache folder. */
export type DiskLocation = string | URL | ApplicationFolder

/** Gives an absolute path, so that a later change of the working folder moves nothing. */
export function resolveLocation(location: DiskLocation): string {
  if (location instanceof URL) return resolve(fileURLToPath(location))
  if (typeof location === 'string' && location !== '') return resolve(location)
  if (typeof location !== 'object' || location === null) {
    throw wrongType('the folder', location, 'a path, a file URL or { application }')
  }
  checkOptions('the folder', location, ['application', 'environmentVariable'])
  const { application, environmentVariable } = location
  if (typeof application !== 'string' || application !== safeFileName(application)) {
    throw wrongType('application', application, 'a name that a folder can have, such as "my-tool"')
  }
  if (environmentVariable === undefined) return platformFolder(application)
  if (typeof environmentVariable !== 'string') {
    throw wrongType('environmentVariable', environmentVariable, "a variable's name")
  }
  return resolve(process.env[environmentVariable] || platformFolder(application))
}

function platformFolder(application: string): string {
  const { LOCALAPPDATA, XDG_CACHE_HOME = '' } = process.env
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Caches', application)
  if (process.platform === 'win32') {
    return join(LOCALAPPDATA || join(homedir(), 'AppData', 'Local'), application, 'Cache')
  }
  // The XDG specification says to ignore a relative path.
  return join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), '.cache'), application)
}
