/** One hit in this many is timed, so that the verdict speaks for the traffic and not for one call site's burst. */
const HITS_PER_SAMPLE = 61
const SAMPLES = 64
/** Well under the time that V8 takes to hash a string, which means a call into its runtime. */
const HASHING_MS = 20e-6
/** Noise makes up to a third of the lookups look slow, and fresh strings nearly all. */
const MOST_SLOW_SHARE = 2 / 3

const nothing = new Map<unknown, never>()

/**
 * Finds out whether callers pass the very strings that the cache holds, or equal ones made for each call.
 * JavaScript cannot ask that, but it can time it: V8 hashes a string for its first `Map` lookup only.
 * A wrong verdict costs some speed and changes no result.
 */
export class ReuseProbe {
  private hits = 0
  private fresh = 0

  /** Takes in a hit. The verdict is `undefined` until there are enough, and then the probe starts again. */
  areKeysReused(key: string, held: unknown): boolean | undefined {
    if (++this.hits % HITS_PER_SAMPLE !== 0) return undefined
    // If `key` is this very string, it now has its hash, and its first lookup is no slower than its second.
    timeLookup(held)
    if (timeLookup(key) > timeLookup(key) + HASHING_MS) this.fresh++
    if (this.hits < SAMPLES * HITS_PER_SAMPLE) return undefined
    const areReused = this.fresh < SAMPLES * MOST_SLOW_SHARE
    this.hits = 0
    this.fresh = 0
    return areReused
  }
}

function timeLookup(key: unknown): number {
  const start = performance.now()
  // The answer is used, or the lookup would be optimised away.
  return nothing.has(key) ? 0 : performance.now() - start
}
