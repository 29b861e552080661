import { LIST_FREE_BYTES, ListWriter } from '../../codecs/structured-list.js'
import { readStructured } from '../../codecs/structured-reader.js'
import { damaged, SnapshotError } from '../errors.js'
import { LONGEST_BODY } from './frames.js'

/** One entry, with its key and value as they are stored. Times are milliseconds from its page's time. */
export interface Row {
  readonly key: unknown
  readonly value: unknown
  readonly tags: string[] | undefined
  readonly popularity: number
  /** Until it expires however often it is read. */
  readonly remaining: number
  /** Until it expires if it is not read; `Infinity` when that is `remaining`. */
  readonly remainingIdle: number
  /** 0 when it is not known. */
  readonly age: number
  /** What a miss on it costs, where the policy keeps that; otherwise 0. */
  readonly cost: number
}

/** The entries of one frame. They are encoded together, which is many times faster than one by one. */
export interface Page {
  /** When they were read from the cache, by the wall clock. */
  readonly time: number
  readonly length: number
  rowAt(index: number): Row
}

const NEVER = Number.POSITIVE_INFINITY
/** A column is left out when every row has its default. */
const TIME_COLUMNS = [
  { read: (row: Row) => row.remaining, fallback: NEVER },
  { read: (row: Row) => row.remainingIdle, fallback: NEVER },
  { read: (row: Row) => row.age, fallback: 0 },
  { read: (row: Row) => row.cost, fallback: 0 },
]
const COUNT_AT = 8
const COLUMNS_AT = 12
const POPULARITY_AT = 13
const TIME_BYTES = 8
/** Room in a frame for the columns of numbers, the keys that are objects, and references that grow. */
const SPARE_BYTES = 2 ** 20
const MOST_BYTES_PER_CHARACTER = 3

type Contents = [keys: unknown[], values: unknown[], tags: (string[] | undefined)[]]

/** Encodes each value as it comes, so that the size of the page is known and no value is visited twice. */
export class PageWriter {
  private readonly rows: Row[] = []
  private readonly list = new ListWriter()
  private tagCount = 0
  /** For the keys and tags, which are encoded at the end. A string counts by its characters. */
  private otherBytes = 0

  constructor(private readonly time: number) {}

  get length(): number {
    return this.rows.length
  }

  /** The bytes and the values that have been worked on, those of refused rows included. */
  get bytes(): number {
    return this.list.at + this.list.wastedBytes + this.otherBytes
  }

  get values(): number {
    return this.list.visits + this.tagCount
  }

  /** Throws, and leaves the page as it was, if the value cannot be copied. The key must be one that can. */
  add(row: Row): void {
    const { key, tags } = row
    let otherBytes = this.otherBytes + (typeof key === 'string' || key instanceof Uint8Array ? key.length : 0)
    if (tags !== undefined) for (const tag of tags) otherBytes += tag.length
    this.list.add(row.value, LONGEST_BODY - SPARE_BYTES - MOST_BYTES_PER_CHARACTER * otherBytes)
    this.otherBytes = otherBytes
    this.tagCount += tags?.length ?? 0
    this.rows.push(row)
  }

  finish(): Uint8Array[] {
    const { rows } = this
    const keys = rows.map((row) => row.key)
    const tags = rows.some((row) => row.tags !== undefined) ? rows.map((row) => row.tags) : []
    return [encodeNumbers(this.time, rows), ...this.list.between(keys, tags)]
  }
}

export function decodePage(body: Buffer): Page {
  if (body.length < POPULARITY_AT) throw damaged('a frame of entries is too short')
  const view = new DataView(body.buffer, body.byteOffset, body.length)
  const count = view.getUint32(COUNT_AT, true)
  let end = POPULARITY_AT + count
  const [remainingAt, idleAt, ageAt, costAt] = TIME_COLUMNS.map(({ fallback }, column) => {
    if ((body[COLUMNS_AT] & (1 << column)) === 0) return () => fallback
    const start = end
    end += count * TIME_BYTES
    return (row: number) => view.getFloat64(start + row * TIME_BYTES, true)
  })
  if (end > body.length) throw damaged('a frame of entries is too short')
  const [keys, values, tags] = decodeContents(body.subarray(end), count)
  const rowAt = (row: number): Row => ({
    key: keys[row],
    value: values[row],
    tags: tags.length === 0 ? undefined : tags[row],
    popularity: body[POPULARITY_AT + row],
    remaining: remainingAt(row),
    remainingIdle: idleAt(row),
    age: ageAt(row),
    cost: costAt(row),
  })
  return { time: view.getFloat64(0, true), length: count, rowAt }
}

function encodeNumbers(time: number, rows: Row[]): Uint8Array {
  const used = TIME_COLUMNS.filter(({ read, fallback }) => rows.some((row) => read(row) !== fallback))
  const bytes = new Uint8Array(POPULARITY_AT + rows.length * (1 + used.length * TIME_BYTES))
  const view = new DataView(bytes.buffer)
  view.setFloat64(0, time, true)
  view.setUint32(COUNT_AT, rows.length, true)
  let at = POPULARITY_AT
  for (const row of rows) bytes[at++] = row.popularity
  for (const column of used) {
    bytes[COLUMNS_AT] |= 1 << TIME_COLUMNS.indexOf(column)
    for (const row of rows) {
      view.setFloat64(at, column.read(row), true)
      at += TIME_BYTES
    }
  }
  return bytes
}

function decodeContents(bytes: Uint8Array, count: number): Contents {
  let contents: Contents
  try {
    contents = readStructured(bytes, LIST_FREE_BYTES) as Contents
  } catch (cause) {
    const message = `The snapshot's entries cannot be decoded: ${(cause as Error).message}`
    throw new SnapshotError('CEZVE_SNAPSHOT_CODEC', message, { cause })
  }
  const isWhole = Array.isArray(contents) && contents.length === 3 && contents.every(Array.isArray)
  if (isWhole && contents[0].length === count && contents[1].length === count) return contents
  throw damaged(`a frame does not hold the ${count} entries that it declares`)
}
