/** What `writeSnapshot` did. */
export interface SnapshotWritten {
  /** Entries in the snapshot. */
  readonly written: number
  /** Entries that were left out because they could not be restored correctly. Each is passed to `onError`. */
  readonly failed: number
  /** The snapshot's size in bytes. */
  readonly bytes: number
}

/** What `readSnapshot` did with the snapshot's entries. */
export interface SnapshotRead {
  /** Entries that were put into the cache. If it is too small for them all, it has evicted some again. */
  readonly restored: number
  /** Entries whose lifetime had run out. */
  readonly expired: number
  /** Entries that were skipped because the cache had something newer: a value, a load or an invalidation. */
  readonly superseded: number
  /** Entries with an unusable key, or that a codec or a callback refused. Each is passed to `onError`. */
  readonly failed: number
}
