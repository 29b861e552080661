import { createReadStream } from 'node:fs'
import { lstat, open, readlink, realpath, rm, writeFile } from 'node:fs/promises'
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { fileURLToPath } from 'node:url'
import { createGunzip } from 'node:zlib'
import { checkOptions, describe, wrongNumber, wrongType } from '../../common/errors.js'
import type { Size } from '../../common/size.js'
import { hashOf, parseChecksum, wrongChecksum } from '../checksum.js'
import { randomId } from '../digest.js'
import { startingOver, Transfer } from '../downloads/transfer.js'
import {
  checkTransferOptions,
  checkUrl,
  shownUrl,
  TRANSFER_OPTIONS,
  type TransferOptions,
} from '../downloads/transfer-options.js'
import { DiskError, hasCode, isDiskFull, tooLarge } from '../errors.js'
import type { FolderFiller } from './folder-types.js'
import { walk } from './tree.js'

/** Options for `unpackTar`. */
export interface UnpackOptions extends TransferOptions {
  /** The most bytes of the unpacked files, and of the download. 1 GiB by default. */
  readonly maxSize?: Size | undefined
  /** The archive's, checked before anything is unpacked. As for `ensureDownloads`. */
  readonly checksum?: string | undefined
  /** How many leading parts of each path to drop. */
  readonly strip?: number | undefined
}

interface Job {
  readonly subject: string
  readonly folder: string
  readonly maxSize: number
  readonly strip: number
  readonly signal: AbortSignal
}

const MOST_MEMBERS = 1_000_000
/** Room for a member's headers and padding, and for the padding at the archive's end. */
const MEMBER_OVERHEAD = 16 * 1024
const ARCHIVE_OVERHEAD = 4 * 1024 * 1024
const GZIP_MAGIC = 0x1f8b
/** The starts of gzip and Zstandard data, which `tar` would expand in memory, beyond any limit. */
const COMPRESSED = /^(1f8b|28b52ffd)/

/** Makes a filler that unpacks a tar archive, plain or gzipped, from a URL or a path. Needs the package `tar`. */
export function unpackTar(source: string | URL, options: UnpackOptions = {}): FolderFiller {
  checkOptions('options', options, [...TRANSFER_OPTIONS, 'checksum', 'strip'])
  const settings = checkTransferOptions(options, '1 GiB')
  const checksum = parseChecksum('checksum', options.checksum)
  const { strip = 0 } = options
  if (!Number.isInteger(strip) || strip < 0) throw wrongNumber('strip', strip, 'a whole number, 0 or more')
  const origin = checkSource(source)
  const subject = typeof origin === 'string' ? origin : shownUrl(origin)

  return async (folder, { signal }) => {
    const tar = await loadTar()
    const job = { subject, folder, maxSize: settings.maxSize, strip, signal }
    if (typeof origin === 'string') {
      const actual = checksum && (await hashOf(createReadStream(origin, { signal }), checksum.algorithm))
      if (checksum && actual !== checksum.hex) throw wrongChecksum(subject, checksum, actual as string)
      return unpack(tar, origin, job)
    }
    if (settings.offline)
      throw new DiskError('CEZVE_OFFLINE', `Offline, and the cache has no good copy of ${subject}`)
    // Inside the folder, a killed process's download is cleared away with the rest.
    const archive = join(folder, `.${randomId()}.archive`)
    const transfer = new Transfer(subject, origin, checksum, settings)
    try {
      await startingOver(async () => writeFile(archive, (await transfer.open(signal)).body))
      await unpack(tar, archive, job)
    } finally {
      transfer.close()
      await rm(archive, { force: true })
    }
  }
}

