/** Thrown when a snapshot cannot be read. The entries before the problem are correct, and stay in the cache. */
export class SnapshotError extends Error {
  /** Always `'SnapshotError'`. */
  override readonly name = 'SnapshotError'
  /** What is wrong. */
  readonly code:
    | 'CEZVE_NOT_A_SNAPSHOT'
    | 'CEZVE_SNAPSHOT_VERSION'
    | 'CEZVE_SNAPSHOT_CODEC'
    | 'CEZVE_SNAPSHOT_DAMAGED'
    | 'CEZVE_SNAPSHOT_CUT_SHORT'
  /** How many entries had been restored. */
  restored = 0

  /** @internal */
  constructor(code: SnapshotError['code'], message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}

export function damaged(what: string): SnapshotError {
  return new SnapshotError('CEZVE_SNAPSHOT_DAMAGED', `The snapshot is damaged: ${what}`)
}
