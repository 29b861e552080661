import type { FileHandle } from 'node:fs/promises'
import { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { isGeneratorObject, isUint8Array } from 'node:util/types'
import { wrongType } from '../../common/errors.js'
import { isObject } from '../../common/values.js'
import { digestOf, newHash } from '../digest.js'
import { tooLarge } from '../errors.js'
import { creating, makeFolder, PIECE, SMALL_FILE } from '../files.js'
import { fs } from '../system/file-system.js'
import { StreamedFile, withFile, writeAll } from '../system/open-files.js'
import type { Content } from './content.js'
import type { Shelf } from './shelf.js'

/** Bytes, text (stored as UTF-8), or a stream of either: a Node stream, a web stream or any async iterable. */
export type DiskValue = Uint8Array | string | AsyncIterable<Uint8Array | string>

export function isDiskValue(value: unknown): value is DiskValue {
  return (
    typeof value === 'string' || isUint8Array(value) || (isObject(value) && Symbol.asyncIterator in value)
  )
}

export function bytesOf(subject: string, value: unknown): Uint8Array {
  if (typeof value === 'string') return Buffer.from(value)
  if (!isUint8Array(value)) throw wrongType(subject, value, 'a Uint8Array or a string')
  return value
}

/** Closes a stream that will not be read to its end. */
function abandon(value: unknown): void {
  if (value instanceof Readable) value.on('error', () => {}).destroy()
  else if (value instanceof ReadableStream) value.cancel().catch(() => {})
  else if (isGeneratorObject(value)) Promise.resolve(value.return(undefined)).catch(() => {})
}

/** Runs a check, and closes the value's stream if it throws. */
export function abandoning<T>(value: unknown, check: () => T): T {
  try {
    return check()
  } catch (error) {
    abandon(value)
    throw error
  }
}

/** Writes a value to a temporary file, hashing it on the way. A failure leaves no file. */
export async function stage(
  { layout, leftovers, limits: { maxSize } }: Shelf,
  value: DiskValue,
  signal: AbortSignal | undefined,
): Promise<Content> {
  if (!isDiskValue(value)) throw wrongType('the value', value, 'a Uint8Array, a string or a stream')
  const source = typeof value === 'string' ? Buffer.from(value) : value
  if (isUint8Array(source) && source.length > maxSize) {
    throw tooLarge(`A value of ${source.length} bytes`, 'maxSize', maxSize)
  }
  const path = layout.newTemporary()
  try {
    if (isUint8Array(source) && source.length <= SMALL_FILE) {
      creating(layout, path, () => fs.writeFileSync(path, source))
      return { path, size: source.length, digest: digestOf(source) }
    }
    makeFolder(layout, layout.temporaries)
    if (isUint8Array(source)) {
      const write = (file: FileHandle) => copy([source], (bytes) => writeAll(file, bytes, 0), maxSize)
      return { path, ...(await withFile(path, 'wx', write)) }
    }
    // A stream that fails while the file opens has no listener yet. Reading it gives the error later.
    if (source instanceof Readable) source.on('error', () => {})
    const file = new StreamedFile(path, 'wx')
    try {
      const write = (bytes: Uint8Array, at: number) => file.use((handle) => writeAll(handle, bytes, at))
      // This makes the file, which a stream without chunks needs too.
      await write(new Uint8Array(), 0)
      return { path, ...(await copy(untilAborted(source, signal), write, maxSize)) }
    } finally {
      await file.close()
    }
  } catch (error) {
    abandon(source)
    leftovers.removeTemporary(path)
    throw error
  }
}

async function copy(
  chunks: Iterable<unknown> | AsyncIterable<unknown>,
  write: (bytes: Uint8Array, at: number) => Promise<void>,
  maxSize: number,
): Promise<Omit<Content, 'path'>> {
  const hash = newHash()
  const hashInPieces = async (bytes: Uint8Array): Promise<void> => {
    for (let at = 0; at < bytes.length; at += PIECE) {
      if (at > 0) await setImmediate()
      hash.update(bytes.subarray(at, at + PIECE))
    }
  }
  let size = 0
  for await (const chunk of chunks) {
    const bytes = bytesOf('each chunk of the stream', chunk)
    size += bytes.length
    if (size > maxSize) throw tooLarge('The streamed value', 'maxSize', maxSize)
    await Promise.all([write(bytes, size - bytes.length), hashInPieces(bytes)])
  }
  return { size, digest: hash.digest('hex') }
}

/** Ends at an abort even while the source is silent. */
function untilAborted<T>(source: AsyncIterable<T>, signal: AbortSignal | undefined): AsyncIterable<T> {
  if (signal === undefined) return source
  const iterator = source[Symbol.asyncIterator]()
  const close = async (): Promise<IteratorResult<T>> => {
    Promise.resolve(iterator.return?.()).catch(() => {})
    return { done: true, value: undefined }
  }
  const next = () =>
    new Promise<IteratorResult<T>>((resolve, reject) => {
      const onAbort = (): void => {
        reject(signal.reason)
        close()
      }
      if (signal.aborted) return onAbort()
      signal.addEventListener('abort', onAbort, { once: true })
      Promise.resolve(iterator.next())
        .finally(() => signal.removeEventListener('abort', onAbort))
        .then(resolve, reject)
    })
  return { [Symbol.asyncIterator]: () => ({ next, return: close }) }
}
