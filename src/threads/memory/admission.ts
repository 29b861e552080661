import type { Slot } from '../../common/slot.js'
import {
  Admission,
  type AdmissionEntries,
  PROBATION,
  PROTECTED,
  WINDOW,
} from '../../policy/tiny-lfu/admission.js'
import { Popularity } from '../../policy/tiny-lfu/popularity.js'
import { RecentHashes } from '../../policy/tiny-lfu/recent-hashes.js'
import { MAX_FREQUENCY } from '../../policy/tiny-lfu/sketch.js'
import { Tallies } from '../../policy/tiny-lfu/tallies.js'
import { WindowSizer } from '../../policy/tiny-lfu/window-sizer.js'
import type { Heap } from './heap.js'
import { ENTRY_COUNT, type ShardLayout, SMALLEST_EXTENT, TALLIES } from './layout.js'
import type { Queues } from './queues.js'
import { HASH, type Records } from './records.js'

/** A shard's records as the policy sees entries: an address is a slot, and a size is a weight. */
export class ShardEntries implements AdmissionEntries {
  /** Pending reads, by a record's address. They lie outside the heap, as readers write them without the lock. */
  private readonly reads: Uint8Array

  constructor(
    private readonly words: Int32Array,
    private readonly records: Records,
    layout: ShardLayout,
  ) {
    const readWords = layout.groups - layout.reads
    this.reads = new Uint8Array(words.buffer, words.byteOffset + layout.reads * 4, readWords * 4)
  }

  get count(): number {
    return this.words[ENTRY_COUNT]
  }

  hashOf(record: number): number {
    return this.words[record + HASH]
  }

  weightOf(record: number): number {
    return this.records.sizeOf(record)
  }

  /** Needs no lock: a count that is lost, or lands on the record's successor, only blurs popularity. */
  onRead(record: number): void {
    const at = (record / SMALLEST_EXTENT) | 0
    const reads = this.reads[at]
    if (reads < MAX_FREQUENCY) this.reads[at] = reads + 1
  }

  takeReads(record: number): number {
    const at = (record / SMALLEST_EXTENT) | 0
    const reads = this.reads[at]
    this.reads[at] = 0
    return reads
  }
}

/** Has the fields of `Tallies`, each as a word of a shard. */
class SharedTallies {
  constructor(readonly words: Int32Array) {}
}
for (const [at, name] of Object.keys(new Tallies()).entries()) {
  Object.defineProperty(SharedTallies.prototype, name, {
    get(this: SharedTallies): number {
      return this.words[TALLIES + at]
    },
    set(this: SharedTallies, value: number): void {
      this.words[TALLIES + at] = value
    },
  })
}

/** The default policy's rules, with all their state in a shard. */
export class ShardAdmission extends Admission {
  constructor(
    words: Int32Array,
    private readonly heap: Heap,
    entries: ShardEntries,
    queues: Queues,
    { sketch, histories, historyWords }: ShardLayout,
  ) {
    const tallies = new SharedTallies(words) as SharedTallies & Tallies
    const history = (at: number): RecentHashes =>
      new RecentHashes(words.subarray(histories + at * historyWords, histories + (at + 1) * historyWords))
    const popularity = new Popularity(tallies, undefined, words.subarray(sketch, histories))
    super(entries, queues, popularity, new WindowSizer(tallies, history(0), history(1), history(2)), tallies)
    this.window.assumeCapacity(heap.capacity)
  }

  /** Call it once the tallies have been zeroed. */
  reset(): void {
    this.window.setCapacity(this.heap.capacity)
  }

  /** The record that should leave to make room for `incoming` bytes, or 0 if there is none. */
  victimFor(incoming: number): Slot {
    const { queues } = this
    // Leases and the heap's slack take a varying part, so the room for entries is measured.
    this.capacity =
      queues.weight(WINDOW) + queues.weight(PROBATION) + queues.weight(PROTECTED) + this.heap.freeBytes
    this.popularity.forgetVictim()
    return this.choose(incoming)
  }
}
