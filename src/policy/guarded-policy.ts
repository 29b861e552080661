import { describe, wrongNumber, wrongType } from '../common/errors.js'
import { warn } from '../common/runtime.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import { ignoreRejection } from '../common/values.js'
import type { EvictionPolicy, Policy, PolicyEntries, Queues } from './policy.js'

const BY_AGE = 0
const REQUIRED_METHODS = ['onInsert', 'onRemove', 'evict'] as const

interface Host extends PolicyEntries {
  dropQueues(queues: Queues): void
}

/**
 * Runs a user's policy, which is called in the middle of a write and could leave it half done. The guard
 * keeps its own queue of the entries. At the policy's first fault it warns, and evicts from that queue.
 */
export class GuardedPolicy implements Policy {
  readonly onRead?: (slot: Slot) => void
  /** What the policy did wrong, once it has. */
  fault: string | undefined = undefined
  private readonly name: string
  private readonly held: Queues
  private readonly lent: Queues[] = []
  /** Absent after a fault. */
  private policy: Policy | undefined

  constructor(
    definition: EvictionPolicy,
    private readonly host: Host,
  ) {
    this.name = definition.name
    this.held = host.createQueues(1)
    const policy = definition.create({
      get count() {
        return host.count
      },
      hashOf: (slot) => host.hashOf(slot),
      weightOf: (slot) => host.weightOf(slot),
      takeReads: (slot) => host.takeReads(slot),
      createQueues: (count) => this.lendQueues(count),
    })
    for (const method of REQUIRED_METHODS) {
      if (typeof policy?.[method] !== 'function') {
        throw wrongType(`${method} of policy ${describe(this.name)}`, policy?.[method], 'a function')
      }
    }
    this.policy = policy
    if (policy.onRead !== undefined) this.onRead = (slot) => this.attempt((own) => own.onRead?.(slot))
  }

  get byteLength(): number {
    const bytes = this.attempt(({ byteLength = 0 }) => {
      if (Number.isFinite(byteLength) && byteLength >= 0) return byteLength
      throw wrongNumber('byteLength', byteLength, 'a number of bytes, 0 or more')
    })
    return bytes ?? 0
  }

  setCapacity(capacity: number): void {
    this.attempt((policy) => policy.setCapacity?.(capacity))
  }

  onMiss(hash: number, weight: number): void {
    this.attempt((policy) => policy.onMiss?.(hash, weight))
  }

  onInsert(slot: Slot): void {
    this.held.push(BY_AGE, slot)
    this.attempt((policy) => policy.onInsert(slot))
  }

  onRemove(slot: Slot): void {
    this.attempt((policy) => {
      ignoreRejection(policy.onRemove(slot))
      this.checkForgotten('onRemove', slot)
    })
    this.held.remove(slot)
  }

  evict(incomingWeight: number): Slot {
    const chosen = this.attempt((policy) => {
      const slot = policy.evict(incomingWeight)
      ignoreRejection(slot)
      this.checkHeld("evict's result", slot)
      this.checkForgotten('evict', slot)
      return slot
    })
    const victim = chosen ?? this.held.first(BY_AGE)
    this.held.remove(victim)
    return victim
  }

  popularityOf(hash: number): number {
    return this.attempt((policy) => Math.min(Math.max((policy.popularityOf?.(hash) ?? 0) | 0, 0), 15)) ?? 0
  }

  restorePopularity(hash: number, popularity: number): void {
    this.attempt((policy) => policy.restorePopularity?.(hash, popularity))
  }

  onResize(length: number): void {
    this.attempt((policy) => policy.onResize?.(length))
  }

  onMove(from: Slot, to: Slot): void {
    this.attempt((policy) => policy.onMove?.(from, to))
  }

  private attempt<Result>(call: (policy: Policy) => Result): Result | undefined {
    if (this.policy === undefined) return undefined
    try {
      const result = call(this.policy)
      ignoreRejection(result)
      return result
    } catch (error) {
      this.retire(error)
      return undefined
    }
  }

  private retire(error: unknown): void {
    this.policy = undefined
    // The engine may be walking its columns now, so the queues go once the present operation is over.
    queueMicrotask(() => {
      for (const queues of this.lent.splice(0)) this.host.dropQueues(queues)
    })
    this.fault = error instanceof Error ? error.message : describe(error)
    const message = `Policy ${describe(this.name)} failed, so its cache now evicts the oldest entry: ${this.fault}`
    warn(message, { code: 'CEZVE_POLICY', cause: error })
  }

  private checkHeld(subject: string, slot: Slot): void {
    if (Number.isInteger(slot) && slot > 0 && slot < 2 ** 30 && isQueued(this.held, slot)) return
    throw wrongNumber(subject, slot, 'the slot of an entry that the policy holds')
  }

  private checkForgotten(method: string, slot: Slot): void {
    if (this.lent.some((queues) => isQueued(queues, slot))) {
      throw new Error(`${method} must remove slot ${slot} from its queue`)
    }
  }

  /** Queues that refuse any call which would break their links. */
  private lendQueues(count: number): Queues {
    const queues = this.host.createQueues(count)
    this.lent.push(queues)
    const known = (queue: number): number => {
      if (Number.isInteger(queue) && queue >= 0 && queue < count) return queue
      throw wrongNumber('a queue', queue, `a whole number from 0 to ${count - 1}`)
    }
    const checked = (method: string, slot: Slot, mustBeQueued: boolean): Slot => {
      this.checkHeld(`${method}'s slot`, slot)
      if (isQueued(queues, slot) === mustBeQueued) return slot
      throw wrongNumber(`${method}'s slot`, slot, mustBeQueued ? 'in a queue' : 'in no queue')
    }
    return {
      first: (queue) => queues.first(known(queue)),
      last: (queue) => queues.last(known(queue)),
      next: (slot) => queues.next(checked('next', slot, true)),
      previous: (slot) => queues.previous(checked('previous', slot, true)),
      queueOf: (slot) => queues.queueOf(checked('queueOf', slot, true)),
      weight: (queue) => queues.weight(known(queue)),
      push: (queue, slot) => queues.push(known(queue), checked('push', slot, false)),
      moveTo: (queue, slot) => queues.moveTo(known(queue), checked('moveTo', slot, true)),
      remove: (slot) => queues.remove(checked('remove', slot, true)),
    }
  }
}

function isQueued(queues: Queues, slot: Slot): boolean {
  return queues.previous(slot) !== NO_SLOT || queues.first(queues.queueOf(slot)) === slot
}
