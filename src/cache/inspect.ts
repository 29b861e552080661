import type { Slot } from '../common/slot.js'
import type { Engine } from '../engine/engine.js'

/** What `cache.inspect(key)` tells about an entry. Times are milliseconds. */
export interface EntryInfo<V> {
  /** The cached value. */
  readonly value: V
  /**
   * The time since the value was written. Known with `recordAge()` or `refreshAfter`, and in a cache
   * whose only lifetime is one `timeToLive` for all entries; otherwise `undefined`.
   */
  readonly age: number | undefined
  /** What the weigher gave, or 1; under `maxMemory`, the bytes of the key and the value. */
  readonly weight: number
  /** The time until the entry expires unless it is read or written again; `Infinity` for never. */
  readonly remainingLifetime: number
  /** Empty if the entry has none. */
  readonly tags: string[]
}

export function infoOf<K, V>({ table, slotWeight }: Engine<K, V>, slot: Slot): EntryInfo<V> {
  const { expiry, extras, slots } = table
  const now = table.now()
  const writeTime =
    extras?.writeTimes?.times[slot] ?? (expiry?.isUniform ? expiry.writeTimeOf(slot) : undefined)
  return {
    value: slots.valueAt(slot),
    age: writeTime === undefined ? undefined : Math.max(now - writeTime, 0),
    weight: slots.weightOf(slot) - slotWeight,
    remainingLifetime:
      expiry === undefined ? Number.POSITIVE_INFINITY : Math.max(expiry.deadlineOf(slot) - now, 0),
    tags: extras?.tags?.namesOf(slot) ?? [],
  }
}
