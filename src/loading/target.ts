import type { Door, EntryPredicate, Id, WriteOptions } from '../engine/index.js'

/** Where loaded values go. */
export interface LoadTarget<K, V> {
  /** With this, loads are published on the tracing channel, under the cache's name. */
  readonly traced?: { readonly name?: string | undefined }
  /** With this, a value is stored with the time that its load took, where that is wanted. */
  readonly costs?: Pick<Door<K, V>, 'timeForCost' | 'costSince'>
  put(id: Id, key: K, value: V, options: WriteOptions | undefined): void
  matches(predicate: EntryPredicate<K, V>, key: K, value: V): boolean
  /** Whether the key can take a loaded value now. By default it can. */
  mayPut?(id: Id): boolean
  /** A loader made a value that was not stored, and that no caller got. */
  discard?(id: Id, key: K, value: V): void
  /** A predicate has reached a value before it could be stored. */
  onInvalidated?(id: Id): void
  /** The source has no value for the key, so an old one that was kept is wrong. */
  dropOld?(id: Id): void
  /** The value for `context.previous`, asked before a call starts or joins a load. See `Engine.takePrevious`. */
  takePrevious?(id: Id): V | undefined
  /** The old value that may stand in for a failed load. */
  staleValueOf?(id: Id): V | undefined
}

/** For loaders that store their own results. */
export const NO_TARGET = { put: (): void => {}, matches: (): boolean => false }
