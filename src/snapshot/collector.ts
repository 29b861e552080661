import { isUint8Array } from 'node:util/types'
import type { Core } from '../cache/core.js'
import type { Codec } from '../codecs/codec.js'
import { LIST_DEPTH } from '../codecs/structured-list.js'
import { readStructured } from '../codecs/structured-reader.js'
import { writeStructured } from '../codecs/structured-writer.js'
import { wrongType } from '../common/errors.js'
import { isObject } from '../common/values.js'
import type { EntryView, EntryWalk, Id } from '../engine/index.js'
import { MAX_FREQUENCY } from '../policy/tiny-lfu/sketch.js'
import type { Failures } from './failures.js'
import { PageWriter, type Row } from './format/page.js'
import { checkKey } from './keys.js'
import type { SnapshotOptions } from './options.js'
import { BYTES_PER_TURN, ENTRIES_PER_TURN, FAILURES_PER_TURN, VALUES_PER_TURN } from './turns.js'

const NEVER = Number.POSITIVE_INFINITY
/** An object key is encoded twice and decoded once, so its bytes count for more than a value's. */
const KEY_BYTES_PER_TURN = BYTES_PER_TURN / 16

/** Turns a cache's live entries into encoded pages. Each is one turn's work to write, and to read. */
export class Collector<K, V> {
  written = 0
  private keyBytes = 0

  constructor(
    private readonly core: Core<K, V>,
    private readonly walk: EntryWalk<K, V>,
    private readonly options: SnapshotOptions<K, V>,
    private readonly failures: Failures<K>,
  ) {}

  /** The parts of the next frame's body, unless the slots were free or all their entries failed. */
  next(): Uint8Array[] | undefined {
    const page = new PageWriter(Date.now())
    const mostFailures = this.failures.count + FAILURES_PER_TURN
    this.keyBytes = 0
    for (const entry of this.walk.next(ENTRIES_PER_TURN)) {
      try {
        page.add(this.rowOf(entry))
      } catch (error) {
        this.failures.add(error, entry.key)
      }
      const isFull = page.bytes >= BYTES_PER_TURN || page.values >= VALUES_PER_TURN
      if (isFull || this.keyBytes >= KEY_BYTES_PER_TURN || this.failures.count >= mostFailures) break
    }
    this.written += page.length
    return page.length === 0 ? undefined : page.finish()
  }

  private rowOf(entry: EntryView<K, V>): Row {
    const { key, id, value, tags, popularity, remaining, remainingAtMost, age = 0, cost = 0 } = entry
    const { codec } = this.options
    return {
      key: this.storedKey(key, id),
      // A codec may use its buffer again. With a new view, the page does not take it for the earlier value.
      value: codec === undefined ? value : encodeWith(codec, value).subarray(),
      tags,
      popularity: Math.min(popularity, MAX_FREQUENCY),
      remaining: remainingAtMost,
      remainingIdle: remaining < remainingAtMost ? remaining : NEVER,
      age,
      cost,
    }
  }

  /** The key as a page holds it, once its copy is seen to lead to the same entry. */
  private storedKey(key: K, id: Id): unknown {
    const { keyCodec } = this.options
    checkKey(key, this.core.settings.keyBy !== undefined)
    if (keyCodec === undefined && !isObject(key) && typeof key !== 'symbol') return key
    // The page keeps its keys until it is full, so they need bytes of their own.
    const bytes =
      keyCodec === undefined ? writeStructured(key, 'key', LIST_DEPTH) : copyLike(encodeWith(keyCodec, key))
    if (isObject(key)) this.keyBytes += bytes.length
    const copy = keyCodec === undefined ? (readStructured(bytes) as K) : keyCodec.decode(bytes)
    // `includes` compares as a Map does.
    if (![id].includes(this.core.engine.idOf(copy))) {
      throw new TypeError(
        'A snapshot cannot keep a key whose copy would lead to another entry. Give a keyCodec that brings ' +
          'back all that identifies a key, and do not change a key after it is inserted',
      )
    }
    return keyCodec === undefined ? copy : bytes
  }
}

function encodeWith<T>(codec: Codec<T>, item: T): Uint8Array {
  const bytes = codec.encode(item)
  if (!isUint8Array(bytes)) throw wrongType("the result of a codec's encode", bytes, 'a Uint8Array')
  return bytes
}

/** A `Buffer` stays one, as the codec's `decode` may count on that. */
function copyLike(bytes: Uint8Array): Uint8Array {
  return Buffer.isBuffer(bytes) ? Buffer.from(bytes) : new Uint8Array(bytes)
}
