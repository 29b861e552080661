import { type Codec, refuseOptions } from './codec.js'
import { readStructured } from './structured-reader.js'
import { writeStructured } from './structured-writer.js'

/**
 * The default codec. It stores primitives, objects, arrays, `Date`, `Map`, `Set`, `RegExp`, errors with their
 * fields, bytes and cycles, in a format that is the same on every version of Node. An instance of a class comes
 * back as a plain object.
 *
 * `encode` throws a `TypeError` for a value that would lose data, such as a function or an instance with private
 * fields. The message gives the path to it.
 */
export function structuredCodec<V = unknown>(): Codec<V>
export function structuredCodec<V = unknown>(options?: unknown): Codec<V> {
  refuseOptions('structuredCodec', options)
  return {
    name: 'structured',
    encode: (value) => writeStructured(value),
    decode: (bytes) => readStructured(bytes) as V,
  }
}
