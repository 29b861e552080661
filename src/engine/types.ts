import type { Duration } from '../common/duration.js'
import type { EvictionPolicy } from '../policy/policy.js'
import type { RemovalCause } from './causes.js'

/** Returns an entry's weight: a number, 0 or more. */
export type Weigher<K, V> = (key: K, value: V) => number

/** Called for each value that leaves the cache. It may be async, but nothing waits for it. */
export type EvictionListener<K, V> = (key: K, value: V, cause: RemovalCause) => unknown

/** Returns `true` for an entry that should be invalidated. */
export type EntryPredicate<K, V> = (key: K, value: V) => boolean

/**
 * Functions that set an entry's lifetime. Each returns the time from now until the entry expires, or
 * `Infinity` for never. If a hook is missing or returns `undefined`, the deadline stays as it is. `remaining`
 * is what is left of the lifetime that the hooks last returned, in milliseconds.
 */
export interface ExpiryHooks<K, V> {
  /** Called when a key that has no entry, or an expired one, is written. */
  create?(key: K, value: V): Duration | undefined
  /** Called when an entry is read. */
  read?(key: K, value: V, remaining: number): Duration | undefined
  /** Called when an entry gets a new value, also from a refresh. */
  update?(key: K, value: V, remaining: number): Duration | undefined
}

/** The second argument of `onError`, which says where the error came from. */
export interface ErrorContext<K, Source = 'listener' | 'loader' | 'refresh' | 'predicate' | 'maintenance'> {
  /** What failed. */
  readonly source: Source
  /** The key that it failed for, if there is one. */
  readonly key: K | undefined
  /** The cache's name, if it was given one. */
  readonly name: string | undefined
}

export type ErrorReporter<K, Source = ErrorContext<K>['source']> = (
  error: unknown,
  source: Source,
  key?: K,
) => void

/** The checked options of one write. */
export interface WriteOptions {
  readonly timeToLive: number | undefined
  /** Distinct, and not empty. */
  readonly tags: readonly string[] | undefined
  /** What a miss on the entry costs, in milliseconds. */
  readonly cost?: number | undefined
  /** For a value that was first written elsewhere: how old it is already. */
  readonly age?: number | undefined
  /** For such a value: what is left of its lifetime. Nothing makes it last longer. */
  readonly remaining?: number | undefined
  /** For such a value: what is left of its idle time, which its next read renews. */
  readonly remainingIdle?: number | undefined
  /** For such a value: how popular its key was, from 0 to 15. */
  readonly popularity?: number | undefined
}

/** What a cache with a memory bound asks about the bytes of its entries. */
export interface Meter {
  compact<T>(item: T): T
  measure(id: unknown, key: unknown, value: unknown, limit: number): number
  /** The buffers and objects that the last entry may share with others, which `measure` left out. */
  takeSharedParts(): object[] | undefined
  bytesOfPart(part: object): number
  attach(cache: MeteredCache): void
}

/** What a meter reads, and sets, to correct its estimates. */
export interface MeteredCache {
  readonly limit: number
  readonly entries: number
  readonly payloadBytes: number
  readonly knownBytes: number
  correct(hiddenPerEntry: number, mostEntries: number): void
}

/** What the index knows a key by: the key itself, or what `keyBy` makes of it. */
export type Id = unknown

/** What the function given to `keyBy` may return. */
export type Primitive = string | number | bigint | boolean | symbol | null

/** The checked settings of an engine. Durations are milliseconds, and `undefined` means not set. */
export interface EngineSettings<K, V> {
  readonly name?: string
  readonly maxCapacity?: number
  readonly maxMemory?: number
  /** Given together with `maxMemory`. */
  readonly meter?: Meter
  readonly initialCapacity?: number
  readonly weigher?: Weigher<K, V>
  readonly evictionPolicy: EvictionPolicy
  readonly timeToLive?: number
  readonly timeToIdle?: number
  readonly expireAfter?: ExpiryHooks<K, V>
  readonly evictionListener?: EvictionListener<K, V>
  readonly jitter?: number
  readonly refreshAfter?: number
  readonly staleIfError?: number
  readonly recordAge?: boolean
  readonly keyBy?: (key: K) => Primitive
  readonly clockResolution?: number
  readonly clock?: () => number
}

export interface Observers<K, V> {
  changes: ChangeObserver<K, V> | undefined
  /** Hears of each read before it is made, and of each write after. */
  accesses:
    | { readonly wantsCosts: boolean; onRead(id: Id): void; onWrite(id: Id, cost: number | undefined): void }
    | undefined
}

/** Hears of each change before it is made, even of one to a key that is absent. */
export interface ChangeObserver<K, V> {
  /** The key is written or removed, or its entry is evicted or has expired. */
  onKey(id: Id): void
  onTag(tag: string): void
  /** With no predicate, everything is invalidated. */
  onMany(predicate: EntryPredicate<K, V> | undefined): void
}
