import { KeyQueues } from '../../common/waiting/key-queues.js'
import type { ErrorReporter } from '../../engine/index.js'
import type { LoadContext } from '../../loading/attempt.js'
import { type Computation, type Computed, checkOp } from '../../loading/computes.js'
import { TRY_GET_WITH } from '../../loading/load.js'
import { Loads, NO_TARGET } from '../../loading/loads.js'
import type { CheckedLoadOptions } from '../../loading/options.js'
import { type Packed, pack, unpackCopy } from '../memory/packing.js'
import { COMPUTE_LEASE } from '../memory/records.js'
import { type Store, withoutTags } from '../store.js'
import { Lease } from './leases.js'

/**
 * Asynchronous read-modify-write. A lease makes threads take turns, but no update depends on it: the
 * result is stored only if the value is still the one that was read, and is otherwise computed again.
 */
export class SharedComputes<V> {
  private readonly queues = new KeyQueues<string>()
  /** Gives each computation its signal and its timeout. */
  private readonly running: Loads<string, Computed<V>>

  constructor(
    private readonly store: Store<V>,
    report: ErrorReporter<string>,
  ) {
    this.running = new Loads<string, Computed<V>>(NO_TARGET, store.settings.loadTimeout, report)
  }

  run(key: string, compute: Computation<V>, options: CheckedLoadOptions | undefined): Promise<Computed<V>> {
    withoutTags(options)
    this.running.runningLoadOf(key)
    return this.queues.run(
      key,
      () => {
        options?.signal?.throwIfAborted()
        const loader = (_key: string, context: LoadContext) =>
          this.runUnderLease(key, compute, options, context)
        return this.running.load(key, key, loader, TRY_GET_WITH, options) as Promise<Computed<V>>
      },
      options?.signal,
    )
  }

  private async runUnderLease(
    key: string,
    compute: Computation<V>,
    options: CheckedLoadOptions | undefined,
    context: LoadContext,
  ): Promise<Computed<V>> {
    const place = this.store.placeOf(key)
    for (;;) {
      context.signal.throwIfAborted()
      const lease = new Lease(place, COMPUTE_LEASE, this.store.seats)
      // Read with the lease: a value from a write that then overtook it would be built on and thrown away.
      const expected = place.shard.locked((table, now) => {
        lease.take(table, now)
        return lease.isOwn ? table.copyOf(place.hash, key, now) : undefined
      })
      const computed = await (lease.isOwn
        ? lease.hold(context.signal, () => this.attempt(lease, expected, compute, options, context))
        : lease.wait(context.signal))
      if (computed) return computed
    }
  }

  /** Gives `undefined` if the value changed meanwhile. */
  private async attempt(
    lease: Lease,
    expected: Packed | undefined,
    compute: Computation<V>,
    options: CheckedLoadOptions | undefined,
    context: LoadContext,
  ): Promise<Computed<V> | undefined> {
    const { store } = this
    const { key } = lease.place
    const old = unpackCopy(expected, store.codec)
    const op = await compute(old, context)
    context.signal.throwIfAborted()
    if (checkOp(op).op === 'nop') return { old, op }
    const next = op.op === 'put' ? pack(key, op.value, store.codec) : undefined
    const isDone = store.swap(lease.place, expected, next, options, (table) => lease.isDetached(table))
    return isDone ? { old, op } : undefined
  }
}
