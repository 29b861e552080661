import { types } from 'node:util'
import { wrongType } from '../common/errors.js'
import { ownedCopy } from './buffers.js'
import { type Codec, refuseOptions } from './codec.js'

/** Stores a `Buffer` or a `Uint8Array` as it is. It comes back as a `Buffer` that owns its bytes. */
export function bytesCodec(): Codec<Uint8Array>
export function bytesCodec(options?: unknown): Codec<Uint8Array> {
  refuseOptions('bytesCodec', options)
  return {
    name: 'bytes',
    encode(value) {
      if (types.isUint8Array(value)) return value
      throw wrongType('a value for bytesCodec', value, 'a Buffer or a Uint8Array')
    },
    decode: ownedCopy,
  }
}
