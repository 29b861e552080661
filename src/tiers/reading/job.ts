import { watchAbort } from '../../common/waiting/abort-watch.js'
import type { WriteOptions } from '../../engine/index.js'
import type { LoadContext } from '../../loading/attempt.js'
import type { Load } from '../../loading/load.js'
import type { Loads } from '../../loading/loads.js'
import { NO_TAGS, type Stamped } from '../envelope.js'
import type { Fallback, Fallbacks } from '../local-tier.js'
import type { StoreLease } from '../store.js'
import type { Tier } from '../tier.js'

interface HeldLease {
  readonly tier: Tier
  readonly lease: StoreLease
  /** The tags whose invalidation makes it void. */
  readonly tags: readonly string[]
}

/** One key on its way through the stores to the loader. */
export class Job<V> {
  value: V | undefined = undefined
  sawUnreadable = false
  /** How long the loader took, if the local cache wants to know. */
  loadTime: number | undefined = undefined
  /** The youngest of the stores' entries that are too old to serve. */
  old: Stamped<V> | undefined = undefined
  /** Whether the value is the loader's, and the local cache, whose listener would hear of it, has not had it yet. */
  isUnkept = false
  readonly leases: HeldLease[] = []
  /** Absent if the load was detached before this attempt began. */
  readonly load: Load<string, V> | undefined
  private releaseFallback: (() => void) | undefined = undefined

  constructor(
    readonly key: string,
    private readonly loads: Loads<string, V>,
    context: LoadContext,
    readonly options: WriteOptions | undefined,
  ) {
    const owner = loads.flights.ownerOf(key)
    this.load = owner?.attempt?.context === context ? owner : undefined
  }

  /** Whether no write, invalidation, abort or timeout has reached the key since the load began. */
  get isCurrent(): boolean {
    return this.load !== undefined && this.loads.flights.ownerOf(this.key) === this.load
  }

  /** Those of all the calls that share the load. */
  get tags(): readonly string[] {
    return this.load?.tags ?? this.options?.tags ?? NO_TAGS
  }

  /** The value that the load replaces, unless a write or an invalidation may have reached it. */
  get previous(): V | undefined {
    if (this.load === undefined || !this.loads.flights.isUntouched(this.load)) return undefined
    return this.old === undefined ? this.load.previous : this.old.value
  }

  /** Offers an old value in case the load fails, until the job ends or `signal` aborts. */
  holdFallback(fallbacks: Fallbacks<V>, fallback: Fallback<V>, signal: AbortSignal): void {
    this.dropFallback()
    fallbacks.add(fallback)
    const stopWatching = watchAbort(signal, () => this.dropFallbackSoon())
    this.releaseFallback = () => {
      stopWatching()
      fallbacks.release(fallback)
    }
  }

  dropFallback(): void {
    this.releaseFallback?.()
    this.releaseFallback = undefined
  }

  /** The loads ask for a fallback a few promise callbacks after a failure, or just before the signal aborts. */
  dropFallbackSoon(): void {
    if (this.releaseFallback !== undefined) setImmediate(() => this.dropFallback())
  }

  /** Gives up the leases that were not used. Nobody waits for that. */
  releaseLeases(): void {
    if (this.leases.length === 0) return
    for (const { tier, lease } of this.leases.splice(0))
      tier.attempt('release a lease', this.key, () => lease.release())
  }
}
