import type { Slot } from '../../common/slot.js'
import type { Slots } from './slots.js'

/** Keys are copied in runs of 2 to this power of slots. A batch of removals may copy a run for each. */
const RUN_BITS = 11

/** A run's keys as they were when an iteration began. They are absent until the run has to be copied. */
interface Copy<K> {
  keys: K[] | undefined
}

/**
 * Gives iterations the keys that were there when they began, without copying them all at once. A run's keys
 * are copied when an iteration gets there, or just before one of them changes. So an iteration that is
 * dropped halfway costs at most one copy of each run.
 */
export class KeyCopies<K> {
  private dueCount = 0
  private readonly due: (Copy<K> | undefined)[] = []

  constructor(private readonly slots: Slots<K, unknown>) {}

  *keys(): Generator<K, undefined> {
    const length = (this.slots.capacity >> RUN_BITS) + 1
    const copies = Array.from({ length }, (_, run) => this.due[run] ?? this.promise(run))
    for (const [run, copy] of copies.entries()) {
      if (copy.keys === undefined) this.copyIfDue(run)
      yield* copy.keys as K[]
    }
  }

  /** Gives `undefined` once no copy is due any more. */
  beforeChange(slot: Slot): this | undefined {
    this.copyIfDue(slot >> RUN_BITS)
    return this.dueCount === 0 ? undefined : this
  }

  private copyIfDue(run: number): void {
    const { slots } = this
    const copy = this.due[run]
    if (copy === undefined) return
    this.due[run] = undefined
    this.dueCount--
    copy.keys = []
    const end = Math.min((run + 1) << RUN_BITS, slots.capacity + 1)
    for (let slot = (run << RUN_BITS) as Slot; slot < end; slot++)
      if (slots.isUsed(slot)) copy.keys.push(slots.keyAt(slot))
  }

  private promise(run: number): Copy<K> {
    const copy = { keys: undefined }
    this.due[run] = copy
    this.dueCount++
    return copy
  }
}
