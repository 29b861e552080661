// W-TinyLFU as in policy/tiny-lfu.ts, which explains it, with bytes for weights and all state in a shard.

import { FrequencySketch, MAX_FREQUENCY } from '../../policy/tiny-lfu/sketch.js'
import {
  PROTECTED_SHARE,
  STRICT_WINDOW_SHARE,
  USES_PER_ENTRY,
  WARM_FREQUENCY,
  WARM_LOSERS_PER_ADMISSION,
} from '../../policy/tiny-lfu/tuning.js'
import type { Heap } from './heap.js'
import { ENTRY_COUNT, type ShardLayout, SKETCH_USES, SMALLEST_EXTENT, WARM_LOSERS } from './layout.js'
import { PROBATION, PROTECTED, type Queues, WINDOW } from './queues.js'
import { HASH, type Records } from './records.js'
import { Window } from './window.js'

const MOST_STEPS = 128

export class Admission {
  readonly window: Window
  private readonly sketch: FrequencySketch
  /** Pending reads, by a record's address. They lie outside the heap, as readers write them without the lock. */
  private readonly reads: Uint8Array

  constructor(
    private readonly words: Int32Array,
    private readonly heap: Heap,
    private readonly records: Records,
    private readonly queues: Queues,
    layout: ShardLayout,
  ) {
    this.window = new Window(words, layout, heap.capacity)
    this.sketch = new FrequencySketch(words.subarray(layout.sketch, layout.histories))
    const readWords = layout.buckets - layout.reads
    this.reads = new Uint8Array(words.buffer, words.byteOffset + layout.reads * 4, readWords * 4)
  }

  /** Needs no lock: a count that is lost, or lands on the record's successor, only blurs popularity. */
  onRead(record: number): void {
    const at = (record / SMALLEST_EXTENT) | 0
    const reads = this.reads[at]
    if (reads < MAX_FREQUENCY) this.reads[at] = reads + 1
  }

  onMiss(hash: number, size: number): void {
    this.count(hash, 1)
    this.window.onMiss(hash, size)
  }

  onInsert(record: number, queue: number): void {
    const queues = this.queues
    this.takeReads(record)
    queues.push(queue, record)
    while (queues.bytesIn(WINDOW) > this.window.size && queues.after(queues.oldest(WINDOW)) !== 0) {
      queues.moveTo(PROBATION, queues.oldest(WINDOW))
    }
  }

  /** Moves a record's pending reads to the sketch, and tells whether it had any. */
  collectReads(record: number): boolean {
    const reads = this.takeReads(record)
    if (reads > 0) this.count(this.words[record + HASH], reads)
    return reads > 0
  }

  /** The record that should leave to make room for `incoming` bytes. There must be one. */
  choose(incoming: number): number {
    const { queues, window, words } = this
    for (;;) {
      // Leases and the heap's slack take a varying part, so the room for entries is measured.
      const room = queues.bytesIn(WINDOW) + this.heap.freeBytes
      const candidate = this.findCandidate(incoming)
      const victim = this.findVictim()
      const size = candidate === 0 ? 0 : this.records.sizeOf(candidate)
      const lacking = Math.min(size + Math.max(window.size, incoming) - room, size)
      if (victim === 0 || (lacking > 0 && !this.admits(candidate, victim, lacking))) {
        const rejected = candidate || queues.oldest(WINDOW)
        window.onRejected(words[rejected + HASH])
        return rejected
      }
      if (candidate !== 0) queues.moveTo(PROBATION, candidate)
      if (candidate === 0 || lacking > 0) {
        window.onEvicted(words[victim + HASH])
        return victim
      }
    }
  }

  private findCandidate(incoming: number): number {
    const queues = this.queues
    if (queues.bytesIn(WINDOW) + incoming <= this.window.size) return 0
    let record = queues.oldest(WINDOW)
    for (let step = 0; step < MOST_STEPS && record !== 0 && this.takeReads(record) > 0; step++) {
      this.count(this.words[record + HASH], 1)
      queues.moveTo(WINDOW, record)
      record = queues.oldest(WINDOW)
    }
    return record
  }

  private findVictim(): number {
    const queues = this.queues
    const held = queues.bytesIn(WINDOW) + queues.bytesIn(PROBATION) + queues.bytesIn(PROTECTED)
    const mostProtected = (held - this.window.size) * PROTECTED_SHARE
    for (let step = 0; step < MOST_STEPS; step++) {
      const onProbation = queues.oldest(PROBATION)
      const senior = queues.oldest(PROTECTED)
      if (senior !== 0 && (onProbation === 0 || queues.bytesIn(PROTECTED) > mostProtected)) {
        queues.moveTo(this.collectReads(senior) ? PROTECTED : PROBATION, senior)
        continue
      }
      if (onProbation === 0 || !this.collectReads(onProbation)) return onProbation
      queues.moveTo(PROTECTED, onProbation)
      this.window.onPromotion()
    }
    return queues.oldest(PROBATION) || queues.oldest(PROTECTED)
  }

  private admits(candidate: number, victim: number, lacking: number): boolean {
    const { sketch, words } = this
    const frequency = sketch.frequency(words[candidate + HASH])
    let displaced = 0
    for (
      let record = victim, freed = 0, step = 0;
      record !== 0 && freed < lacking && step < MOST_STEPS;
      step++
    ) {
      displaced += sketch.frequency(words[record + HASH])
      freed += this.records.sizeOf(record)
      record = this.queues.after(record)
    }
    const lead = displaced > 0 && this.window.size < this.heap.capacity * STRICT_WINDOW_SHARE ? 2 : 1
    if (frequency >= displaced + lead) return true
    return frequency >= WARM_FREQUENCY && ++words[WARM_LOSERS] % WARM_LOSERS_PER_ADMISSION === 0
  }

  private takeReads(record: number): number {
    const at = (record / SMALLEST_EXTENT) | 0
    const reads = this.reads[at]
    this.reads[at] = 0
    return reads
  }

  private count(hash: number, uses: number): void {
    const { sketch, words } = this
    words[SKETCH_USES] += sketch.add(hash, uses)
    if (words[SKETCH_USES] < Math.max(words[ENTRY_COUNT] * USES_PER_ENTRY, sketch.table.length)) return
    sketch.halve()
    words[SKETCH_USES] >>= 1
  }
}
