import { wrongType } from '../common/errors.js'
import { ignoreRejection } from '../common/values.js'
import { checkInsertOptions } from '../loading/options.js'
import { allThenFirstFailure } from './all-then-first-failure.js'
import type { Removal } from './backlog.js'
import { type Envelopes, NO_TAGS } from './envelope.js'
import { lifetimeIn, millisecondsFor, type TieredInsertOptions, withoutRule } from './lifetime.js'
import type { LocalTier } from './local-tier.js'
import type { TieredSettings, TierReporter } from './settings.js'
import type { Tier } from './tier.js'

/** Inserts and invalidations: this process's own, and those that stores report from other processes. */
export class Writer<V> {
  constructor(
    private readonly local: LocalTier<V>,
    private readonly tiers: readonly Tier[],
    private readonly envelopes: Envelopes<V>,
    private readonly settings: TieredSettings<V>,
    private readonly report: TierReporter,
  ) {}

  /** Throws, and changes nothing, for a value that the codec or the local cache refuses. */
  insert(key: string, value: V, options: TieredInsertOptions<V> | undefined): Promise<void> | undefined {
    const checked = checkInsertOptions(withoutRule(options))
    if (value === undefined)
      throw wrongType('value', value, 'anything but undefined, which stands for a miss')
    const timeToLive = millisecondsFor(lifetimeIn(options, this.settings.timeToLive), value, key)
    const tags = checked?.tags ?? NO_TAGS
    const payload = this.tiers.length === 0 ? undefined : this.envelopes.encode(value, tags)
    const writeTime = payload === undefined ? 0 : this.settings.wallClock()
    this.local.insert(key, value, timeToLive, { tags, cost: checked?.cost })
    if (payload === undefined) return undefined

    const kept = { timeToLive: timeToLive + (this.settings.local.staleIfError ?? 0), tags }
    if (kept.timeToLive === 0)
      return this.inStores((tier, after) => tier.remove({ kind: 'key', name: key }, after))
    const bytes = this.envelopes.seal(payload, { timeToLive, tags, writeTime })
    // A store that refuses the write never looks at it.
    ignoreRejection(bytes)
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

  removeEach(kind: 'key' | 'tag', names: readonly string[]): Promise<void> {
    return allThenFirstFailure(names.map((name) => this.remove({ kind, name })))
  }

  /** Listens to the stores that report other processes' changes. */
  subscribe(): void {
    for (const [depth, tier] of this.tiers.entries()) {
      if (tier.store.subscribe === undefined) continue
      const nearer = this.tiers.slice(0, depth)
      const dropCopies = (removal: Removal): void => {
        for (const each of nearer) each.forget(removal)
        if (removal.kind === 'tag') for (const each of this.tiers) each.backlog.noteTag(removal.name)
        try {
          this.local.remove(removal)
        } catch (error) {
          // The caller is a socket's listener, where this would end the process.
          this.report(error, 'maintenance', undefined)
        }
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
        onError: (error) => tier.onDeaf(error),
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