/** Gives a URL to download, or an absolute path. */
function checkSource(source: string | URL): URL | string {
  if (!(source instanceof URL) && (typeof source !== 'string' || source === '')) {
    throw wrongType('the archive', source, 'a path or a URL')
  }
  if (/^file:\/\//i.test(`${source}`)) return fileURLToPath(source)
  return source instanceof URL || /^\w{2,}:\/\//.test(source)
    ? checkUrl('the archive', source)
    : resolve(source)
}

async function loadTar(): Promise<typeof import('tar')> {
  try {
    return await import('tar')
  } catch (cause) {
    if (!hasCode(cause, 'ERR_MODULE_NOT_FOUND')) throw cause
    throw new Error('unpackTar needs the package "tar": npm install tar@7', { cause })
  }
}

/** Feeds small chunks to a synchronous unpacker, so that nothing is still being written after a failure. */
async function unpack(tar: typeof import('tar'), archive: string, job: Job): Promise<void> {
  const { subject, folder, maxSize, strip, signal } = job
  let failure: unknown
  let members = 0
  let size = 0
  let hasEnd = false
  const unpacker = new tar.UnpackSync({
    cwd: folder,
    strip,
    strict: true,
    preserveOwner: false,
    filter: (_path, member) => {
      size += member.size
      if (size > maxSize) failure ??= overLimit(job)
      if (++members > MOST_MEMBERS) failure ??= badArchive(subject, `it has over ${MOST_MEMBERS} members`)
      // An archive grants nobody the rights of the user who unpacks it.
      if (member.mode !== undefined) member.mode &= 0o777
      return failure === undefined
    },
  })
  unpacker.on('nullBlock', () => {
    hasEnd = true
  })
  // Sparse files among them: `tar` would leave these out without a word.
  unpacker.on('ignoredEntry', ({ path, type }: { path: string; type: string }) => {
    if (type !== 'TapeVolumeHeader')
      failure ??= badArchive(subject, `${describe(path)} is an unsupported ${type}`)
  })
  unpacker.on('error', (error: Error & { entry?: { path: string } }) => {
    const member = error.entry === undefined ? '' : ` (${describe(error.entry.path)})`
    failure ??= isDiskFull(error) ? error : badArchive(subject, error.message + member, error)
  })
  const feed = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    let fed = 0
    for await (const chunk of chunks) {
      if (fed === 0 && COMPRESSED.test(chunk.toString('hex', 0, 4))) {
        failure = badArchive(subject, 'it must be plain, or gzipped once')
      } else {
        unpacker.write(chunk)
      }
      fed += chunk.length
      if (fed > maxSize + members * MEMBER_OVERHEAD + ARCHIVE_OVERHEAD) failure ??= overLimit(job)
      if (failure !== undefined) throw failure
    }
  }
  try {
    if (await isGzipped(archive)) await pipeline(createReadStream(archive), createGunzip(), feed, { signal })
    else await pipeline(createReadStream(archive), feed, { signal })
  } catch (error) {
    failure ??= hasCode(error, 'Z_DATA_ERROR', 'Z_BUF_ERROR')
      ? badArchive(subject, (error as Error).message, error)
      : error
  } finally {
    // This also closes the file that was being written.
    unpacker.end()
  }
  if (failure !== undefined) throw failure
  if (!hasEnd) throw badArchive(subject, 'it is cut short')
  await checkLinks(job)
}

async function isGzipped(path: string): Promise<boolean> {
  const file = await open(path)
  try {
    return (await file.read(Buffer.alloc(2), 0, 2, 0)).buffer.readUInt16BE() === GZIP_MAGIC
  } finally {
    await file.close()
  }
}

/** Shows only when all are there: links that lead outside together, and the size that hard links add. */
async function checkLinks(job: Job): Promise<void> {
  const { subject, folder, maxSize } = job
  const root = await realpath(folder)
  let size = 0
  for await (const { path, name, kind } of walk(root)) {
    if (kind === 'file') size += (await lstat(path)).size
    if (size > maxSize) throw overLimit(job)
    if (kind !== 'link') continue
    const way = relative(root, await destinationOf(`${dirname(path)}${sep}${await readlink(path)}`))
    if (way.split(sep)[0] === '..' || isAbsolute(way)) {
      throw badArchive(subject, `the link ${describe(name)} leads out of the folder`)
    }
  }
}

/** Where a path leads, or for one that leads to nothing, the last place on its way that exists. */
async function destinationOf(path: string): Promise<string> {
  try {
    return await realpath(path)
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) throw error
    return destinationOf(dirname(path))
  }
}

function overLimit({ subject, maxSize }: Job): DiskError {
  return tooLarge(`${subject}, unpacked,`, 'maxSize', maxSize)
}

function badArchive(subject: string, reason: string, cause?: unknown): DiskError {
  return new DiskError('CEZVE_BAD_ARCHIVE', `Could not unpack ${subject}: ${reason}`, { cause })
}
