import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { checkOptions, wrongNumber, wrongType } from '../../common/errors.js'
import type { Size } from '../../common/size.js'
import { hashOf, parseChecksum, wrongChecksum } from '../checksum.js'
import { decompressed, isGzip, peek } from '../compression.js'
import { randomId } from '../digest.js'
import { startingOver, Transfer } from '../downloads/transfer.js'
import {
  checkTransferOptions,
  checkUrl,
  shownUrl,
  TRANSFER_OPTIONS,
  type TransferOptions,
} from '../downloads/transfer-options.js'
import { DiskError, hasCode, tooLarge } from '../errors.js'
import { pace, removeFile } from '../files.js'
import type { FolderFiller } from '../folders/folder-types.js'
import { piecesOf, StreamedFile, writeAll } from '../system/open-files.js'
import { patiently } from '../system/patience.js'
import { BadArchive, isHeader, TarReader } from './tar-reader.js'
import { TarWriter } from './tar-writer.js'

/** Options for `unpackTar`. */
export interface UnpackOptions extends TransferOptions {
  /** The size limit for the unpacked files, and for the download. 1 GiB by default. */
  readonly maxSize?: Size | undefined
  /** The archive's checksum, in any form that `ensureDownloads` takes. It is checked before unpacking. */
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
/** All names are kept in memory until the end. */
const MOST_NAME_BYTES = 256 * 1024 * 1024
/** Formats that are not unpacked, by their first bytes in hexadecimal. */
const OTHER_FORMATS = Object.entries({
  'a zip archive': /^504b0[357]/,
  'a 7z archive': /^377abcaf/,
  'compressed with xz': /^fd377a58/,
  'compressed with bzip2': /^425a68/,
  'compressed with zstd': /^28b52ffd/,
  'gzipped twice': /^1f8b/,
})

/**
 * Makes a filler for `FolderCache.getOrFetch` that unpacks a tar archive, plain or gzipped.
 * The filler rejects with `CEZVE_BAD_ARCHIVE` if the archive is damaged or would reach outside the folder.
 *
 * @param source An http, https or file URL, or a path.
 * @example
 * using tool = await folders.getOrFetch('tool@2', unpackTar(url, { strip: 1 }))
 */
export function unpackTar(source: string | URL, options: UnpackOptions = {}): FolderFiller {
  checkOptions('options', options, [...TRANSFER_OPTIONS, 'checksum', 'strip'])
  const settings = checkTransferOptions(options, '1 GiB')
  const checksum = parseChecksum('checksum', options.checksum)
  const { strip = 0 } = options
  if (!Number.isInteger(strip) || strip < 0) throw wrongNumber('strip', strip, 'a whole number, 0 or more')
  const origin = checkSource(source)
  const subject = typeof origin === 'string' ? origin : shownUrl(origin)

  return async (folder, { signal }) => {
    const job = { subject, folder, maxSize: settings.maxSize, strip, signal }
    if (typeof origin === 'string') {
      const actual = checksum && (await hashOf(piecesOf(origin, signal), checksum.algorithm))
      if (checksum && actual !== checksum.hex) throw wrongChecksum(subject, checksum, actual as string)
      return unpack(origin, job)
    }
    if (settings.offline)
      throw new DiskError('CEZVE_OFFLINE', `Offline, and the cache has no good copy of ${subject}`)
    // Inside the folder, a killed process's download is cleared away with the rest.
    const archive = join(folder, `.${randomId()}.archive`)
    const transfer = new Transfer(subject, origin, checksum, settings)
    try {
      await startingOver(async () => save(archive, (await transfer.open(signal)).body))
      await unpack(archive, job)
    } finally {
      patiently(() => removeFile(archive))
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

async function save(path: string, chunks: AsyncGenerator<Uint8Array>): Promise<void> {
  const file = new StreamedFile(path, 'wx')
  try {
    patiently(() => removeFile(path))
    let size = 0
    // This makes the file, which an empty body needs too.
    await file.use(async () => {})
    for await (const chunk of chunks) {
      await file.use((handle) => writeAll(handle, chunk, size))
      size += chunk.length
    }
  } finally {
    await chunks.return(undefined)
    await file.close()
  }
}

async function unpack(archive: string, job: Job): Promise<void> {
  const { subject, folder, maxSize, strip, signal } = job
  let [members, size, names, nameBytes] = [0, 0, 0, 0]
  const writer = new TarWriter(folder, strip, (bytes, name) => {
    size += bytes
    if (size > maxSize) throw overLimit(job)
    if (name === undefined) return
    nameBytes += name.length
    if (++names > 2 * MOST_MEMBERS || nameBytes > MOST_NAME_BYTES)
      throw new BadArchive('it has too many names')
  })
  const file = piecesOf(archive, signal)
  async function* bounded(): AsyncGenerator<Uint8Array> {
    let length = 0
    for await (const chunk of await tarIn(file)) {
      signal.throwIfAborted()
      length += chunk.length
      if (length > maxSize + members * MEMBER_OVERHEAD + ARCHIVE_OVERHEAD) throw overLimit(job)
      yield chunk
    }
  }
  try {
    for await (const member of new TarReader(bounded()).members()) {
      if (++members > MOST_MEMBERS) throw new BadArchive(`it has over ${MOST_MEMBERS} members`)
      await writer.add(member)
      await pace()
    }
    await writer.finish()
  } catch (cause) {
    if (!(cause instanceof BadArchive) && !hasCode(cause, 'Z_DATA_ERROR', 'Z_BUF_ERROR')) throw cause
    throw new DiskError('CEZVE_BAD_ARCHIVE', `Could not unpack ${subject}: ${(cause as Error).message}`, {
      cause,
    })
  } finally {
    await file.return(undefined)
  }
}

async function tarIn(file: AsyncIterable<Uint8Array>): Promise<AsyncIterable<Uint8Array>> {
  const outer = await peek(file)
  const { head, chunks } = isGzip(outer.head) ? await peek(decompressed(outer.chunks, 'gzip')) : outer
  // The first member's name may start as another format does.
  const [format] =
    (!isHeader(head) && OTHER_FORMATS.find(([, start]) => start.test(head.toString('hex', 0, 4)))) || []
  if (format !== undefined)
    throw new BadArchive(`it is ${format}, and unpackTar reads only tar, plain or gzipped`)
  return chunks
}

function overLimit({ subject, maxSize }: Job): DiskError {
  return tooLarge(`${subject}, unpacked,`, 'maxSize', maxSize)
}
