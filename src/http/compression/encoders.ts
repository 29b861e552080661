import type { Transform } from 'node:stream'
import zlib, { type Zlib } from 'node:zlib'

/** A `Content-Encoding` that responses can be compressed with. */
export type Encoding = 'zstd' | 'br' | 'gzip' | 'deflate'

export type Encoder = Transform & Zlib

/** What Node has had since 22.15. */
interface Zstd {
  createZstdCompress?(options: object): Encoder
  zstdDecompress?: typeof zlib.gunzip
  constants: { ZSTD_e_flush: number; ZSTD_c_compressionLevel: number }
}

const zstd = zlib as unknown as Zstd
const { constants } = zlib
const MOST_DECODED_BYTES = 64 * 2 ** 20

/** In order of preference. The default levels suit bodies that are compressed while a client waits. */
export const LEVELS: Record<Encoding, { readonly usual: number; readonly most: number }> = {
  zstd: { usual: 3, most: 19 },
  br: { usual: 4, most: 11 },
  gzip: { usual: 6, most: 9 },
  deflate: { usual: 6, most: 9 },
}

export const ALL_ENCODINGS = Object.keys(LEVELS) as readonly Encoding[]

export function isAvailable(encoding: Encoding): boolean {
  return encoding !== 'zstd' || zstd.createZstdCompress !== undefined
}

export function createEncoder(encoding: Encoding, level: number, flushesEachChunk: boolean): Encoder {
  const flushing = flushesEachChunk ? { flush: flushModeOf(encoding) } : {}
  switch (encoding) {
    case 'zstd':
      return zstd.createZstdCompress?.({
        ...flushing,
        params: { [zstd.constants.ZSTD_c_compressionLevel]: level },
      }) as Encoder
    case 'br':
      return zlib.createBrotliCompress({ ...flushing, params: { [constants.BROTLI_PARAM_QUALITY]: level } })
    case 'gzip':
      return zlib.createGzip({ ...flushing, level })
    case 'deflate':
      return zlib.createDeflate({ ...flushing, level })
  }
}

export function flushModeOf(encoding: Encoding): number {
  if (encoding === 'zstd') return zstd.constants.ZSTD_e_flush
  return encoding === 'br' ? constants.BROTLI_OPERATION_FLUSH : constants.Z_SYNC_FLUSH
}

/** Gives a function to call after a write, so that an encoder holds nothing back while its source is quiet. */
export function flusherOf(encoder: Encoder, encoding: Encoding): () => void {
  let isDue = false
  const flush = (): void => {
    isDue = false
    if (encoder.writable) encoder.flush(flushModeOf(encoding))
  }
  return () => {
    if (!isDue) setImmediate(flush)
    isDue = true
  }
}

const DECODERS = new Map([
  ['zstd', zstd.zstdDecompress],
  ['br', zlib.brotliDecompress],
  ['gzip', zlib.gunzip],
  ['deflate', zlib.inflate],
])

export async function decodeBody(body: Uint8Array, contentEncoding = 'identity'): Promise<Uint8Array> {
  if (contentEncoding === 'identity') return body
  const decode = DECODERS.get(contentEncoding.toLowerCase())
  if (decode === undefined) throw new Error(`A body with Content-Encoding ${contentEncoding} cannot be read`)
  return new Promise((resolve, reject) => {
    decode(body, { maxOutputLength: MOST_DECODED_BYTES }, (error, result) =>
      error ? reject(error) : resolve(result),
    )
  })
}
