import type { Duration } from '../../common/duration.js'
import { checkOptions, checkWholeNumber, describe, wrongType } from '../../common/errors.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { type Checksum, hashOf, parseChecksum, wrongChecksum } from '../checksum.js'
import { isLoss } from '../entries/content.js'
import { checkDisk, type DiskCache, type DiskLoadOptions } from '../entries/disk-cache.js'
import type { DiskEntry } from '../entries/entry.js'
import type { DiskLoader } from '../entries/loading.js'
import { DiskError, tooLarge } from '../errors.js'
import { statsOf } from '../files.js'
import { checkDescription, checkFlag, checkSignal } from '../options.js'
import { startingOver, Transfer } from './transfer.js'
import {
  checkTransferOptions,
  checkUrl,
  shownUrl,
  TRANSFER_OPTIONS,
  type TransferOptions,
  type TransferSettings,
} from './transfer-options.js'
import type { Validators } from './validators.js'

/** A file to download. */
export interface Download {
  /** An http or https URL. Redirects are followed. */
  readonly url: string | URL
  /** A SHA-256 in hexadecimal, `"<algorithm>:<hex>"`, or `"<algorithm>-<base64>"`. */
  readonly checksum?: string | undefined
  /** Whether the file at this URL can change, so that each call asks the server. */
  readonly changing?: boolean | undefined
}

/** Options for `ensureDownloads`. */
export interface DownloadOptions extends TransferOptions {
  /** How many files are checked or fetched at once. 4 by default, and 64 at most. */
  readonly concurrency?: number | undefined
  /** The group of the entries. `"downloads"` by default. */
  readonly group?: string | undefined
  /** Makes the files expire sooner than the cache's `maxAge`. */
  readonly timeToLive?: Duration | undefined
  /** Cancels the call. Files that are already stored stay. */
  readonly signal?: AbortSignal | undefined
}

interface Wanted {
  readonly name: string
  readonly url: URL
  readonly checksum: Checksum | undefined
  readonly isChanging: boolean
}

const OPTIONS = [...TRANSFER_OPTIONS, 'concurrency', 'group', 'timeToLive', 'signal']
const MOST_CONCURRENCY = 64

/**
 * Downloads the files that the cache does not have intact, and returns the path of each file.
 * A file is downloaded once, however many callers and processes ask for it.
 *
 * @param files The URL for each file name. Each path ends in that name.
 * @throws A `DiskError`: `CEZVE_DOWNLOAD_FAILED`, `CEZVE_WRONG_CHECKSUM`, `CEZVE_TOO_LARGE` or `CEZVE_OFFLINE`.
 * @example
 * const paths = await ensureDownloads(disk, { 'model.bin': { url, checksum } })
 */
export async function ensureDownloads<Name extends string>(
  disk: DiskCache,
  files: Readonly<Record<Name, string | URL | Download>>,
  options: DownloadOptions = {},
): Promise<Record<Name, string>> {
  checkOptions('options', options, OPTIONS)
  const { maxSize } = checkDisk(disk).policy()
  const settings = checkTransferOptions(options, maxSize)
  const { concurrency = 4, group = 'downloads', timeToLive } = options
  checkWholeNumber('concurrency', concurrency, 1, MOST_CONCURRENCY)
  checkDescription({ group, timeToLive })
  const wanted = checkFiles(files)
  const fitting = { ...settings, maxSize: Math.min(settings.maxSize, maxSize) }
  const entries = await inParallel(wanted, concurrency, checkSignal(options.signal), (file, signal) =>
    ensure(disk, file, fitting, { group, timeToLive, signal }),
  )
  const missing = wanted.filter((_, at) => entries[at] === undefined)
  if (missing.length > 0) throw notAvailableOffline(missing)
  const present = entries as DiskEntry[]
  checkStillPresent(present, maxSize)
  return Object.fromEntries(wanted.map(({ name }, at) => [name, present[at].path])) as Record<Name, string>
}

