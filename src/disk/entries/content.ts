import type { FileHandle } from 'node:fs/promises'
import { digestOf, newHash } from '../digest.js'
import { DiskError, hasCode, isMissing } from '../errors.js'
import { PIECE, SMALL_FILE } from '../files.js'
import { fs } from '../system/file-system.js'
import { StreamedFile, withFile } from '../system/open-files.js'
import { patiently } from '../system/patience.js'

/** Room to read past the end, which shows a file that has grown. */
const SPARE_BYTE = Buffer.alloc(1)

/** A file, and what it must hold. */
export interface Content {
  readonly path: string
  readonly size: number
  readonly digest: string
}

/** Reads a whole file, or throws if it is not what it should be. */
export async function readContent(content: Content): Promise<Buffer> {
  try {
    if (content.size <= SMALL_FILE) return readSmall(content)
    return await withFile(content.path, 'r', (file) => readLarge(file, content))
  } catch (error) {
    throw explained(error, content)
  }
}

function readSmall(content: Content): Buffer {
  // Not from the pool, so that the result's `buffer` is the content and nothing else.
  const buffer = Buffer.allocUnsafeSlow(content.size)
  const descriptor = patiently(() => fs.openSync(content.path, 'r'))
  try {
    const length = fs.readvSync(descriptor, [buffer, SPARE_BYTE], 0)
    if (length !== buffer.length || digestOf(buffer) !== content.digest) throw damaged(content)
    return buffer
  } finally {
    fs.closeSync(descriptor)
  }
}

/** Hashes each piece while the thread pool reads the next. */
async function readLarge(file: FileHandle, content: Content): Promise<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(content.size)
  const hash = newHash()
  const readAt = (at: number) =>
    file.readv([at < buffer.length ? buffer.subarray(at, at + PIECE) : SPARE_BYTE], at)
  let at = 0
  for (let { bytesRead } = await readAt(0); bytesRead > 0 && at <= buffer.length; ) {
    const next = readAt(at + bytesRead)
    hash.update(buffer.subarray(at, at + bytesRead))
    at += bytesRead
    bytesRead = (await next).bytesRead
  }
  if (at !== buffer.length || hash.digest('hex') !== content.digest) throw damaged(content)
  return buffer
}

/** Gives a file in pieces. The last is held back until the digest is right, so altered content never arrives whole. */
export async function* streamContent(content: Content): AsyncGenerator<Buffer> {
  const file = new StreamedFile(content.path, 'r')
  try {
    if ((await file.use((handle) => handle.stat())).size !== content.size) throw damaged(content)
    const hash = newHash()
    let last: Buffer | undefined
    let size = 0
    for await (const piece of file.pieces(content.size)) {
      hash.update(piece)
      size += piece.length
      if (size < content.size) yield piece
      else last = piece
    }
    if (hash.digest('hex') !== content.digest) throw damaged(content)
    if (last !== undefined) yield last
  } catch (error) {
    throw explained(error, content)
  } finally {
    await file.close()
  }
}

/** As `isIntact`, for the rare check within a locked step. It blocks for as long as the file takes to read. */
export function isIntactNow({ path, digest }: Content): boolean {
  const descriptor = fs.openSync(path, 'r')
  try {
    const [hash, buffer] = [newHash(), Buffer.allocUnsafeSlow(PIECE)]
    for (let length = 1; length > 0; hash.update(buffer.subarray(0, length)))
      length = fs.readSync(descriptor, buffer)
    return hash.digest('hex') === digest
  } finally {
    fs.closeSync(descriptor)
  }
}

export async function isIntact(content: Content): Promise<boolean> {
  try {
    if (content.size <= SMALL_FILE) await readContent(content)
    else for await (const _piece of streamContent(content));
    return true
  } catch (error) {
    if (isLoss(error)) return false
    throw error
  }
}

/** Whether an error says that content is gone or altered. */
export function isLoss(error: unknown): boolean {
  return hasCode(error, 'CEZVE_GONE', 'CEZVE_DAMAGED')
}

function damaged({ path }: Content): DiskError {
  return new DiskError(
    'CEZVE_DAMAGED',
    `The cached file ${path} has been altered: it does not match its digest`,
  )
}

function explained(cause: unknown, { path }: Content): unknown {
  if (!isMissing(cause)) return cause
  return new DiskError('CEZVE_GONE', `The cached file ${path} has been replaced or removed`, { cause })
}
