import { wrongType } from '../common/errors.js'
import { asBuffer } from './buffers.js'
import { type Codec, refuseOptions } from './codec.js'

/** Stores values as JSON text. It keeps only what JSON keeps: a `Date` comes back as a string, a `Map` as `{}`. */
export function jsonCodec<V = unknown>(): Codec<V>
export function jsonCodec<V = unknown>(options?: unknown): Codec<V> {
  refuseOptions('jsonCodec', options)
  return {
    name: 'json',
    encode(value) {
      const text = JSON.stringify(value)
      if (text === undefined) throw wrongType('a value for jsonCodec', value, 'one that JSON can hold')
      return Buffer.from(text)
    },
    decode: (bytes) => JSON.parse(asBuffer(bytes).toString()),
  }
}
