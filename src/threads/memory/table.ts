import type { Slot } from '../../common/slot.js'
import { EXPIRED, EXPLICIT, REPLACED, SIZE } from '../../engine/index.js'
import { ShardAdmission, ShardEntries } from './admission.js'
import { Heap } from './heap.js'
import {
  BUCKETS_PER_GROUP,
  CHANGES,
  ENTRY_COUNT,
  FIRST_FREE,
  PAYLOAD_BYTES,
  REMOVALS,
  type ShardLayout,
  SWEEP_CURSOR,
  TIMED_COUNT,
} from './layout.js'
import type { Packed } from './packing.js'
import { LEASES, PROBATION, PROTECTED, Queues, WINDOW } from './queues.js'
import {
  type COMPUTE_LEASE,
  DEADLINE,
  DETACHED_LEASE,
  type Draft,
  ENTRY,
  HASH,
  LAST_DEADLINE,
  type LOAD_LEASE,
  LONG_HEADER,
  OUTCOME,
  PLAIN_HEADER,
  Records,
} from './records.js'

/** A purge of more entries than this clears the whole table, which is quicker than visiting them. */
const MOST_PURGED_SINGLY = 256
const ENTRY_QUEUES = [WINDOW, PROBATION, PROTECTED]

/** An entry that is ready to be stored. */
export interface Write {
  readonly draft: Draft
  readonly deadline: number
  /** The deadline that no read puts off. */
  readonly lastDeadline: number
}

/** The contents of one shard. Whatever changes them needs the shard's lock. */
export class Table {
  readonly heap: Heap
  readonly records: Records
  readonly queues: Queues
  readonly entries: ShardEntries
  private readonly admission: ShardAdmission
  /** By cause. */
  readonly removals: Float64Array
  /** For each group of buckets, a time before which nothing in it expires. It spares a sweep the records. */
  private readonly soonest: Float32Array

  constructor(
    readonly words: Int32Array,
    layout: ShardLayout,
  ) {
    const bytes = Buffer.from(words.buffer, words.byteOffset, words.byteLength)
    this.heap = new Heap(words, bytes, layout)
    this.records = new Records(words, bytes, this.heap, layout)
    this.queues = new Queues(words, this.records)
    this.entries = new ShardEntries(words, this.records, layout)
    this.admission = new ShardAdmission(words, this.heap, this.entries, this.queues, layout)
    this.removals = new Float64Array(words.buffer, words.byteOffset + REMOVALS * 4, 4)
    const { buckets, groups } = layout
    this.soonest = new Float32Array(words.buffer, words.byteOffset + groups * 4, buckets - groups)
  }

  /** Makes an empty table of whatever is there. It trusts none of it, so it can itself be cut short. */
  wipe(): void {
    const words = this.words
    words[CHANGES]++
    words.fill(0, FIRST_FREE, REMOVALS)
    this.keepOnly([])
    this.admission.reset()
  }

  /** The key's entry, or 0. One that has expired is removed. */
  findLive(hash: number, key: string, now: number): number {
    const record = this.records.find(hash, key, ENTRY)
    if (record === 0 || now < this.records.deadlineOf(record)) return record
    this.remove(record, EXPIRED)
    return 0
  }

  /** A copy of the key's live value. */
  copyOf(hash: number, key: string, now: number): Packed | undefined {
    const record = this.findLive(hash, key, now)
    return record === 0 ? undefined : this.records.packedOf(record)
  }

  /** Stores an entry in place of any other, and tells whether it was kept. */
  put(hash: number, key: string, { draft, deadline, lastDeadline }: Write, now: number): boolean {
    const { admission, records, words } = this
    const old = this.findLive(hash, key, now)
    const queue = old === 0 ? WINDOW : this.queues.queueOf(old)
    if (old !== 0) this.remove(old, REPLACED)
    if (deadline <= now || !this.canHold(draft)) {
      this.removals[deadline <= now ? EXPIRED : SIZE]++
      return false
    }
    if (old === 0) admission.onMiss(hash, draft.size)
    const record = this.add(hash, draft, queue, deadline, now)
    if (old !== 0) this.entries.onRead(record)
    if (records.headerWordsOf(record) === LONG_HEADER) records.setTimeAt(record + LAST_DEADLINE, lastDeadline)
    words[ENTRY_COUNT]++
    words[PAYLOAD_BYTES] += records.payloadBytesOf(record)
    return true
  }

  /** Whether evicting everything would make enough room. Each byte of a lease may pin three more. */
  canHold({ size }: Draft): boolean {
    return size <= this.heap.capacity - 4 * this.queues.weight(LEASES)
  }

