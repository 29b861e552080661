import { describe } from '../../common/errors.js'
import { damaged, SnapshotError } from '../errors.js'
import type { SnapshotOptions } from '../options.js'
import { type Frame, HEADER } from './frames.js'

/** The first frame, as JSON. */
export interface Header {
  /** How many entries the cache held when writing began. */
  readonly entries: number
  /** The cache's own time to live. */
  readonly timeToLive: number | null
  /** The codecs' names; `null` for none. */
  readonly codec: string | null
  readonly keyCodec: string | null
}

export function encodeHeader(header: Header): Uint8Array[] {
  return [Buffer.from(JSON.stringify(header))]
}

export function decodeHeader<K, V>({ kind, body }: Frame, options: SnapshotOptions<K, V>): Header {
  const header = kind === HEADER ? parse(body) : undefined
  if (header === undefined) throw damaged('its first frame is not a header')
  for (const option of ['codec', 'keyCodec'] as const) {
    const given = options[option]?.name ?? null
    if (given === header[option]) continue
    const nameOf = (name: string | null): string =>
      name === null ? `no ${option}` : `the ${option} ${describe(name)}`
    throw new SnapshotError(
      'CEZVE_SNAPSHOT_CODEC',
      `The snapshot was written with ${nameOf(header[option])}, but is read with ${nameOf(given)}`,
    )
  }
  return header
}

function parse(body: Buffer): Header | undefined {
  try {
    const header: Header = JSON.parse(body.toString())
    return Number.isSafeInteger(header.entries) ? header : undefined
  } catch {
    return undefined
  }
}
