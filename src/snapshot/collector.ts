import { isUint8Array } from 'node:util/types'
import type { Core } from '../cache/core.js'
import type { Codec } from '../codecs/codec.js'
import { wrongNumber, wrongType } from '../common/errors.js'
import { isObject } from '../common/values.js'
import type { EntryView, EntryWalk } from '../engine/index.js'
import { Estimate } from '../memory/estimator.js'
import { MAX_FREQUENCY } from '../policy/tiny-lfu/sketch.js'
import type { Failures } from './failures.js'
import { LONGEST_BODY, lengthOf } from './format/frames.js'
import { encodePage, type Row } from './format/page.js'
import type { SnapshotOptions } from './options.js'

// A page is written, and read, in one turn of the event loop, which these keep to a few milliseconds.
const SLOTS_PER_PAGE = 1024
const BYTES_PER_PAGE = 256 * 1024
const NEVER = Number.POSITIVE_INFINITY

/** Turns a cache's live entries into encoded pages. */
export class Collector<K, V> {
  written = 0

  constructor(
    private readonly core: Core<K, V>,
    private readonly walk: EntryWalk<K, V>,
    private readonly options: SnapshotOptions<K, V>,
    private readonly failures: Failures<K>,
  ) {}

  /** The bodies of the next frames: one as a rule, and none where the slots are free. */
  next(): Uint8Array[][] {
    const time = Date.now()
    const keys: K[] = []
    const rows: Row[] = []
    const size = new PageSize()
    for (const entry of this.walk.next(SLOTS_PER_PAGE)) {
      const { key } = entry
      try {
        const row = this.rowOf(entry)
        size.add(row)
        rows.push(row)
        keys.push(key)
      } catch (error) {
        this.failures.add(error, key)
      }
      if (size.isFull) break
    }
    return rows.length === 0 ? [] : this.encode(time, rows, keys)
  }

  private rowOf({ key, value, tags, popularity, remaining, remainingAtMost, age = 0 }: EntryView<K, V>): Row {
    if (isObject(key) && this.core.settings.keyBy === undefined) {
      throw wrongType(
        'a key in a snapshot',
        key,
        'a primitive, unless the cache has keyBy: no copy would equal it',
      )
    }
    return {
      key: encodeWith(this.options.keyCodec, key),
      value: encodeWith(this.options.codec, value),
      tags,
      popularity: Math.min(popularity, MAX_FREQUENCY),
      remaining: remainingAtMost,
      remainingIdle: remaining < remainingAtMost ? remaining : NEVER,
      age,
    }
  }

  /** A page that fails is halved until the entries at fault stand alone. */
  private encode(time: number, rows: Row[], keys: K[]): Uint8Array[][] {
    try {
      const body = encodePage({ time, rows })
      const length = lengthOf(body)
      if (length > LONGEST_BODY)
        throw wrongNumber("an entry's bytes in a snapshot", length, `at most ${LONGEST_BODY}`)
      this.written += rows.length
      return [body]
    } catch (error) {
      if (rows.length === 1) {
        this.failures.add(error, keys[0])
        return []
      }
      const half = rows.length >> 1
      return [
        ...this.encode(time, rows.slice(0, half), keys.slice(0, half)),
        ...this.encode(time, rows.slice(half), keys.slice(half)),
      ]
    }
  }
}

/** Roughly how much a page holds, known before it is encoded, so that large values make short pages. */
class PageSize {
  private readonly objects = new Estimate(false)
  private characters = 0

  get isFull(): boolean {
    return this.characters + this.objects.bytes + this.objects.viewedBytes >= BYTES_PER_PAGE
  }

  add({ key, value, tags }: Row): void {
    this.addItem(key)
    this.addItem(value)
    if (tags !== undefined) for (const tag of tags) this.addItem(tag)
  }

  private addItem(item: unknown): void {
    if (typeof item === 'string') this.characters += item.length
    else if (typeof item !== 'number') this.objects.add(item, BYTES_PER_PAGE)
  }
}

function encodeWith<T>(codec: Codec<T> | undefined, item: T): unknown {
  if (codec === undefined) return item
  const bytes = codec.encode(item)
  if (!isUint8Array(bytes)) throw wrongType("the result of a codec's encode", bytes, 'a Uint8Array')
  return bytes
}
