import type { ErrorHandler } from '../cache/report.js'
import type { Settings } from '../cache/settings.js'
import type { Codec } from '../codecs/codec.js'
import type { ErrorContext, ErrorReporter } from '../engine/index.js'
import type { Compression } from './compression.js'
import type { CheckedLifetime } from './lifetime.js'
import type { Store } from './store.js'

/** The second argument of a tiered cache's `onError`, which says where the error came from. */
export interface TieredErrorContext extends Omit<ErrorContext<string>, 'source'> {
  /** What failed. `'store'` is a store, and `'codec'` is the encoding or decoding of a value. */
  readonly source: ErrorContext<string>['source'] | 'store' | 'codec'
}

export type TierReporter = ErrorReporter<string, TieredErrorContext['source']>

/** All that the builder collects, checked. Durations are milliseconds. */
export interface TieredSettings<V> {
  /** With the tiered cache's name, clock and loading settings. */
  readonly local: Settings<string, V>
  /** The tiered cache's own handler, or else the local builder's. */
  readonly onError: ErrorHandler<string, TieredErrorContext['source']> | undefined
  /** By label, nearest first. */
  readonly stores: ReadonlyMap<string, Store>
  readonly codec: Codec<V>
  readonly compression: Compression | undefined
  readonly maxValueSize: number
  readonly timeToLive: CheckedLifetime<V>
  readonly leaseWait: number
  readonly wallClock: () => number
}
