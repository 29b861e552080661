import { Tag } from './structured-format.js'

/** Reads the bytes and counts of the structured format, and never past the end. */
export class ByteReader {
  protected at = 0

  constructor(protected readonly buffer: Buffer) {}

  protected count(): number {
    let count = 0
    for (let scale = 1; scale <= 2 ** 28; scale *= 0x80) {
      const byte = this.byte()
      count += (byte & 0x7f) * scale
      if (byte < 0x80) return count
    }
    throw unreadable('a count is too long')
  }

  protected byte(): number {
    return this.buffer[this.skip(1)]
  }

  /** Moves past some bytes, and gives where they start. */
  protected skip(bytes: number): number {
    const start = this.at
    if (bytes > this.buffer.length - start) throw unreadable('they are cut short')
    this.at = start + bytes
    return start
  }
}

/** Gives the tag that follows `withFields`. */
export function checkOwnerOfFields(tag: number): number {
  if ((tag >= Tag.map && tag <= Tag.binary) || tag === Tag.typedError) return tag
  throw unreadable(`the tag ${tag} cannot have fields`)
}

export function unreadable(reason: string): Error {
  return new Error(`structuredCodec cannot read these bytes: ${reason}`)
}
