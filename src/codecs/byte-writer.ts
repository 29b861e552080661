import { Tag } from './structured-format.js'

const LONGEST_COUNT = 5
/** Up to here a loop is quicker than a call into Node. */
const SHORT_STRING = 48
/** Room for what follows a long string, which would otherwise double the buffer. */
const SPARE_BYTES = 16 * 1024

/** Writes the counts, numbers and strings of the structured format into a buffer that grows. */
export class ByteWriter {
  at = 0

  constructor(private buffer: Buffer = Buffer.allocUnsafe(1024)) {}

  /** What has been written, without a copy. */
  get written(): Buffer {
    return this.buffer.subarray(0, this.at)
  }

  number(number: number): void {
    if (Object.is(number >>> 0, number)) {
      this.counted(Tag.natural, number)
      return
    }
    this.byte(Tag.number)
    this.reserve(8)
    this.at = this.buffer.writeDoubleLE(number, this.at)
  }

  string(text: string): void {
    if (text.length <= SHORT_STRING && this.tryAscii(text)) return
    const encoding = text.isWellFormed() ? 'utf8' : 'utf16le'
    const length = Buffer.byteLength(text, encoding)
    this.counted(encoding === 'utf8' ? Tag.utf8 : Tag.utf16, length)
    this.reserve(length)
    this.at += this.buffer.write(text, this.at, length, encoding)
  }

  counted(tag: number, count: number): void {
    this.byte(tag)
    this.count(count)
  }

  count(count: number): void {
    this.reserve(LONGEST_COUNT)
    let rest = count
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.buffer[this.at++] = (rest & 0x7f) | 0x80
    this.buffer[this.at++] = rest
  }

  byte(byte: number): void {
    this.reserve(1)
    this.buffer[this.at++] = byte
  }

  bytes(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.buffer.set(bytes, this.at)
    this.at += bytes.length
  }

  private tryAscii(text: string): boolean {
    this.reserve(2 + text.length)
    const buffer = this.buffer
    let at = this.at
    buffer[at++] = Tag.utf8
    buffer[at++] = text.length
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i)
      if (code > 0x7f) return false
      buffer[at++] = code
    }
    this.at = at
    return true
  }

  private reserve(bytes: number): void {
    if (this.at + bytes <= this.buffer.length) return
    const larger = Buffer.allocUnsafeSlow(Math.max(this.buffer.length * 2, this.at + bytes + SPARE_BYTES))
    this.buffer.copy(larger, 0, 0, this.at)
    this.buffer = larger
  }
}
