import type { Codec } from '../../codecs/codec.js'
import { lineageOf } from '../../codecs/hidden-state.js'
import { describe, wrongType } from '../../common/errors.js'
import { types } from '../../common/value-types.js'

// How a value's bytes are to be read. Text is kept as V8 keeps it, so a lone surrogate survives.
export const NARROW_TEXT = 0
export const WIDE_TEXT = 1
const BUFFER = 2
export const BYTES = 3
const ENCODED = 4
/** A load's failure. */
export const FAILURE = 5
/** No value: a lease, or a load that found nothing. */
export const NOTHING = 6

/** A value on its way into or out of shared memory. Making and opening one may run user code, so needs no lock. */
export interface Packed {
  readonly form: number
  readonly data: string | Uint8Array
}

export const PACKED_NOTHING: Packed = { form: NOTHING, data: new Uint8Array(0) }

const WIDE_CHARACTER = /[\u0100-\uffff]/

export function formOfText(text: string): number {
  return WIDE_CHARACTER.test(text) ? WIDE_TEXT : NARROW_TEXT
}

export function encodingOf(form: number): BufferEncoding {
  return form === WIDE_TEXT ? 'utf16le' : 'latin1'
}

export function byteLengthOf({ form, data }: Packed): number {
  return form === WIDE_TEXT ? data.length * 2 : data.length
}

export function isSame(a: Packed | undefined, b: Packed | undefined): boolean {
  if (a === undefined || b === undefined) return a === b
  if (typeof a.data === 'string' || typeof b.data === 'string') return a.data === b.data
  return a.form === b.form && Buffer.compare(a.data, b.data) === 0
}

export function pack<V>(key: string, value: V, codec: Codec<V>): Packed {
  if (typeof value === 'string') return { form: formOfText(value), data: value }
  if (value === undefined) throw wrongType('value', value, 'anything but undefined, which stands for a miss')
  if (isPlainBytes(value)) return { form: Buffer.isBuffer(value) ? BUFFER : BYTES, data: value }
  let data: Uint8Array
  try {
    data = codec.encode(value)
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : describe(cause)
    throw new TypeError(
      `The value for key ${describe(key)} cannot be encoded by codec ${describe(codec.name)}: ${reason}`,
      { cause },
    )
  }
  if (!types.isUint8Array(data)) throw wrongType("the result of codec's encode", data, 'a Uint8Array')
  return { form: ENCODED, data }
}

/** A subclass that holds more than its bytes is left to the codec. */
function isPlainBytes(value: unknown): value is Uint8Array {
  if (!(value instanceof Uint8Array)) return false
  const { isDerived, hasPrivateFields } = lineageOf(value)
  return !isDerived || (!hasPrivateFields && Object.keys(value).length === value.length)
}

export function unpack<V>(packed: Packed | undefined, codec: Codec<V>): V | undefined {
  if (packed === undefined || packed.form === NOTHING) return undefined
  return packed.form === ENCODED ? codec.decode(packed.data as Uint8Array) : (packed.data as V)
}

/** As `unpack`, but `packed` stays as it is when the value is changed in place. */
export function unpackCopy<V>(packed: Packed | undefined, codec: Codec<V>): V | undefined {
  if (packed === undefined || typeof packed.data === 'string') return unpack(packed, codec)
  const { form, data } = packed
  return unpack({ form, data: form === BYTES ? new Uint8Array(data) : Buffer.from(data) }, codec)
}
