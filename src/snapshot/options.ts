import { Cache, coreOf } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { type Codec, checkCodec } from '../codecs/codec.js'
import { checkFunction, checkOptions, wrongType } from '../common/errors.js'
import type { ErrorContext } from '../engine/index.js'

/** Options for writing or reading a snapshot. Both need the same codecs. */
export interface SnapshotOptions<K, V> {
  /** Encodes each value. By default, values are copied as `structuredClone` copies them. */
  readonly codec?: Codec<V> | undefined
  /** The same for keys. */
  readonly keyCodec?: Codec<K> | undefined
  /**
   * Hears of each entry that is left out because of an error; the context's `key` is `undefined` if it
   * could not be decoded. Throw to end the whole call. Without it, one process warning sums them up.
   */
  readonly onError?: ((error: unknown, context: ErrorContext<K, 'snapshot'>) => void) | undefined
  /** Ends the call, which rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined
}

/** @internal */
export function checkArguments<K, V>(cache: Cache<K, V>, options: SnapshotOptions<K, V>): Core<K, V> {
  if (!(cache instanceof Cache)) throw wrongType('cache', cache, 'a cache from Cache.builder().build()')
  checkOptions('options', options, ['codec', 'keyCodec', 'onError', 'signal'])
  const { codec, keyCodec, onError, signal } = options
  if (codec !== undefined) checkCodec('codec', codec)
  if (keyCodec !== undefined) checkCodec('keyCodec', keyCodec)
  if (onError !== undefined) checkFunction('onError', onError)
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongType('signal', signal, 'an AbortSignal')
  }
  return coreOf(cache)
}
