import { Cache, coreOf } from '../cache/cache.js'
import { loadPolicy, OPTIMAL } from './catalogue.js'
import { optimalHits } from './optimal.js'
import type { Trace } from './trace.js'

export interface Run {
  readonly trace: Trace
  readonly policy: string
  readonly capacity: number
  /** For `optimal`. */
  readonly nextUses: Uint32Array | undefined
}

export interface Result {
  readonly policy: string
  readonly capacity: number
  /** From 0 to 1. */
  readonly hitRatio: number
  /** The share of the requested weight that hit, for a weighted trace. */
  readonly byteHitRatio?: number
  /** What the misses cost together, in milliseconds, for a trace with costs. */
  readonly loadTime?: number
}

/** Replays a trace through a real cache: get, and on a miss insert. It is also the worker pool's task. */
export async function replay({ trace, policy, capacity, nextUses }: Run): Promise<Result> {
  const { keys, weights, costs } = trace
  if (policy === OPTIMAL) {
    const hits = optimalHits(nextUses as Uint32Array, Math.min(capacity, trace.keyCount))
    return { policy, capacity, hitRatio: hits / keys.length }
  }
  const builder = Cache.builder<number, number>()
    .maxCapacity(capacity)
    .evictionPolicy(await loadPolicy(policy))
  const cache = (weights === undefined ? builder : builder.weigher((_key, weight) => weight)).build()
  let hitWeight = 0
  let missedWeight = 0
  let loadTime = 0
  for (let at = 0; at < keys.length; at++) {
    const weight = weights === undefined ? 1 : weights[at]
    if (cache.get(keys[at]) === undefined) {
      cache.insert(keys[at], weight, costs && { cost: costs[at] })
      loadTime += costs?.[at] ?? 0
      missedWeight += weight
    } else {
      hitWeight += weight
    }
  }
  const fault = coreOf(cache).engine.door.policyFault
  // The figures would be those of the cache's fallback.
  if (fault !== undefined) throw new Error(`${policy} failed: ${fault}`)
  return {
    policy,
    capacity,
    hitRatio: cache.stats().hitRatio,
    ...(weights && { byteHitRatio: hitWeight / (hitWeight + missedWeight || 1) }),
    ...(costs && { loadTime }),
  }
}
