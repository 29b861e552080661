import { wrongNumber } from '../common/errors.js'
import { ByteWriter } from './byte-writer.js'
import { Refusal } from './refusal.js'
import { FIRST_VERSION, Tag } from './structured-format.js'
import { MOST_BYTES } from './structured-growth.js'
import { Writer } from './structured-writer.js'

const FIRST_BYTES = 32 * 1024
/** The list, and the array around it. */
export const LIST_DEPTH = 2
/** A list holds the program's own values, and one that is refused loses them all. So it may grow as far as any. */
export const LIST_FREE_BYTES = MOST_BYTES

/**
 * Encodes `[before, list, after]`, where the list comes first and one value at a time. So the caller sees the
 * work grow, and a value that is refused spoils no other.
 */
export class ListWriter extends Writer {
  /** The bytes of the values that were refused halfway. */
  wastedBytes = 0
  private length = 0
  /** Objects are numbered from the list's start, until it is known how many come before it. */
  private readonly references: { start: number; end: number; number: number }[] = []

  constructor() {
    super(Buffer.allocUnsafeSlow(FIRST_BYTES))
  }

  /** Throws, and leaves the list as it was, for a value that is refused or takes it past `mostBytes`. */
  add(value: unknown, mostBytes: number): void {
    const { at, objects, version } = this
    const references = this.references.length
    this.depth = LIST_DEPTH
    try {
      this.value(value)
      if (this.at > mostBytes) throw wrongNumber("a value's bytes", this.at - at, `at most ${mostBytes - at}`)
      this.checkGrowth(0, LIST_FREE_BYTES)
      this.length++
    } catch (thrown) {
      this.wastedBytes += this.at - at
      this.at = at
      this.objects = objects
      this.version = version
      this.references.length = references
      this.seen.clear()
      throw Refusal.explain('value', thrown)
    }
  }

  /** The parts of the whole. `before` and `after` must be values that are not refused. */
  between(before: unknown, after: unknown): Uint8Array[] {
    const head = new Writer()
    head.byte(FIRST_VERSION)
    head.counted(Tag.array, 3)
    head.objects++
    head.value(before)
    head.counted(Tag.array, this.length)
    head.objects++
    const tail = new Writer()
    tail.objects = head.objects + this.objects
    tail.value(after)
    head.written[0] = Math.max(head.version, this.version, tail.version)
    return [head.written, this.numberedFrom(head.objects), tail.written]
  }

  protected override reference(number: number): void {
    const start = this.at
    super.reference(number)
    this.references.push({ start, end: this.at, number })
  }

  private numberedFrom(first: number): Uint8Array {
    const { written } = this
    if (this.references.length === 0) return written
    const copy = new ByteWriter()
    let copied = 0
    for (const { start, end, number } of this.references) {
      copy.bytes(written.subarray(copied, start))
      copy.counted(Tag.reference, first + number)
      copied = end
    }
    copy.bytes(written.subarray(copied))
    return copy.written
  }
}
