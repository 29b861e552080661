import { Cache, coreOf } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { type Codec, checkCodec } from '../codecs/codec.js'
import { checkFunction, checkOptions, wrongType } from '../common/errors.js'
import type { ErrorContext } from '../engine/index.js'

/** Options for writing or reading a snapshot. Read with the same codecs that you wrote with. */
export interface SnapshotOptions<K, V> {
  /** Turns each value into bytes and back. By default, values are stored as `structuredCodec()` stores them. */
  readonly codec?: Codec<V> | undefined
  /** The same for keys. A key is saved only if decoding its bytes gives a key for the same entry. */
  readonly keyCodec?: Codec<K> | undefined
  /**
   * Called for each entry that is left out because of an error. `context.key` is `undefined` if the key could not
   * be decoded. Throw to end the whole call. Without this option, one process warning gives the count.
   */
  readonly onError?: ((error: unknown, context: ErrorContext<K, 'snapshot'>) => void) | undefined
  /** Aborts the call, which then rejects with the signal's reason. */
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
