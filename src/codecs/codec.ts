import { checkFunction, wrongType } from '../common/errors.js'
import { isBlank, isObject } from '../common/values.js'

/** Turns values into bytes and back, for values that leave the thread or the process. */
export interface Codec<V> {
  /**
   * 1 to 64 printable ASCII characters. The name is stored with the bytes, so that no other codec reads them.
   * Choose a new name when you change the format.
   */
  readonly name: string
  /** Returns the bytes for a value. Throw if the value cannot be stored. */
  encode(value: V): Uint8Array
  /** Returns the value, or throws if it cannot be read. `bytes` may be reused later, so copy what you keep. */
  decode(bytes: Uint8Array): V
}

const NAME = /^[\x20-\x7e]{1,64}$/

/** Gives `codec`, or throws an error that names `option`. */
export function checkCodec<V>(option: string, codec: Codec<V>): Codec<V> {
  if (typeof codec !== 'object' || codec === null) {
    throw wrongType(option, codec, 'an object with name, encode and decode, such as structuredCodec()')
  }
  if (typeof codec.name !== 'string' || !NAME.test(codec.name))
    throw wrongType(`${option}.name`, codec.name, '1 to 64 printable ASCII characters')
  checkFunction(`${option}.encode`, codec.encode)
  checkFunction(`${option}.decode`, codec.decode)
  return codec
}

/** For a function that has no options. */
export function refuseOptions(codec: string, options: unknown): void {
  if (isObject(options) && !isBlank(options))
    throw new TypeError(
      `${codec}() takes no options; for other rules, write a codec: { name, encode, decode }`,
    )
}
