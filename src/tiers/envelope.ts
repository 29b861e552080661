import { types } from 'node:util'
import { asBuffer } from '../codecs/buffers.js'
import type { Codec } from '../codecs/codec.js'
import { describe, wrongNumber, wrongType } from '../common/errors.js'
import { type Compression, pack, UNCOMPRESSED, unpack } from './compression.js'

const MAGIC = 0xce
const VERSION = 1
/** Offsets in the header, which docs/internals/tiers.md describes. The codec's name, the tags and the payload follow. */
const AT = { version: 1, compression: 2, nameLength: 3, writeTime: 4, timeToLive: 12, tagsLength: 20 }
const HEADER_BYTES = 24
/** Parsed, a short item takes many times its bytes, so the count has a limit of its own. */
const MOST_TAGS = 65_536
const MOST_TAG_BYTES = 32 * 2 ** 20
const [QUOTE, BACKSLASH, COMMA] = Buffer.from('"\\,')
export const NO_TAGS: readonly string[] = Object.freeze([])

/** What travels with a value. */
export interface Stamp {
  /** By the wall clock, which is the only one that processes share. */
  readonly writeTime: number
  readonly timeToLive: number
  readonly tags: readonly string[]
}

export interface Stamped<V> extends Stamp {
  readonly value: V
}

/** An entry from a store. */
export interface Opened<V> extends Stamped<V> {
  /** The whole envelope, for nearer stores. */
  readonly bytes: Uint8Array
}

/** Makes and reads the bytes that stores hold. */
export class Envelopes<V> {
  private readonly name: Buffer

  constructor(
    private readonly codec: Codec<V>,
    private readonly compression: Compression | undefined,
    private readonly maxValueSize: number,
  ) {
    this.name = Buffer.from(codec.name)
  }

  /** The first step of writing, and the one that can refuse an entry. */
  encode(value: V, tags: readonly string[]): Uint8Array {
    if (tags.length > 0) checkTagLimits(tags.length, Buffer.byteLength(JSON.stringify(tags)))
    const payload = this.codec.encode(value)
    if (!types.isUint8Array(payload)) throw wrongType("codec.encode's result", payload, 'a Uint8Array')
    this.checkSize(payload)
    return payload
  }

  /** `payload` is copied before this returns, as it may be the caller's own buffer. */
  async seal(payload: Uint8Array, stamp: Stamp): Promise<Uint8Array> {
    const tags = stamp.tags.length === 0 ? '' : JSON.stringify(stamp.tags)
    const tagsStart = HEADER_BYTES + this.name.length
    const start = tagsStart + Buffer.byteLength(tags)
    const bytes = Buffer.allocUnsafe(start + payload.length)
    bytes.set([MAGIC, VERSION, UNCOMPRESSED, this.name.length])
    bytes.writeDoubleLE(stamp.writeTime, AT.writeTime)
    bytes.writeDoubleLE(stamp.timeToLive, AT.timeToLive)
    bytes.writeUInt32LE(start - tagsStart, AT.tagsLength)
    bytes.set(this.name, HEADER_BYTES)
    bytes.write(tags, tagsStart)
    bytes.set(payload, start)

    if (this.compression === undefined || payload.length < this.compression.threshold) return bytes
    const packed = await pack(this.compression.id, bytes.subarray(start))
    if (start + packed.length >= bytes.length) return bytes
    bytes[AT.compression] = this.compression.id
    return Buffer.concat([bytes.subarray(0, start), packed])
  }

  /** Throws or rejects for bytes that it cannot read. Only a compressed value takes a promise. */
  open(stored: Uint8Array): Opened<V> | Promise<Opened<V>> {
    if (!types.isUint8Array(stored)) throw wrongType("a store's result", stored, 'a Uint8Array or undefined')
    const bytes = asBuffer(stored)
    if (bytes.length < HEADER_BYTES || bytes[0] !== MAGIC) throw new Error('it is not in an envelope')
    if (bytes[AT.version] !== VERSION)
      throw new Error(`its envelope has version ${bytes[AT.version]}, not ${VERSION}`)
    const tagsStart = HEADER_BYTES + bytes[AT.nameLength]
    const start = tagsStart + bytes.readUInt32LE(AT.tagsLength)
    if (start > bytes.length) throw new Error('its envelope is cut short')
    if (!this.hasOwnName(bytes)) {
      const name = bytes.toString('latin1', HEADER_BYTES, tagsStart)
      throw new Error(`it was written by the codec ${describe(name)}, not ${describe(this.codec.name)}`)
    }

    const writeTime = bytes.readDoubleLE(AT.writeTime)
    const timeToLive = bytes.readDoubleLE(AT.timeToLive)
    const tags = start === tagsStart ? NO_TAGS : parseTags(bytes.subarray(tagsStart, start))
    if (!Number.isFinite(writeTime) || !(timeToLive >= 0)) throw new Error('its envelope is damaged')

    const compression = bytes[AT.compression]
    const payload = bytes.subarray(start)
    if (compression === UNCOMPRESSED)
      return { value: this.decode(payload), writeTime, timeToLive, tags, bytes }
    return unpack(compression, payload, this.maxValueSize).then((unpacked) => ({
      value: this.decode(unpacked),
      writeTime,
      timeToLive,
      tags,
      bytes,
    }))
  }

  /** For so few bytes, a loop is quicker than a call into Node. */
  private hasOwnName(bytes: Buffer): boolean {
    const { name } = this
    let isSame = bytes[AT.nameLength] === name.length
    for (let at = 0; isSame && at < name.length; at++) isSame = bytes[HEADER_BYTES + at] === name[at]
    return isSame
  }

  private decode(payload: Uint8Array): V {
    this.checkSize(payload)
    const value = this.codec.decode(payload)
    if (value === undefined) throw wrongType("codec.decode's result", value, 'a value')
    return value
  }

  private checkSize({ length }: Uint8Array): void {
    if (length > this.maxValueSize)
      throw wrongNumber("an encoded value's size", length, `at most maxValueSize, ${this.maxValueSize} bytes`)
  }
}

function checkTagLimits(count: number, size: number): void {
  if (count > MOST_TAGS) throw wrongNumber("the number of an entry's tags", count, `at most ${MOST_TAGS}`)
  if (size > MOST_TAG_BYTES)
    throw wrongNumber("the size of an entry's tags", size, `at most ${MOST_TAG_BYTES} bytes`)
}

/** Makes sure first that there are only strings and commas in the brackets, so that parsing builds nothing else. */
function parseTags(json: Buffer): string[] {
  checkTagLimits(0, json.length)
  let count = 1
  let isInString = false
  for (let at = 1; at < json.length - 1; at++) {
    const byte = json[at]
    if (byte === QUOTE) isInString = !isInString
    else if (isInString) at += byte === BACKSLASH ? 1 : 0
    else if (byte === COMMA) checkTagLimits(++count, 0)
    else throw new Error('its envelope is damaged')
  }
  const tags: unknown = JSON.parse(json.toString())
  if (!Array.isArray(tags)) throw new Error('its envelope is damaged')
  return tags
}
