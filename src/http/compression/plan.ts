import { checkOptions, checkWholeNumber, wrongNumber, wrongType } from '../../common/errors.js'
import { parseSize, type Size } from '../../common/size.js'
import { hasNoBody } from '../cache/answer.js'
import { negotiateEncoding } from '../headers/accept-encoding.js'
import { parseCacheControl } from '../headers/cache-control.js'
import { listedTags } from '../headers/conditions.js'
import { type Fields, mediaTypeOf, splitList } from '../headers/fields.js'
import { ALL_ENCODINGS, createEncoder, type Encoder, type Encoding, isAvailable, LEVELS } from './encoders.js'

/** Options for compression. */
export interface HttpCompressionOptions {
  /** The encodings to offer, best first. By default zstd (where Node has it), br, gzip and deflate. */
  readonly encodings?: readonly Encoding[] | undefined
  /** A smaller body is not compressed. 860 bytes by default. */
  readonly threshold?: Size | undefined
  /** The compression level per encoding. By default 3 for zstd, 4 for br, and 6 for gzip and deflate. */
  readonly levels?: Readonly<Partial<Record<Encoding, number>>> | undefined
}

export interface CompressionSettings {
  readonly encodings: readonly Encoding[]
  readonly threshold: number
  readonly levels: Readonly<Partial<Record<Encoding, number>>>
}

/** What is to be done to one response. */
export interface Plan {
  /** Headers to set, or with `undefined`, to remove. */
  readonly changes: Fields
  readonly encoding?: Encoding
  readonly createEncoder?: () => Encoder
}

const LEAVE_ALONE: Plan = { changes: {} }
const LARGEST_THRESHOLD = 2 ** 24
const PACKED =
  /^(?:image\/(?!svg)|video\/|audio\/|font\/woff|application\/(?:grpc(?!-web)|(?:x-)?gzip$|zip$|zstd$))/

export function checkCompression(options: HttpCompressionOptions): CompressionSettings {
  checkOptions('options', options, ['encodings', 'threshold', 'levels'])
  const { encodings = ALL_ENCODINGS, levels = {} } = options
  if (!Array.isArray(encodings) || !encodings.every((encoding) => ALL_ENCODINGS.includes(encoding))) {
    throw wrongType('encodings', encodings, `an array of any of ${ALL_ENCODINGS.join(', ')}`)
  }
  checkOptions('levels', levels, ALL_ENCODINGS)
  for (const encoding of ALL_ENCODINGS) {
    const { usual, most } = LEVELS[encoding]
    const level = levels[encoding] ?? usual
    checkWholeNumber(`levels.${encoding}`, level, 1, most)
  }
  const threshold = parseSize('threshold', options.threshold ?? 860)
  if (threshold > LARGEST_THRESHOLD) throw wrongNumber('threshold', options.threshold, 'at most 16 MiB')
  return { encodings: encodings.filter(isAvailable), threshold, levels: { ...levels } }
}

/** Whether the client must see each chunk as soon as it is written. */
function isLive(headers: Fields): boolean {
  const type = mediaTypeOf(headers)
  return (
    type === 'text/event-stream' ||
    type.startsWith('application/grpc-web') ||
    headers['x-accel-buffering']?.toLowerCase() === 'no'
  )
}

function isCompressible(status: number, headers: Fields): boolean {
  return (
    status !== 206 &&
    headers['content-range'] === undefined &&
    (headers['content-encoding'] ?? 'identity').toLowerCase() === 'identity' &&
    !PACKED.test(mediaTypeOf(headers)) &&
    !parseCacheControl(headers['cache-control']).has('no-transform')
  )
}

/** Whether the plan depends on a size that the headers do not state. */
export function needsSize(status: number, headers: Fields): boolean {
  return (
    headers['content-length'] === undefined &&
    !hasNoBody(status) &&
    !isLive(headers) &&
    isCompressible(status, headers)
  )
}

/** `size` is that of the whole body, where it is known in some other way than from Content-Length. */
export function planCompression(
  { encodings, threshold, levels }: CompressionSettings,
  request: { readonly method: string | undefined; readonly headers: Fields },
  status: number,
  headers: Fields,
  size = Number(headers['content-length']),
): Plan {
  if (!isCompressible(status, headers)) return LEAVE_ALONE
  const { etag } = headers
  const weakTag = etag === undefined || etag.startsWith('W/') ? etag : `W/${etag}`
  const vary = varyWithEncoding(headers.vary)
  if (status === 304) {
    // A 304 repeats the headers of the response that the client has.
    const hasEncoded = weakTag !== undefined && listedTags(request.headers['if-none-match']).includes(weakTag)
    return { changes: hasEncoded ? { vary, etag: weakTag } : { vary } }
  }
  if (hasNoBody(status) || size < threshold) return LEAVE_ALONE
  const encoding = negotiateEncoding(request.headers['accept-encoding'], encodings)
  if (encoding === 'identity' || request.method === 'HEAD') return { changes: { vary } }
  return {
    encoding,
    createEncoder: () => createEncoder(encoding, levels[encoding] ?? LEVELS[encoding].usual, isLive(headers)),
    changes: {
      vary,
      // A strong tag promises these very bytes. The weak form still matches in the handler's If-None-Match.
      etag: weakTag,
      'content-encoding': encoding,
      'content-length': undefined,
      'accept-ranges': undefined,
      'content-digest': undefined,
      'repr-digest': undefined,
      'content-md5': undefined,
    },
  }
}

function varyWithEncoding(vary: string | undefined): string {
  const names = splitList(vary)
  const hasIt = names.some((name) => name === '*' || name.toLowerCase() === 'accept-encoding')
  return (hasIt ? names : [...names, 'Accept-Encoding']).join(', ')
}
