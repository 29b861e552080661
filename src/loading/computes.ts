import { wrongType } from '../common/errors.js'
import { isRequestBound } from '../common/runtime.js'
import { KeyQueues } from '../common/waiting/key-queues.js'
import type { Engine, EntryPredicate, ErrorReporter, Id, WriteOptions } from '../engine/index.js'
import type { LoadContext } from './attempt.js'
import { TRY_GET_WITH, uniteTags } from './load.js'
import { Loads, type LoadTarget } from './loads.js'
import type { CheckedLoadOptions } from './options.js'
import { startWhenFree } from './requests.js'

/** What `andComputeWith` should do: store a value (`put`), remove the entry, or leave it as it is (`nop`). */
export type ComputeOp<V> =
  { readonly op: 'put'; readonly value: V } | { readonly op: 'remove' } | { readonly op: 'nop' }

export type Computation<V> = (
  old: V | undefined,
  context: LoadContext,
) => ComputeOp<V> | PromiseLike<ComputeOp<V>>

export interface Computed<V> {
  readonly old: V | undefined
  readonly op: ComputeOp<V>
}

/**
 * Read-modify-write on one key at a time. Each computation runs as a load of its op, so it times out,
 * is cancelled and is detached by a write or an invalidation just as a load is. A detached computation
 * counts as having happened before that write, which is why its op is dropped.
 */
export class Computes<K, V> implements LoadTarget<K, Computed<V>> {
  private readonly queues = new KeyQueues<Id>()
  private readonly running: Loads<K, Computed<V>>

  constructor(
    private readonly engine: Engine<K, V>,
    private readonly loads: Loads<K, V>,
    timeout: number | undefined,
    report: ErrorReporter<K>,
  ) {
    this.running = new Loads(this, timeout, report)
  }

  get flights(): Loads<K, Computed<V>>['flights'] {
    return this.running.flights
  }

  run(
    id: Id,
    key: K,
    compute: Computation<V>,
    options: CheckedLoadOptions | undefined,
  ): Promise<Computed<V>> {
    this.running.runningLoadOf(id)
    const start = (): Promise<Computed<V>> => {
      if (options?.signal?.aborted) throw options.signal.reason
      const entry = this.engine.door.view(id)
      const old = entry?.value
      // The new value is made from the old one, so what invalidates that must reach this too.
      const tags = uniteTags(entry?.tags, options?.tags)
      const loader = async (_key: K, context: LoadContext): Promise<Computed<V>> => ({
        old,
        op: checkOp(await compute(old, context)),
      })
      const kept = { signal: undefined, timeToLive: undefined, ...options, tags }
      return this.running.load(id, key, loader, TRY_GET_WITH, kept) as Promise<Computed<V>>
    }
    if (!isRequestBound) return this.queues.run(id, start, options?.signal)
    return startWhenFree(() => !options?.signal?.aborted && this.running.liveLoadOf(id) !== undefined, start)
  }

  /** A computation is reached if the value that it read is, or the one that it would write. */
  addPredicate(predicate: EntryPredicate<K, V>): void {
    const matches = (key: K, value: V | undefined): boolean =>
      value !== undefined && this.engine.matches(predicate, key, value)
    this.flights.addPredicate(
      (key, { old, op }) => op.op === 'put' && (matches(key, old) || matches(key, op.value)),
    )
  }

  detachTagged(tag: string): void {
    for (const id of this.flights.detachTagged(tag)) this.onInvalidated(id)
  }

  // What the running computations ask of their target.

  put(id: Id, key: K, { op }: Computed<V>, options: WriteOptions | undefined): void {
    if (op.op === 'nop') return
    if (op.op === 'remove') {
      this.onInvalidated(id)
      return
    }
    const now = this.engine.beginWrite(id, key, op.value, options)
    this.loads.flights.detach(id)
    this.engine.endWrite(now)
  }

  discard(id: Id, key: K, { old, op }: Computed<V>): void {
    if (op.op === 'put' && op.value !== undefined && op.value !== old) this.engine.discard(id, key, op.value)
  }

  /** The new value came first and was invalidated, so the old one must not stay in its place. */
  onInvalidated(id: Id): void {
    this.loads.flights.detach(id)
    this.engine.remove(id)
  }

  matches(predicate: EntryPredicate<K, Computed<V>>, key: K, computed: Computed<V>): boolean {
    return predicate(key, computed)
  }
}

/** What a write takes as options, and people put on the op instead. */
const MISPLACED_OPTIONS = ['timeToLive', 'ttl', 'tags']

export function checkOp<V>(result: ComputeOp<V>): ComputeOp<V> {
  const op: unknown = result?.op
  if (op === 'remove' || op === 'nop') return result
  if (op !== 'put') {
    const accepted = "{ op: 'put', value }, { op: 'remove' } or { op: 'nop' }"
    throw wrongType("andComputeWith's result", op ?? result, accepted)
  }
  const misplaced = MISPLACED_OPTIONS.find((name) => Reflect.get(result, name) !== undefined)
  if (misplaced === undefined) return result
  throw new TypeError(
    `andComputeWith's result cannot have ${misplaced}; write andComputeWith(compute, { timeToLive, tags })`,
  )
}
