// A result as bytes: a header, then the pieces of output in the order in which they came.
// docs/internals/commands.md has the layout.

export const RECORD_VERSION = 1
export const STDOUT = 1
export const STDERR = 2
export type Stream = typeof STDOUT | typeof STDERR

const MAGIC = 'czc'
const VERSION_AT = 3
const EXIT_CODE_AT = 4
const HEADER_LENGTH = 8
/** The stream, and the length. */
const PIECE_HEADER_LENGTH = 5
const FIRST_CAPACITY = 4096

/** Builds a record in one buffer, so that many small writes take no more memory than one large one. */
export class Recorder {
  private buffer = Buffer.alloc(FIRST_CAPACITY)
  private length = HEADER_LENGTH
  private pieceAt = 0
  private stream: Stream | undefined

  add(stream: Stream, bytes: Buffer): void {
    const needed = this.length + PIECE_HEADER_LENGTH + bytes.length
    if (needed > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * needed)
    if (stream !== this.stream) {
      this.stream = stream
      this.pieceAt = this.length
      this.buffer[this.pieceAt] = stream
      this.length += PIECE_HEADER_LENGTH
    }
    this.length += bytes.copy(this.buffer, this.length)
    this.buffer.writeUInt32LE(this.length - this.pieceAt - PIECE_HEADER_LENGTH, this.pieceAt + 1)
  }

  finish(exitCode: number): Buffer {
    this.buffer.write(MAGIC, 'latin1')
    this.buffer[VERSION_AT] = RECORD_VERSION
    this.buffer.writeUInt32LE(exitCode >>> 0, EXIT_CODE_AT)
    return this.buffer.subarray(0, this.length)
  }
}

/** Whether the bytes are a whole record of this version. */
export function isRecord(bytes: Buffer): boolean {
  if (bytes.toString('latin1', 0, VERSION_AT) !== MAGIC || bytes[VERSION_AT] !== RECORD_VERSION) return false
  let at = HEADER_LENGTH
  while (at + PIECE_HEADER_LENGTH <= bytes.length && (bytes[at] === STDOUT || bytes[at] === STDERR)) {
    at = endOfPiece(bytes, at)
  }
  return at === bytes.length
}

export function exitCodeOf(record: Buffer): number {
  return record.readUInt32LE(EXIT_CODE_AT)
}

export function* piecesOf(record: Buffer): Generator<[Stream, Buffer]> {
  for (let at = HEADER_LENGTH; at < record.length; at = endOfPiece(record, at)) {
    yield [record[at] as Stream, record.subarray(at + PIECE_HEADER_LENGTH, endOfPiece(record, at))]
  }
}

/** A copy of all that was written to one stream. */
export function outputOf(record: Buffer, wanted: Stream): Buffer {
  const pieces: Buffer[] = []
  for (const [stream, bytes] of piecesOf(record)) if (stream === wanted) pieces.push(bytes)
  return Buffer.concat(pieces)
}

function endOfPiece(record: Buffer, at: number): number {
  return at + PIECE_HEADER_LENGTH + record.readUInt32LE(at + 1)
}
