import type { DisposeReason, Disposer } from './types.js'

type Disposal<K, V> = [value: V, key: K, reason: DisposeReason]

/** Values that have left, which wait here until the cache is in order again. */
export class Disposals<K, V> {
  private waiting: Disposal<K, V>[] = []

  constructor(
    private readonly owner: object,
    private readonly dispose: Disposer<K, V> | undefined,
    private readonly disposeAfter: Disposer<K, V> | undefined,
  ) {}

  add(value: V | undefined, key: K, reason: DisposeReason): void {
    if (value !== undefined) this.waiting.push([value, key, reason])
  }

  /** An error reaches the caller, as in lru-cache, but only once every value has been disposed of. */
  deliver(): void {
    const batch = this.waiting
    if (batch.length === 0) return
    // A callback that writes delivers only what its own write removed, or the stack would grow with the batch.
    this.waiting = []
    const errors: unknown[] = []
    if (this.dispose) this.callForEach(batch, this.dispose, errors)
    if (this.disposeAfter) this.callForEach(batch, this.disposeAfter, errors)
    if (errors.length > 0) throw errors[0]
  }

  private callForEach(batch: Disposal<K, V>[], callback: Disposer<K, V>, errors: unknown[]): void {
    for (const disposal of batch) {
      try {
        callback.apply(this.owner, disposal)
      } catch (error) {
        errors.push(error)
      }
    }
  }
}
