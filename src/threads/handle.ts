import { isSharedArrayBuffer } from 'node:util/types'
import type { ErrorHandler } from '../cache/report.js'
import { type Codec, checkCodec } from '../codecs/codec.js'
import { structuredCodec } from '../codecs/structured.js'
import { checkFunction, checkOptions, describe, wrongType } from '../common/errors.js'

/** The version of the buffer's layout and protocol, as two releases of cezve can meet in one process. */
export const FORMAT = 'cezve/threads 3'

/** What `SharedCache.attach` takes. It passes through `workerData` and `postMessage`; its other fields are private. */
export interface SharedCacheHandle {
  /** The version of the buffer's layout, which `attach` checks. */
  readonly format: string
}

/** The settings that all threads have in common. Durations are milliseconds. */
export interface SharedSettings extends SharedCacheHandle {
  readonly buffer: SharedArrayBuffer
  readonly shards: number
  readonly seed: number
  readonly codecName: string
  readonly hasClock: boolean
  readonly name?: string | undefined
  readonly timeToLive?: number | undefined
  readonly timeToIdle?: number | undefined
  readonly loadTimeout?: number | undefined
}

/** Options for `SharedCache.attach`. Functions cannot cross threads, so each thread gives its own. */
export interface AttachOptions<V> {
  /** Needed if the cache was built with a codec, and must have the same name. */
  readonly codec?: Codec<V> | undefined
  /** Needed if the cache was built with a clock, and must tell the same time. */
  readonly clock?: (() => number) | undefined
  /** Called for this thread's errors that no caller gets. The default is `process.emitWarning`. */
  readonly onError?: ErrorHandler<string> | undefined
}

export interface LocalSettings<V> extends AttachOptions<V> {
  readonly codec: Codec<V>
}

export function checkHandle(handle: SharedCacheHandle): SharedSettings {
  const settings = handle as SharedSettings
  if (typeof settings?.format !== 'string' || !isSharedArrayBuffer(settings.buffer)) {
    throw wrongType('handle', handle, "a SharedCache's handle, passed through workerData or postMessage")
  }
  if (settings.format !== FORMAT) {
    throw wrongType("handle's format", settings.format, `"${FORMAT}": all threads need one release of cezve`)
  }
  return Object.freeze({ ...settings })
}

export function checkAttachOptions<V>(settings: SharedSettings, options: AttachOptions<V>): LocalSettings<V> {
  checkOptions('options', options, ['codec', 'clock', 'onError'])
  const { clock, codec = structuredCodec() as Codec<V>, onError } = options
  checkCodec('codec', codec)
  if (codec.name !== settings.codecName) {
    throw wrongType(
      "codec's name",
      codec.name,
      `${describe(settings.codecName)}, as the cache was built with that`,
    )
  }
  if (settings.hasClock ? typeof clock !== 'function' : clock !== undefined) {
    const accepted = settings.hasClock
      ? 'a function, as the cache has a clock'
      : 'left out, as the cache has none'
    throw wrongType('clock', clock, accepted)
  }
  return { codec, clock, onError: onError === undefined ? undefined : checkFunction('onError', onError) }
}
