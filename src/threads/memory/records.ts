/*
 * The records in a shard's heap, and the chained hash table that finds them. A record is a header, the
 * key's bytes and the value's. The methods that only read may run without the lock, on memory that is
 * being rewritten: they then give nonsense, which the caller throws away, but they end and do not throw.
 */
import { EXTENT_HEADER_WORDS, type Heap } from './heap.js'
import type { ShardLayout } from './layout.js'
import {
  BYTES,
  byteLengthOf,
  encodingOf,
  formOfText,
  NARROW_TEXT,
  type Packed,
  WIDE_TEXT,
} from './packing.js'

// The kinds of record.
export const ENTRY = 0
/** A thread's right to load a key. */
export const LOAD_LEASE = 1
/** A thread's turn to compute a key's next value. */
export const COMPUTE_LEASE = 2
/** A lease that a write or an invalidation has overtaken. */
export const DETACHED_LEASE = 3
/** How a load ended, for the threads that waited, when no entry shows it. */
export const OUTCOME = 4

// The words of a header, after the extent's own.
export const HASH = 2
const CHAIN = 3
export const OLDER = 4
export const NEWER = 5
export const META = 6
const VALUE_BYTES = 7
/** A double, in headers of `TIMED_HEADER` words or more. */
export const DEADLINE = 8
/** A double, in the long header of an entry that idles: the deadline that no read puts off. */
export const LAST_DEADLINE = 10
/** In the long header of a lease or an outcome. */
export const TICKET = 10
export const OWNER = 11

export const PLAIN_HEADER = 8
export const TIMED_HEADER = 10
export const LONG_HEADER = 12

// The fields of META, from the lowest bit.
export const QUEUE_MASK = 3
const KIND_SHIFT = 2
const FORM_SHIFT = 5
const HEADER_SHIFT = 8
const HAS_WIDE_KEY = 1 << 12
/** On a lease: another thread waits for it. */
export const IS_WATCHED = 1 << 13
const KEY_BYTES_SHIFT = 14
export const LONGEST_KEY = 65_536

/** A record that is ready to be copied in. It is good until the next one is drafted. */
export interface Draft {
  readonly meta: number
  readonly valueBytes: number
  /** The key and the value, followed by anything. */
  readonly payload: Uint8Array
  /** What the heap has to give. */
  readonly size: number
}

const scratch = Buffer.allocUnsafeSlow(32 * 1024)
const double = new Float64Array(1)
const doubleHalves = new Int32Array(double.buffer)

export function draft(kind: number, headerWords: number, key: string, value: Packed): Draft {
  const keyForm = formOfText(key)
  const keyBytes = keyForm === WIDE_TEXT ? key.length * 2 : key.length
  const valueBytes = byteLengthOf(value)
  const length = keyBytes + valueBytes
  const payload = length <= scratch.length ? scratch : Buffer.allocUnsafeSlow(length)
  payload.write(key, 0, encodingOf(keyForm))
  if (typeof value.data === 'string') payload.write(value.data, keyBytes, encodingOf(value.form))
  else if (valueBytes > 0) payload.set(value.data, keyBytes)
  const shape = (kind << KIND_SHIFT) | (value.form << FORM_SHIFT) | (headerWords << HEADER_SHIFT)
  const meta = shape | (keyForm === WIDE_TEXT ? HAS_WIDE_KEY : 0) | (keyBytes << KEY_BYTES_SHIFT)
  return { meta, valueBytes, payload, size: (headerWords - EXTENT_HEADER_WORDS) * 4 + length }
}

export class Records {
  readonly bucketCount: number
  private readonly buckets: number

  constructor(
    private readonly words: Int32Array,
    private readonly bytes: Buffer,
    private readonly heap: Heap,
    layout: ShardLayout,
  ) {
    this.buckets = layout.buckets
    this.bucketCount = layout.heap - layout.buckets
  }

  /** Gives the key's record of that kind, with that ticket if one is given, or 0. */
  find(hash: number, key: string, kind: number, ticket = 0): number {
    const words = this.words
    let record = this.firstWith(hash)
    // No real chain is as long as the limit, but one that is being rewritten can be a ring.
    for (let steps = words.length >> 3; record > 0 && steps > 0; steps--) {
      const isLike = words[record + HASH] === hash && this.kindOf(record) === kind
      if (isLike && (ticket === 0 || words[record + TICKET] === ticket) && this.hasKey(record, key))
        return record
      record = words[record + CHAIN]
    }
    return 0
  }

  firstIn(bucket: number): number {
    return this.words[this.buckets + bucket]
  }

  /** The newest record in the hash's bucket. */
  firstWith(hash: number): number {
    return this.firstIn(this.bucketOf(hash))
  }

