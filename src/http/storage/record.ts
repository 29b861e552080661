import { isUint8Array } from 'node:util/types'
import { ALREADY_SENT } from '../headers/fields.js'
import { restoreReuse } from '../policy/restore.js'
import type { SavedReuse } from '../policy/reuse.js'
import type { Replay, Variants } from './shelf.js'

// A record: "CZH", a version byte, the index's length (32 bits, big-endian), the index as JSON, then the bodies.
// Version 2 adds optional members. A reader of version 1 would ignore them, and serve what it must not.
const MAGIC = Buffer.from('CZH')
const VERSION = 2
const LENGTH_START = MAGIC.length + 1
const INDEX_START = LENGTH_START + 4

interface IndexItem {
  readonly policy: SavedReuse
  readonly statusText: string
  readonly tags: readonly string[]
  readonly size: number
  readonly askedAt?: number | undefined
  readonly replay?: Replay | undefined
  /** The payload follows its variant's body. */
  readonly payloadSize?: number | undefined
}

export function encodeRecord(variants: Variants): Uint8Array {
  const items = variants.map(
    ({ reuse, body, payload, ...rest }): IndexItem => ({
      ...rest,
      policy: reuse.saved,
      size: body.length,
      payloadSize: payload?.length,
    }),
  )
  const index = Buffer.from(JSON.stringify(items))
  const length = Buffer.alloc(4)
  length.writeUInt32BE(index.length)
  const bodies = variants.flatMap(({ body, payload }) => (payload === undefined ? [body] : [body, payload]))
  return joinChunks([MAGIC, Buffer.of(VERSION), length, index, ...bodies])
}

export function decodeRecord(record: unknown): Variants {
  if (!isUint8Array(record)) throw unreadable('it is not bytes; use the default codec or bytesCodec()')
  const bytes = Buffer.from(record.buffer, record.byteOffset, record.length)
  const isKnown = MAGIC.equals(bytes.subarray(0, MAGIC.length)) && [1, VERSION].includes(bytes[MAGIC.length])
  if (bytes.length < INDEX_START || !isKnown) throw unreadable('it is not in version 1 or 2 of the format')
  let at = INDEX_START + bytes.readUInt32BE(LENGTH_START)
  const items: IndexItem[] = JSON.parse(bytes.toString('utf8', INDEX_START, at))
  const take = (size: number): Uint8Array => {
    at += size
    return bytes.subarray(at - size, at)
  }
  const variants = items.map(({ policy, size, payloadSize, ...rest }) => ({
    ...rest,
    reuse: restoreReuse(policy),
    body: take(size),
    payload: payloadSize === undefined ? undefined : take(payloadSize),
  }))
  if (at !== bytes.length) throw unreadable('its length is wrong')
  // Version 1 can hold these.
  return variants.filter(({ reuse }) => reuse.saved.headers[ALREADY_SENT] === undefined)
}

/** Joins into memory of its own: a small `Buffer.concat` would pin a whole block of Node's pool. */
export function joinChunks(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = Buffer.allocUnsafeSlow(chunks.reduce((sum, chunk) => sum + chunk.length, 0))
  let at = 0
  for (const chunk of chunks) {
    whole.set(chunk, at)
    at += chunk.length
  }
  return whole
}

function unreadable(reason: string): Error {
  return new Error(`A stored HTTP response cannot be read: ${reason}`)
}
