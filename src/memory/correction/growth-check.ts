/** No major collection is in sight while a turnover of the cache adds less than this share of its bound. */
const QUIET_SHARE = 0.25
/** Even if one is, a cache that has no figure to test stays on trial no longer than this. */
const MOST_TURNOVERS_IN_TRIAL = 8
const NOISE_BYTES = 2 ** 18

/** The heap after a collection of its young part. */
export interface Scavenge {
  readonly oldBytes: number
  readonly youngBytes: number
  readonly externalBytes: number
}

/**
 * What can be learnt between major collections: a cache cannot have grown by more than the heap did, garbage
 * included. So while no major collection is in sight, a corrected cache dips, ever more rarely, and grows back.
 */
export class GrowthCheck {
  /** Where the heap stood when the cache last began to grow. */
  private low: { oldBytes: number; entries: number } | undefined = undefined
  private entries = 0
  private turnoverStart: { oldBytes: number; writes: number } | undefined = undefined
  private turnovers = 0
  private turnoversUntilDip = 1
  private isDipping = false

  /** For after a major collection, which has made the old part smaller. */
  restart(): void {
    this.low = this.turnoverStart = undefined
    this.turnovers = 0
    this.isDipping = false
  }

  /** Has the next dip come soon. */
  hurry(): void {
    this.turnoversUntilDip = 1
    this.turnovers = 0
  }

  /** The most that each of the entries added lately can take. */
  mostEntryBytes({ oldBytes, youngBytes }: Scavenge, entries: number): number {
    if (this.low === undefined || entries <= this.entries) this.low = { oldBytes, entries }
    this.entries = entries
    return (oldBytes + youngBytes - this.low.oldBytes + NOISE_BYTES) / (entries - this.low.entries)
  }

  nextStep(
    { oldBytes }: Scavenge,
    entries: number,
    writes: number,
    limit: number,
    { hiddenBytes, mostEntries }: { readonly hiddenBytes: number; readonly mostEntries: number },
  ): 'dip' | 'grow' | undefined {
    if (this.isDipping && entries <= mostEntries + 1) {
      this.isDipping = false
      return 'grow'
    }
    this.turnoverStart ??= { oldBytes, writes }
    const turnovers = (writes - this.turnoverStart.writes) / Math.max(entries, 1)
    if (turnovers < 1) return undefined
    const isQuiet = oldBytes - this.turnoverStart.oldBytes < QUIET_SHARE * limit * turnovers
    this.turnoverStart = { oldBytes, writes }
    this.turnovers += turnovers
    const isOverdue = hiddenBytes === 0 && this.turnovers > MOST_TURNOVERS_IN_TRIAL
    if (Number.isFinite(mostEntries)) return isQuiet || isOverdue ? 'grow' : undefined
    if (!isQuiet || hiddenBytes === 0 || this.turnovers < this.turnoversUntilDip) return undefined
    this.turnoversUntilDip *= 4
    this.isDipping = true
    return 'dip'
  }
}