function checkFiles(files: unknown): Wanted[] {
  if (
    typeof files !== 'object' ||
    files === null ||
    Symbol.iterator in files ||
    files instanceof URL ||
    files instanceof Promise
  ) {
    throw wrongType('the files', files, 'a plain object of file names and URLs')
  }
  return Object.entries(files).map(([name, given]) => {
    const subject = `file ${describe(name)}`
    const file: Download = typeof given === 'string' || given instanceof URL ? { url: given } : given
    checkOptions(subject, file, ['url', 'checksum', 'changing'])
    return {
      name,
      url: checkUrl(`the url of ${subject}`, file.url),
      checksum: parseChecksum(`the checksum of ${subject}`, file.checksum),
      isChanging: checkFlag(`"changing" of ${subject}`, file.changing),
    }
  })
}

/** Gives `undefined` for a file that is missing offline. */
async function ensure(
  disk: DiskCache,
  { name, url, checksum, isChanging }: Wanted,
  settings: TransferSettings,
  options: DiskLoadOptions & { readonly signal: AbortSignal },
): Promise<DiskEntry | undefined> {
  const key = `download:${JSON.stringify([name, url.href])}`
  const transfer = new Transfer(name, url, checksum, settings)
  const stored = await disk.get(key)
  if (stored !== undefined && (await isGood(stored, checksum))) {
    if (settings.offline || !isChanging) return stored
    if (await transfer.isUnchanged((stored.metadata ?? {}) as Validators, options.signal)) return stored
  }
  if (settings.offline) return undefined

  let isOwn = false
  const load: DiskLoader = async (_key, { signal }) => {
    isOwn = true
    const { validators, body } = await transfer.open(signal)
    return { value: body, metadata: validators }
  }
  const entry = await startingOver(() => {
    isOwn = false
    return disk.getWith(key, load, { ...options, fileName: name, replaces: stored })
  })
  if (isOwn || checksum === undefined) return entry
  // Another caller fetched it, and may have expected something else.
  const actual = await checksumOf(entry, checksum)
  if (actual !== checksum.hex) throw wrongChecksum(shownUrl(url), checksum, actual)
  return entry
}

async function checksumOf(entry: DiskEntry, { algorithm }: Checksum): Promise<string> {
  return algorithm === 'sha256' ? entry.digest : hashOf(entry.stream(), algorithm)
}

async function isGood(entry: DiskEntry, checksum: Checksum | undefined): Promise<boolean> {
  try {
    if (checksum !== undefined && (await checksumOf(entry, checksum)) !== checksum.hex) return false
  } catch (error) {
    if (isLoss(error)) return false
    throw error
  }
  // With any other algorithm, the content has just been read through and checked.
  return (checksum !== undefined && checksum.algorithm !== 'sha256') || entry.verify()
}

/** The first failure cancels the rest, and is thrown once they have stopped. */
async function inParallel<T, Result>(
  subjects: readonly T[],
  concurrency: number,
  outerSignal: AbortSignal | undefined,
  work: (subject: T, signal: AbortSignal) => Promise<Result>,
): Promise<Result[]> {
  const controller = new AbortController()
  const { signal } = controller
  const stopWatching = outerSignal && watchAbort(outerSignal, () => controller.abort(outerSignal.reason))
  const results: Result[] = []
  const queue = subjects.entries()
  const serve = async (): Promise<void> => {
    for (const [at, subject] of queue) {
      if (signal.aborted) return
      results[at] = await work(subject, signal)
    }
  }
  await Promise.all(
    Array.from({ length: concurrency }, () => serve().catch((error) => controller.abort(error))),
  )
  stopWatching?.()
  signal.throwIfAborted()
  return results
}

/** A later file of the set may have evicted an earlier one. */
function checkStillPresent(entries: readonly DiskEntry[], maxSize: number): void {
  const gone = entries.find(({ path }) => statsOf(path) === undefined)
  if (gone === undefined) return
  const size = entries.reduce((sum, entry) => sum + entry.size, 0)
  if (size > maxSize) throw tooLarge(`The set of files, of ${size} bytes,`, "the cache's maxSize", maxSize)
  throw new DiskError('CEZVE_GONE', `${gone.path} was removed while the other files were fetched`)
}

function notAvailableOffline(missing: readonly Wanted[]): DiskError {
  const list = missing.map(({ name, url }) => `${JSON.stringify(name)} (${shownUrl(url)})`).join(', ')
  const error = new DiskError('CEZVE_OFFLINE', `Offline, and the cache has no good copy of ${list}`)
  return Object.assign(error, { missing: missing.map(({ name }) => name) })
}
