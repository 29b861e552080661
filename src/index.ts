// cezve: the in-process cache, with its builder, loads and `memoize`.
// Every user loads all that this file reaches, so it imports no layer.

// For `Symbol.dispose`, in a project that does not load Node's types.
/// <reference lib="esnext.disposable" preserve="true" />

export type { CacheBuilder } from './cache/builder.js'
export { Cache } from './cache/cache.js'
export { type CachedDecorator, cached, memoizedOf } from './cache/decorator.js'
export type { ComputeResult, Entry, EntrySelector } from './cache/entry.js'
export type { EntryInfo } from './cache/inspect.js'
export { type Memoized, type MemoizeOptions, memoize } from './cache/memoize.js'
export type { MemoryStats } from './cache/memory-stats.js'
export type { ErrorHandler } from './cache/report.js'
export type { CacheSettings } from './cache/settings.js'
export type { CacheStats } from './cache/stats.js'
export type { Duration } from './common/duration.js'
export type { Size } from './common/size.js'
export type {
  EntryPredicate,
  ErrorContext,
  EvictionListener,
  ExpiryHooks,
  RemovalCause,
  Weigher,
} from './engine/index.js'
export type { LoadContext, Loader } from './loading/attempt.js'
export type { BulkLoader } from './loading/batch.js'
export type { ComputeOp } from './loading/computes.js'
export type { InsertOptions, LoadOptions } from './loading/options.js'
export type { LoadTrace } from './loading/tracing.js'
export { lru } from './policy/classic/lru.js'
export type { EvictionPolicy } from './policy/policy.js'
export { tinyLfu } from './policy/tiny-lfu/tiny-lfu.js'