  bucketOf(hash: number): number {
    return (hash >>> 1) % this.bucketCount
  }

  nextInBucket(record: number): number {
    return this.words[record + CHAIN]
  }

  add(hash: number, { meta, payload, size, valueBytes }: Draft): number {
    const words = this.words
    const record = this.heap.allocate(size)
    words[record + HASH] = hash
    words[record + META] = meta
    words[record + VALUE_BYTES] = valueBytes
    this.link(record)
    this.heap.write(record, this.headerWordsOf(record) * 4, payload, this.payloadBytesOf(record))
    return record
  }

  remove(record: number): void {
    const words = this.words
    let link = this.buckets + this.bucketOf(words[record + HASH])
    while (words[link] !== record) link = words[link] + CHAIN
    words[link] = words[record + CHAIN]
    this.heap.free(record)
  }

  /** Removes all other records, without looking at them. These stay where they are. */
  keepOnly(records: readonly number[]): void {
    this.words.fill(0, this.buckets, this.buckets + this.bucketCount)
    for (const record of records) this.link(record)
    this.heap.keepOnly(records)
  }

  kindOf(record: number): number {
    return (this.words[record + META] >> KIND_SHIFT) & 7
  }

  setKind(record: number, kind: number): void {
    this.words[record + META] ^= (this.kindOf(record) ^ kind) << KIND_SHIFT
  }

  headerWordsOf(record: number): number {
    return (this.words[record + META] >> HEADER_SHIFT) & 15
  }

  payloadBytesOf(record: number): number {
    return this.keyBytesOf(record) + this.words[record + VALUE_BYTES]
  }

  /** The `size` of its draft. */
  sizeOf(record: number): number {
    return (this.headerWordsOf(record) - EXTENT_HEADER_WORDS) * 4 + this.payloadBytesOf(record)
  }

  deadlineOf(record: number): number {
    return this.headerWordsOf(record) === PLAIN_HEADER
      ? Number.POSITIVE_INFINITY
      : this.timeAt(record + DEADLINE)
  }

  // Records are aligned to words, not to doubles.
  timeAt(word: number): number {
    doubleHalves[0] = this.words[word]
    doubleHalves[1] = this.words[word + 1]
    return double[0]
  }

  setTimeAt(word: number, time: number): void {
    double[0] = time
    this.words[word] = doubleHalves[0]
    this.words[word + 1] = doubleHalves[1]
  }

  keyOf(record: number): string {
    const form = this.words[record + META] & HAS_WIDE_KEY ? WIDE_TEXT : NARROW_TEXT
    return this.textAt(record, this.headerWordsOf(record) * 4, this.keyBytesOf(record), form)
  }

  valueBytesOf(record: number): number {
    return this.words[record + VALUE_BYTES] >>> 0
  }

  /** A copy of the value. Without the lock, `length` has to be small or known to be real. */
  packedOf(record: number, length = this.valueBytesOf(record)): Packed {
    const form = (this.words[record + META] >> FORM_SHIFT) & 7
    const offset = this.headerWordsOf(record) * 4 + this.keyBytesOf(record)
    if (form <= WIDE_TEXT) return { form, data: this.textAt(record, offset, length, form) }
    const data = form === BYTES ? new Uint8Array(length) : Buffer.allocUnsafe(length)
    this.heap.read(record, offset, data)
    return { form, data }
  }

  private link(record: number): void {
    const words = this.words
    const bucket = this.buckets + this.bucketOf(words[record + HASH])
    words[record + CHAIN] = words[bucket]
    words[bucket] = record
  }

  private keyBytesOf(record: number): number {
    return this.words[record + META] >>> KEY_BYTES_SHIFT
  }

  private hasKey(record: number, key: string): boolean {
    const offset = this.headerWordsOf(record) * 4
    const isPlain =
      !(this.words[record + META] & HAS_WIDE_KEY) && offset + key.length <= this.heap.spanOf(record)
    if (!isPlain) return this.keyOf(record) === key
    if (this.keyBytesOf(record) !== key.length) return false
    const bytes = this.bytes
    const start = record * 4 + offset
    for (let at = 0; at < key.length; at++) if (bytes[start + at] !== key.charCodeAt(at)) return false
    return true
  }

  private textAt(record: number, offset: number, length: number, form: number): string {
    const start = record * 4 + offset
    if (offset + length <= this.heap.spanOf(record)) {
      return this.bytes.toString(encodingOf(form), start, start + length)
    }
    const gathered = Buffer.allocUnsafe(length)
    this.heap.read(record, offset, gathered)
    return gathered.toString(encodingOf(form))
  }
}
