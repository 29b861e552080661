import { closeSync, openSync, readvSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { digestOf, newHash } from '../digest.js'
import { DiskError, hasCode, isMissing } from '../errors.js'
import { PIECE, SMALL_FILE } from '../files.js'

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
  // Not from the pool, so that the result's `buffer` is the content and nothing else.
  const buffer = Buffer.allocUnsafeSlow(content.size)
  try {
    const digest =
      content.size <= SMALL_FILE ? readSmall(content.path, buffer) : await readLarge(content.path, buffer)
    if (digest !== content.digest) throw damaged(content)
    return buffer
  } catch (error) {
    throw explained(error, content)
  }
}

function readSmall(path: string, buffer: Buffer): string {
  const descriptor = openSync(path, 'r')
  try {
    return readvSync(descriptor, [buffer, SPARE_BYTE], 0) === buffer.length ? digestOf(buffer) : ''
  } finally {
    closeSync(descriptor)
  }
}

/** Hashes each piece while the thread pool reads the next. */
async function readLarge(path: string, buffer: Buffer): Promise<string> {
  const file = await open(path, 'r')
  try {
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
    return at === buffer.length ? hash.digest('hex') : ''
  } finally {
    await file.close()
  }
}

/** Gives a file in pieces. The last is held back until the digest is right, so altered content never arrives whole. */
export async function* streamContent(content: Content): AsyncGenerator<Buffer> {
  let file: FileHandle | undefined
  try {
    file = await open(content.path, 'r')
    if ((await file.stat()).size !== content.size) throw damaged(content)
    const hash = newHash()
    let piece: Buffer | undefined
    for (let at = 0; at < content.size; at += piece.length) {
      if (piece !== undefined) yield piece
      const { buffer, bytesRead } = await file.read(
        Buffer.allocUnsafeSlow(Math.min(SMALL_FILE, content.size - at)),
      )
      if (bytesRead === 0) throw damaged(content)
      piece = buffer.subarray(0, bytesRead)
      hash.update(piece)
    }
    if (hash.digest('hex') !== content.digest) throw damaged(content)
    if (piece !== undefined) yield piece
  } catch (error) {
    throw explained(error, content)
  } finally {
    await file?.close()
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
