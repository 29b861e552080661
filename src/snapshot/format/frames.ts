// The envelope of a snapshot. docs/internals/snapshot-format.md describes the format, and its bytes must never change
// without a new version.
import { crc32 } from 'node:zlib'
import { wrongNumber } from '../../common/errors.js'
import { damaged, SnapshotError } from '../errors.js'
import { COPIED_BYTES_PER_TURN, nextTurn } from '../turns.js'
import type { ByteSource } from './byte-source.js'

export const HEADER = 1
export const ENTRIES = 2
export const END = 3
export const LONGEST_BODY = 256 * 2 ** 20
const LONGEST_HEADER = 64 * 1024

const MAGIC = Buffer.from('CEZVSNAP', 'latin1')
const VERSION = 1
const CHECKSUM_BYTES = 4
const VERSION_BYTES = 4
/** A frame's kind and the length of its body. */
const HEAD_BYTES = 5

export interface Frame {
  readonly kind: number
  readonly body: Buffer
}

/** Each checksum goes on from the one before, so a frame that is missing or out of place fails too. */
export class FrameWriter {
  length = 0
  private checksum = 0

  preamble(): Buffer {
    const version = Buffer.alloc(VERSION_BYTES)
    version.writeUInt32LE(VERSION)
    return Buffer.concat(this.seal([MAGIC, version]))
  }

  /**
   * A frame's chunks: one as a rule, and for a long body one for each turn. The length has a checksum of its own,
   * so that a reader never allocates for a damaged one.
   */
  *frame(kind: number, parts: Uint8Array[]): Generator<Uint8Array> {
    const length = parts.reduce((sum, part) => sum + part.length, 0)
    if (length > LONGEST_BODY) throw wrongNumber("a frame's bytes", length, `at most ${LONGEST_BODY}`)
    const head = Buffer.alloc(HEAD_BYTES)
    head[0] = kind
    head.writeUInt32LE(length, 1)
    if (length <= COPIED_BYTES_PER_TURN) {
      yield Buffer.concat([...this.seal([head]), ...this.seal(parts)])
      return
    }
    yield Buffer.concat(this.seal([head]))
    for (const part of parts) for (const slice of slicesOf(part)) yield this.add(slice)
    yield* this.seal([])
  }

  private add(bytes: Uint8Array): Uint8Array {
    this.checksum = crc32(bytes, this.checksum)
    this.length += bytes.length
    return bytes
  }

  private seal(parts: Uint8Array[]): Uint8Array[] {
    for (const part of parts) this.add(part)
    const checksum = Buffer.alloc(CHECKSUM_BYTES)
    checksum.writeUInt32LE(this.checksum)
    this.length += CHECKSUM_BYTES
    return [...parts, checksum]
  }
}

/** Gives only bytes whose checksum is right. */
export class FrameReader {
  private checksum = 0

  constructor(private readonly source: ByteSource) {}

  async preamble(): Promise<void> {
    const magic = await this.source.read(MAGIC.length)
    if (!magic.equals(MAGIC.subarray(0, magic.length))) {
      const hint =
        magic[0] === 0x1f && magic[1] === 0x8b ? '; it is gzip, so read it through createGunzip()' : ''
      throw new SnapshotError(
        'CEZVE_NOT_A_SNAPSHOT',
        `This is not a cezve snapshot, which starts with "${MAGIC}"${hint}`,
      )
    }
    this.checksum = crc32(MAGIC)
    const version = (await this.sealed(VERSION_BYTES)).readUInt32LE()
    if (version === VERSION) return
    throw new SnapshotError(
      'CEZVE_SNAPSHOT_VERSION',
      `The snapshot has format version ${version}, and this release of cezve reads version ${VERSION}; upgrade cezve, or start without it`,
    )
  }

  async frame(): Promise<Frame> {
    const head = await this.sealed(HEAD_BYTES)
    const length = head.readUInt32LE(1)
    const limit = head[0] === ENTRIES ? LONGEST_BODY : LONGEST_HEADER
    if (length > limit) throw damaged(`a frame of ${length} bytes is over the limit of ${limit}`)
    return { kind: head[0], body: await this.sealed(length) }
  }

  async end(): Promise<void> {
    const end = this.source.position
    if ((await this.source.read(1)).length > 0) throw damaged(`there is more after its end, at byte ${end}`)
  }

  private async sealed(length: number): Promise<Buffer> {
    const start = this.source.position
    const bytes = await this.source.read(length + CHECKSUM_BYTES)
    if (bytes.length < length + CHECKSUM_BYTES) {
      throw new SnapshotError(
        'CEZVE_SNAPSHOT_CUT_SHORT',
        `The snapshot is cut short: it ends after ${this.source.position} bytes, before its last frame`,
      )
    }
    const content = bytes.subarray(0, length)
    for (const slice of slicesOf(content)) {
      this.checksum = crc32(slice, this.checksum)
      if (length > COPIED_BYTES_PER_TURN) await nextTurn()
    }
    if (this.checksum === bytes.readUInt32LE(length)) return content
    throw damaged(`the checksum of bytes ${start} to ${this.source.position - 1} is wrong`)
  }
}

function* slicesOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += COPIED_BYTES_PER_TURN)
    yield bytes.subarray(at, at + COPIED_BYTES_PER_TURN)
}
