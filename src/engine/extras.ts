import type { Slot } from '../common/slot.js'
import { PinnedBuffers } from './bounds/pinned-buffers.js'
import { RefreshTimes } from './expiry/refresh-times.js'
import { Tags } from './invalidation/tags.js'
import { CellColumn } from './storage/cell-column.js'
import type { Slots } from './storage/slots.js'
import { TimeColumn } from './storage/time-column.js'
import type { EngineSettings, Meter, WriteOptions } from './types.js'

/** What optional features keep about each entry. A cache that uses none of them has no `Extras`. */
export class Extras<K, V> {
  /** The keys that callers gave, where `keyBy` has made others for the index. */
  readonly originalKeys: CellColumn<K> | undefined
  readonly writeTimes: TimeColumn | undefined
  readonly refreshTimes: RefreshTimes | undefined
  tags: Tags | undefined = undefined
  pinned: PinnedBuffers | undefined = undefined
  private readonly meter: Meter | undefined

  constructor(
    private readonly slots: Slots<unknown, unknown>,
    { keyBy, meter, recordAge, refreshAfter }: EngineSettings<K, V>,
  ) {
    this.meter = meter
    this.originalKeys = keyBy && slots.attach(new CellColumn())
    this.writeTimes = recordAge || refreshAfter !== undefined ? slots.attach(new TimeColumn()) : undefined
    this.refreshTimes = refreshAfter === undefined ? undefined : slots.attach(new RefreshTimes(refreshAfter))
  }

  /** The bytes that are in no column. */
  get looseBytes(): number {
    const { pinned, tags } = this
    return (tags?.tableBytes ?? 0) + (pinned === undefined ? 0 : pinned.bufferBytes + pinned.bookkeepingBytes)
  }

  onWrite(slot: Slot, key: K, now: number, options?: WriteOptions, buffers?: object[]): void {
    this.onRemove(slot)
    const age = options?.age ?? 0
    if (this.originalKeys !== undefined) this.originalKeys.set(slot, this.meter?.compact(key) ?? key)
    if (this.writeTimes !== undefined) this.writeTimes.set(slot, now - age)
    this.refreshTimes?.onWrite(slot, now, age)
    if (options?.tags !== undefined) {
      this.tags ??= this.slots.attach(new Tags(this.meter))
      this.tags.assign(slot, options.tags)
    }
    if (buffers !== undefined) {
      this.pinned ??= new PinnedBuffers(this.slots, this.meter as Meter)
      this.pinned.hold(slot, buffers)
    }
  }

  onRemove(slot: Slot): void {
    this.originalKeys?.take(slot)
    this.tags?.release(slot)
    this.pinned?.release(slot)
  }
}
