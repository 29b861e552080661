import { Fifo } from '../common/fifo.js'
import type { DisposeReason, Disposer } from './types.js'

type Disposal<K, V> = [value: V, key: K, reason: DisposeReason]

/** Values that have left, which wait here until the cache is in order again. */
export class Disposals<K, V> {
  private readonly first = new Fifo<Disposal<K, V>>()
  private readonly after = new Fifo<Disposal<K, V>>()

  constructor(
    private readonly owner: object,
    private readonly dispose: Disposer<K, V> | undefined,
    private readonly disposeAfter: Disposer<K, V> | undefined,
  ) {}

  add(value: V | undefined, key: K, reason: DisposeReason): void {
    if (value !== undefined) this.first.push([value, key, reason])
  }

  /** An error reaches the caller, as in lru-cache, but only once every value has been disposed of. */
  deliver(): void {
    const errors: unknown[] = []
    while (this.first.length > 0 || this.after.length > 0) {
      const isFirst = this.first.length > 0
      const disposal = (isFirst ? this.first : this.after).shift() as Disposal<K, V>
      const callback = isFirst ? this.dispose : this.disposeAfter
      try {
        callback?.apply(this.owner, disposal)
      } catch (error) {
        errors.push(error)
      }
      if (isFirst && this.disposeAfter) this.after.push(disposal)
    }
    if (errors.length > 0) throw errors[0]
  }
}