  /** Adds a record of any kind that `canHold` allows, and evicts others for it. */
  add(hash: number, draft: Draft, queue: number, deadline: number, now: number): number {
    const { records, words } = this
    this.sweep(1, now)
    while (this.heap.freeBytes < draft.size) {
      const victim = this.admission.victimFor(draft.size)
      if (victim === 0) throw new Error('A SharedCache shard has lost track of its space, and was emptied')
      this.remove(victim, now < records.deadlineOf(victim) ? SIZE : EXPIRED)
    }
    const record = records.add(hash, draft)
    if (records.headerWordsOf(record) !== PLAIN_HEADER) records.setTimeAt(record + DEADLINE, deadline)
    if (deadline !== Number.POSITIVE_INFINITY) {
      words[TIMED_COUNT]++
      const group = Math.floor(records.bucketOf(hash) / BUCKETS_PER_GROUP)
      if (deadline < this.soonest[group]) this.soonest[group] = deadline
    }
    // They were its address's former record's.
    this.entries.takeReads(record)
    if (queue === WINDOW) this.admission.onInsert(record as Slot)
    else this.queues.push(queue, record)
    return record
  }

  /** Removes a record of any kind. Only an entry's `cause` is counted. */
  remove(record: number, cause: number): void {
    const { records, words } = this
    if (records.kindOf(record) === ENTRY) {
      if (cause !== SIZE) this.admission.collectReads(record as Slot)
      this.removals[cause]++
      words[ENTRY_COUNT]--
      words[PAYLOAD_BYTES] -= records.payloadBytesOf(record)
    }
    if (records.deadlineOf(record) !== Number.POSITIVE_INFINITY) words[TIMED_COUNT]--
    this.queues.remove(record)
    records.remove(record)
  }

  /** A write or an invalidation overtakes the key's running load or computation, whose result is then not stored. */
  detach(hash: number, key: string, kind: typeof LOAD_LEASE | typeof COMPUTE_LEASE): void {
    this.words[CHANGES]++
    const lease = this.queues.first(LEASES) === 0 ? 0 : this.records.find(hash, key, kind)
    if (lease !== 0) this.records.setKind(lease, DETACHED_LEASE)
  }

  /** Removes all but the newest `count` outcomes with this hash. */
  trimOutcomes(hash: number, count: number): void {
    const { records, words } = this
    for (let record = records.firstWith(hash), seen = 0; record !== 0; ) {
      const next = records.nextInBucket(record)
      const isLike = words[record + HASH] === hash && records.kindOf(record) === OUTCOME
      if (isLike && ++seen > count) this.remove(record, EXPIRED)
      record = next
    }
  }

  /** Removes every entry and detaches every lease. The sketch is kept. */
  purge(now: number): void {
    const { queues, records, words } = this
    words[CHANGES]++
    const leases: number[] = []
    for (let lease = queues.first(LEASES); lease !== 0; lease = queues.next(lease)) {
      records.setKind(lease, DETACHED_LEASE)
      leases.push(lease)
    }
    if (words[ENTRY_COUNT] > MOST_PURGED_SINGLY) this.keepOnly(leases)
    for (const queue of ENTRY_QUEUES) {
      for (let record = queues.first(queue); record !== 0; record = queues.first(queue)) {
        this.remove(record, now < records.deadlineOf(record) ? EXPLICIT : EXPIRED)
      }
    }
  }

  /** Frees what has expired in the next `count` groups of buckets. */
  sweep(count: number, now: number): void {
    const { soonest, words } = this
    // Rounding both times alike never makes a deadline that has passed look later.
    const roundedNow = Math.fround(now)
    for (let left = count; left > 0 && words[TIMED_COUNT] > 0; left--) {
      const group = (words[SWEEP_CURSOR] + 1) % soonest.length
      words[SWEEP_CURSOR] = group
      if (soonest[group] <= roundedNow) soonest[group] = this.sweepGroup(group, now)
    }
  }

  /** The live entries' keys in `count` buckets from `first`, unless the table has no entries at all. */
  keysIn(first: number, count: number, now: number): string[] | undefined {
    if (this.words[ENTRY_COUNT] === 0) return undefined
    const records = this.records
    const keys: string[] = []
    for (let bucket = first; bucket < Math.min(first + count, records.bucketCount); bucket++) {
      for (let record = records.firstIn(bucket); record !== 0; record = records.nextInBucket(record)) {
        if (records.kindOf(record) === ENTRY && now < records.deadlineOf(record))
          keys.push(records.keyOf(record))
      }
    }
    return keys
  }

  /** Gives the soonest deadline of the records that stay. */
  private sweepGroup(group: number, now: number): number {
    const records = this.records
    let soonest = Number.POSITIVE_INFINITY
    for (let bucket = group * BUCKETS_PER_GROUP; bucket < (group + 1) * BUCKETS_PER_GROUP; bucket++) {
      for (let record = records.firstIn(bucket); record !== 0; ) {
        const next = records.nextInBucket(record)
        const deadline = records.deadlineOf(record)
        if (deadline <= now) this.remove(record, EXPIRED)
        else soonest = Math.min(soonest, deadline)
        record = next
      }
    }
    return soonest
  }

  /** No entry is looked at, so one that had expired counts as invalidated too. */
  private keepOnly(leases: readonly number[]): void {
    const words = this.words
    this.removals[EXPLICIT] += words[ENTRY_COUNT]
    for (const count of [ENTRY_COUNT, PAYLOAD_BYTES, TIMED_COUNT]) words[count] = 0
    for (const queue of ENTRY_QUEUES) this.queues.clear(queue)
    this.soonest.fill(Number.POSITIVE_INFINITY)
    this.records.keepOnly(leases)
  }
}
