import type { WriteOptions } from '../engine/index.js'
import { allThenFirstFailure } from './all-then-first-failure.js'
import type { Removal } from './backlog.js'
import { type Envelopes, NO_TAGS } from './envelope.js'
import type { LocalTier } from './local-tier.js'
import type { TieredSettings } from './settings.js'
import type { Tier } from './tier.js'

/** Inserts and invalidations: this process's own, and those that stores report from other processes. */
export class Writer<V> {
  constructor(
    private readonly local: LocalTier<V>,
    private readonly tiers: readonly Tier[],
    private readonly envelopes: Envelopes<V>,
    private readonly settings: TieredSettings<V>,
  ) {}

  /** Throws, and changes nothing, for a value that the codec or the local cache refuses. */
  insert(key: string, value: V, options: WriteOptions | undefined): Promise<void> | undefined {
    const timeToLive = options?.timeToLive ?? this.settings.timeToLive
    const payload = this.tiers.length === 0 || value === undefined ? undefined : this.envelopes.encode(value)
    this.local.insert(key, value, timeToLive, options?.tags)
    if (payload === undefined) return undefined

    const tags = options?.tags ?? NO_TAGS
    const kept = { timeToLive: timeToLive + (this.settings.local.staleIfError ?? 0), tags }
    if (kept.timeToLive === 0)
      return this.inStores((tier, after) => tier.remove({ kind: 'key', name: key }, after))
    const bytes = this.envelopes.seal(payload, { timeToLive, tags, writeTime: this.settings.wallClock() })
    return this.inStores((tier, after) => tier.insert(key, bytes, kept, after))
  }

  async remove(removal: Removal): Promise<void> {
    // The stores come first, or a read from the eviction listener would bring the value back.
    const done = this.inStores((tier, after) => tier.remove(removal, after))
    try {
      this.local.remove(removal)
    } finally {
      await done
    }
  }

  /** Listens to the stores that report other processes' changes. */
  subscribe(): void {
    for (const [depth, tier] of this.tiers.entries()) {
      if (tier.store.subscribe === undefined) continue
      const nearer = this.tiers.slice(0, depth)
      const dropCopies = (removal: Removal): void => {
        for (const each of nearer) each.forget(removal)
        if (removal.kind === 'tag') for (const each of this.tiers) each.backlog.noteTag(removal.name)
        this.local.remove(removal)
      }
      tier.store.subscribe({
        onKey: (name) => dropCopies({ kind: 'key', name }),
        onTag: (name) => dropCopies({ kind: 'tag', name }),
        onAll() {
          // This is also how a store says that it is back.
          tier.retrySoon()
          dropCopies({ kind: 'all' })
        },
        onUndone(change) {
          tier.forget({ ...change })
          dropCopies({ ...change })
        },
        onError: (error) => tier.onFailure("report other processes' changes", error),
      })
      // What they kept from an earlier run has missed every message since.
      for (const each of nearer) each.forget({ kind: 'all' })
    }
  }

  /** Farthest first, so that nobody refills a near store from a far one that still has the old value. */
  private inStores(change: (tier: Tier, after: unknown) => Promise<void>): Promise<void> {
    const changes: Promise<void>[] = []
    for (const tier of this.tiers.toReversed()) changes.push(change(tier, changes.at(-1)))
    return allThenFirstFailure(changes)
  }
}
