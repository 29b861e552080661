import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { checkOptions, wrongType } from '../common/errors.js'
import { parseSize, type Size } from '../common/size.js'
import { Semaphore } from '../common/waiting/semaphore.js'

/** A way to compress values. `'zstd'` needs Node 22.15 or later, in every process that reads them. */
export type CompressionAlgorithm = 'gzip' | 'brotli' | 'zstd'

/** Options for `compression`. */
export interface CompressionOptions {
  /** Smaller values are stored as they are. The default is 1 KiB. */
  readonly threshold?: Size | undefined
}

export interface Compression {
  readonly id: number
  readonly threshold: number
}

type ZlibFunction = (bytes: Uint8Array, options: object, done: zlib.CompressCallback) => void

export const UNCOMPRESSED = 0
const DEFAULT_THRESHOLD = 1024
/** Brotli's default, 11, is meant for files that are compressed once, and takes many times as long. */
const BROTLI_QUALITY = 4

/** Each can grow to `maxValueSize` before it is refused, and a bulk read brings a thousand. Node runs four at once. */
const unpackings = new Semaphore(8)

/** The envelope stores the ids. */
const ALGORITHMS = [
  { id: 1, name: 'gzip', pack: 'gzip', unpack: 'gunzip', options: {} },
  {
    id: 2,
    name: 'brotli',
    pack: 'brotliCompress',
    unpack: 'brotliDecompress',
    options: { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } },
  },
  { id: 3, name: 'zstd', pack: 'zstdCompress', unpack: 'zstdDecompress', options: {} },
]

export function checkCompression(name: CompressionAlgorithm, options: CompressionOptions): Compression {
  const algorithm = ALGORITHMS.find((each) => each.name === name)
  if (algorithm === undefined || !(algorithm.pack in zlib))
    throw wrongType('compression', name, '"gzip", "brotli" or, from Node 22.15 on, "zstd"')
  checkOptions("compression's options", options, ['threshold'])
  return { id: algorithm.id, threshold: parseSize('threshold', options.threshold ?? DEFAULT_THRESHOLD) }
}

export function pack(id: number, bytes: Uint8Array): Promise<Buffer> {
  const algorithm = algorithmOf(id)
  return run(algorithm.pack, bytes, algorithm.options)
}

/** Stops, and rejects, as soon as the result passes `mostBytes`. */
export function unpack(id: number, bytes: Uint8Array, mostBytes: number): Promise<Buffer> {
  const name = algorithmOf(id).unpack
  return unpackings
    .run(() => run(name, bytes, { maxOutputLength: mostBytes }))
    .catch((error) => {
      if (error?.code !== 'ERR_BUFFER_TOO_LARGE') throw error
      throw new RangeError(`unpacked, it is larger than ${mostBytes} bytes (maxValueSize)`)
    })
}

function algorithmOf(id: number): (typeof ALGORITHMS)[number] {
  const algorithm = ALGORITHMS.find((each) => each.id === id)
  if (algorithm !== undefined && algorithm.pack in zlib) return algorithm
  throw new Error(`it is compressed with ${algorithm?.name ?? `method ${id}`}, which this Node lacks`)
}

function run(name: string, bytes: Uint8Array, options: object): Promise<Buffer> {
  return promisify((zlib as unknown as Record<string, ZlibFunction>)[name])(bytes, { ...options })
}
