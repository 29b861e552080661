import type { Slot } from '../common/slot.js'
import type { Steps } from '../common/steps.js'

/** A way to choose which entry leaves a full cache. The same object can be used by any number of caches. */
export interface EvictionPolicy {
  /** What `cache.policy().evictionPolicy` reports. */
  readonly name: string
  /** Makes the state for one cache. */
  create(entries: PolicyEntries): Policy
}

/**
 * The eviction state of one cache. It sees slots, hashes and weights, never keys or values, and never
 * an entry of weight 0. The cache makes room before it adds an entry, so a new entry is always readable.
 */
export interface Policy {
  /** The bytes that the policy holds outside its queues. The cache counts the queues itself. */
  readonly byteLength?: number
  /** Called when the limit on the total weight is set or changed. It may be `Infinity`. */
  setCapacity?(capacity: number): void
  /** Called before a new key is added, and before any `evict` calls that make room for it. */
  onMiss?(hash: number, weight: number): void
  /**
   * Called when an entry is added. It comes without an `onMiss` if the entry's weight was 0 until now, or if
   * `evict` chose the entry while the cache made room for its new value.
   */
  onInsert(slot: Slot): void
  /**
   * Called when an entry is read or overwritten. Leave it out for faster hits: the cache then counts the
   * reads, and the policy collects them with `takeReads` when it needs them.
   */
  onRead?(slot: Slot): void
  /** Called when an entry leaves for any reason other than `evict`. */
  onRemove(slot: Slot): void
  /**
   * Chooses an entry to evict, and forgets it. Called only while the policy holds an entry, and again
   * until there is room for `incomingWeight`, which is 0 when no new entry is waiting.
   */
  evict(incomingWeight: number): Slot
  /** How popular a key is, from 0 to 15, for a snapshot. */
  popularityOf?(hash: number): number
  /** Restores a key's popularity from a snapshot, before the key is added. */
  restorePopularity?(hash: number, popularity: number): void
  /** @internal What a miss on this entry costs, for a policy that ranks by it. */
  setCost?(slot: Slot, cost: number): void
  /** @internal */
  costOf?(slot: Slot): number | undefined
  /** @internal An entry of weight 0 is new, if `from` is 0, or has moved. Its cost counts once it gains weight. */
  copyCost?(from: Slot, to: Slot): void
  /**
   * Called before the first entry, and when the cache grows or shrinks. From then on, slots are below
   * `length`.
   */
  onResize?(length: number): void
  /** @internal Whether `byteLength` grows only when the slots pass a power of two. */
  readonly growsByDoubling?: boolean
  /** @internal `onResize` in parts, for a policy that stays usable between them. */
  resizeInSteps?(length: number): Steps
  /** Called when an entry has moved to a free slot. The queues are updated automatically. */
  onMove?(from: Slot, to: Slot): void
}

/** What a policy may know about the entries of its cache. */
export interface PolicyEntries {
  /** How many entries the cache holds. */
  readonly count: number
  /** The key's 32-bit hash, which stays the same after the entry has left. */
  hashOf(slot: Slot): number
  /** The entry's weight, which is 1 unless the cache has a weigher or `maxMemory`. */
  weightOf(slot: Slot): number
  /** The reads of an entry since the last call, up to 15. Always 0 for a policy that has `onRead`. */
  takeReads(slot: Slot): number
  /** Makes `count` queues, numbered from 0, that follow the entries' slots and weights. */
  createQueues(count: number): Queues
  /** @internal Reads the index where a removal of this hash will. */
  touchIndex?(hash: number): number
}

/** Numbered queues of entries; an entry is in at most one. A method returns 0 if there is no slot to return. */
export interface Queues {
  /** The entry that has been in the queue longest. */
  first(queue: number): Slot
  /** The entry that joined it last. */
  last(queue: number): Slot
  /** The entry behind `slot`, towards the last. */
  next(slot: Slot): Slot
  /** The entry ahead of `slot`, towards the first. */
  previous(slot: Slot): Slot
  /** The queue that holds `slot`. */
  queueOf(slot: Slot): number
  /** The total weight of a queue's entries. */
  weight(queue: number): number
  /** Adds an entry that is in no queue, as the last. */
  push(queue: number, slot: Slot): void
  /** Takes an entry from its queue and makes it the last of `queue`, which may be the same one. */
  moveTo(queue: number, slot: Slot): void
  /** Takes an entry out of its queue. */
  remove(slot: Slot): void
}

/** For each built-in policy, the argument that its function got and has no use for. */
const builtIns = new WeakMap<EvictionPolicy, unknown>()

/** @internal Makes one of the package's own policies, which the engine runs without a guard. */
export function builtIn(
  name: string,
  create: (entries: PolicyEntries) => Policy,
  stray?: unknown,
): EvictionPolicy {
  const policy = Object.freeze({ name, create })
  builtIns.set(policy, stray)
  return policy
}

/** @internal */
export function strayArgumentOf(policy: EvictionPolicy): unknown {
  return builtIns.get(policy)
}

/** @internal */
export function isBuiltIn(policy: EvictionPolicy): boolean {
  return builtIns.has(policy)
}
