import type { Slot } from '../../common/slot.js'
import { QUEUES } from './layout.js'
import { META, NEWER, OLDER, QUEUE_MASK, type Records } from './records.js'

export { PROBATION, PROTECTED, WINDOW } from '../../policy/tiny-lfu/admission.js'
/** Not for eviction: a running load is no entry. */
export const LEASES = 3

const OLDEST = QUEUES
const NEWEST = QUEUES + 4
const BYTES = QUEUES + 8

/** A shard's four queues, linked through the records' headers. Each record is in one. */
export class Queues {
  constructor(
    private readonly words: Int32Array,
    private readonly records: Records,
  ) {}

  first(queue: number): Slot {
    return this.words[OLDEST + queue] as Slot
  }

  next(record: number): Slot {
    return this.words[record + NEWER] as Slot
  }

  weight(queue: number): number {
    return this.words[BYTES + queue]
  }

  queueOf(record: number): number {
    return this.words[record + META] & QUEUE_MASK
  }

  push(queue: number, record: number): void {
    const words = this.words
    const older = words[NEWEST + queue]
    words[record + META] = (words[record + META] & ~QUEUE_MASK) | queue
    words[record + OLDER] = older
    words[record + NEWER] = 0
    words[older === 0 ? OLDEST + queue : older + NEWER] = record
    words[NEWEST + queue] = record
    words[BYTES + queue] += this.records.sizeOf(record)
  }

  remove(record: number): void {
    const words = this.words
    const queue = this.queueOf(record)
    const older = words[record + OLDER]
    const newer = words[record + NEWER]
    words[older === 0 ? OLDEST + queue : older + NEWER] = newer
    words[newer === 0 ? NEWEST + queue : newer + OLDER] = older
    words[BYTES + queue] -= this.records.sizeOf(record)
  }

  clear(queue: number): void {
    for (const field of [OLDEST, NEWEST, BYTES]) this.words[field + queue] = 0
  }

  moveTo(queue: number, record: number): void {
    this.remove(record)
    this.push(queue, record)
  }
}
