// Strict decompression, for downloads and archives: data that is cut short or damaged always fails.

import { Readable, type Transform } from 'node:stream'

type Chunks = AsyncIterable<Uint8Array>

const GZIP_MAGIC = '1f8b'
/** Enough to hold gzip's header, with a file name, and the first bytes behind it. */
const HEAD_LENGTH = 2048

/** Loaded on first use, to keep start-up short. */
function zlib(): typeof import('node:zlib') & { createZstdDecompress?(): Transform } {
  return process.getBuiltinModule('node:zlib')
}

export function isGzip(head: Buffer): boolean {
  return head.toString('hex', 0, 2) === GZIP_MAGIC
}

export function holdsGzip(head: Buffer): boolean {
  const { gunzipSync, constants } = zlib()
  try {
    return isGzip(gunzipSync(head.subarray(0, HEAD_LENGTH), { finishFlush: constants.Z_SYNC_FLUSH }))
  } catch {
    return false
  }
}

/** Gives the start of a stream, and the whole of it. */
export async function peek(source: Chunks): Promise<{ head: Buffer; chunks: Chunks }> {
  const iterator = source[Symbol.asyncIterator]()
  let head = Buffer.alloc(0)
  while (head.length < HEAD_LENGTH) {
    const { done, value } = await iterator.next()
    if (done) break
    head = Buffer.concat([head, value])
  }
  async function* chunks(): Chunks {
    try {
      yield head
      yield* { [Symbol.asyncIterator]: () => iterator }
    } finally {
      await iterator.return?.()
    }
  }
  return { head, chunks: chunks() }
}

/** Undoes one of HTTP's content codings. */
export async function* decompressed(source: Chunks, coding: string): Chunks {
  const { head, chunks } = await peek(source)
  const input = Readable.from(chunks, { objectMode: false })
  try {
    const decoder = decoderOf(coding, head)
    yield* input.on('error', (error) => decoder.destroy(error)).pipe(decoder)
  } finally {
    input.destroy()
  }
}

/** Passes gzip data on as it is, and fails if it would not decompress. */
export async function* checkedGzip(chunks: Chunks): Chunks {
  const gunzip = zlib().createGunzip().resume()
  // It also ends, and takes no more, when it meets padding.
  const end = new Promise((resolve, reject) => gunzip.on('end', resolve).on('error', reject))
  end.catch(() => {})
  try {
    for await (const chunk of chunks) {
      if (!gunzip.readableEnded) await Promise.race([end, new Promise((done) => gunzip.write(chunk, done))])
      yield chunk
    }
    gunzip.end()
    await end
  } finally {
    gunzip.destroy()
  }
}

function decoderOf(coding: string, head: Buffer): Transform {
  const { createBrotliDecompress, createGunzip, createInflate, createInflateRaw, createZstdDecompress } =
    zlib()
  if (coding === 'br') return createBrotliDecompress()
  // Some origins leave out the zlib header that "deflate" calls for.
  if (coding === 'deflate') return (head[0] & 0x0f) === 8 ? createInflate() : createInflateRaw()
  if (coding !== 'zstd') return createGunzip()
  if (createZstdDecompress === undefined) throw new Error('this version of Node cannot decompress zstd')
  return createZstdDecompress()
}
