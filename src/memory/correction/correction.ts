// Decides what each cache does about the figures of the heap model. Nothing here reads the heap or a clock.
import { type Belief, type CacheSample, HeapModel } from './heap-model.js'

const MIB = 2 ** 20
const NO_TRIAL = Number.POSITIVE_INFINITY

/** What a smaller cache holds is lost in the noise of the heap. */
export const SMALLEST_WATCHED_BOUND = 4 * MIB
/** Fewer hidden bytes than this, in all or as a share of an entry, are not acted on. */
const MATERIAL_BYTES = 4 * MIB
const MATERIAL_SHARE = 0.1
/** A figure is precise when its deviation is under this share of an entry. */
const PRECISE = 0.12
/** A figure that is not precise counts when it is this many deviations from the one before. */
const SIGNIFICANT = 2
/** What grows beside a cache is put down to it at first, so a figure is lowered by this share until trials prove it. */
const DISCOUNT = 0.08

/** In a trial, the cache keeps to this share of its entries until the next collection shows what that freed. */
const TRIAL_SHARE = 0.85
const MOST_SAMPLES_BETWEEN_TRIALS = 64
const MOST_TURNOVERS_IN_TRIAL = 8
/** When the rest of the program has moved by this share of the bound, it may really have been the cache. */
const SUSPICIOUS_SHARE = 0.25
/** No major collection is in sight while a turnover of the cache adds less than this share of its bound. */
const QUIET_SHARE = 0.25
const GROWTH_DOUBT = 0.8
const SCAVENGE_NOISE = 0.5 * MIB

export interface CacheReading extends CacheSample {
  readonly limit: number
  /** Since the last collection. */
  readonly writes: number
}

/** The heap after a collection of its young part. */
export interface Scavenge {
  readonly oldBytes: number
  readonly youngBytes: number
  readonly externalBytes: number
}

/** The decisions for all the caches of a process. */
export class Corrections {
  private readonly model: HeapModel<Correction>

  constructor(usedBytes: number) {
    this.model = new HeapModel(usedBytes)
  }

  onMajor(liveBytes: number, readings: ReadonlyMap<Correction, CacheReading>): void {
    let writes = 0
    for (const reading of readings.values()) writes += reading.writes
    this.model.observe(liveBytes, writes, readings)
    for (const [correction, reading] of readings) correction.judge(this.model, reading, liveBytes)
    // Two trials at once could not be told apart.
    const all = [...readings.keys()]
    if (all.some((correction) => correction.isInTrial)) return
    const waiting = all.filter((correction) => correction.wantsTrial)
    waiting.sort((a, b) => a.trials - b.trials)[0]?.startTrial(this.model)
  }

  onScavenge(correction: Correction, heap: Scavenge, entries: number, writes: number): void {
    correction.onScavenge(this.model, heap, entries, writes)
  }
}

/** The decisions for one cache. */
export class Correction {
  /** What the cache adds to the estimate of each entry. */
  hiddenBytes = 0
  /** The most entries that the cache keeps, whatever its bound. */
  mostEntries = NO_TRIAL
  /** Whether `hiddenBytes` has held while the cache stood still or shrank, and not only while it grew. */
  isConfirmed = false
  wantsTrial = false
  /** The trials since `hiddenBytes` last changed much. */
  trials = 0

  private last: CacheReading | undefined = undefined
  /** The last confirmed figure, which stands until the evidence is clearly against it. */
  private confirmedBytes = 0
  /** Whether a trial, or other shedding, has borne that figure out. */
  private isProven = false
  private wasQuestioned = false
  private fastestGrowth = 0
  private needsTrial = false
  /** The bytes an entry that the next trial puts in question. */
  private questionedBytes = 0
  private samplesUntilTrial = 0
  private restWhenSure: number | undefined = undefined
  /** Where the heap stood when the cache last began to grow, and when its present turnover began. */
  private low: { oldBytes: number; entries: number } | undefined = undefined
  private turnover: { oldBytes: number; writes: number } | undefined = undefined
  private entriesAtScavenge = 0
  private turnovers = 0
  private turnoversUntilDip = 1
  private isDipping = false

  get isInTrial(): boolean {
    return this.mostEntries !== NO_TRIAL
  }

  judge(model: HeapModel<Correction>, reading: CacheReading, liveBytes: number): void {
    const { entries, knownBytes, limit, writes } = reading
    const added = entries - (this.last?.entries ?? 0)
    this.last = reading
    this.low = this.turnover = undefined
    this.turnovers = 0
    this.wantsTrial = false
    this.samplesUntilTrial -= Math.sign(writes)
    if (this.isDipping) this.endTrial()
    if (this.isInTrial && entries <= this.mostEntries + 1) {
      this.endTrial()
      this.samplesUntilTrial = Math.min(2 ** this.trials++, MOST_SAMPLES_BETWEEN_TRIALS)
    }
    if (entries === 0) return

    this.allowForGrowth(model, entries)
    const belief = model.beliefOf(this)
    const entryBytes = knownBytes / entries
    const isPrecise = belief.deviation <= PRECISE * (entryBytes + Math.max(belief.bytes, 0))
    const before = this.hiddenBytes
    const chosen = this.choose(belief, isPrecise, added <= writes / 2)
    if (Math.abs(chosen - before) > SUSPICIOUS_SHARE * (entryBytes + before)) {
      this.trials = this.samplesUntilTrial = 0
      this.turnoversUntilDip = 1
      this.isProven = this.wasQuestioned = false
    }
    const hasShed = added < -entries / 2
    this.isProven ||= isPrecise && (hasShed || (this.wasQuestioned && !this.isInTrial))
    const discount = this.isProven ? 0 : DISCOUNT * (entryBytes + chosen)
    // The cache cannot hold more than the whole heap.
    this.apply(Math.min(chosen - discount, (liveBytes - knownBytes) / entries), entryBytes, entries)

    const isUntried = this.isConfirmed && !this.isProven && !this.wasQuestioned
    this.questionedBytes = isUntried ? this.hiddenBytes / 2 : 0
    this.watchRest(model.restBytes, reading, hasShed || !this.isConfirmed)
    const isOpen = belief.bytes > entryBytes / 2 || belief.deviation > reading.doubt / 2
    this.needsTrial = this.questionedBytes > 0 || (!isPrecise && (this.needsTrial || isOpen))

    // A cache that is far over its bound sheds anyway, which is as good as a trial.
    const mayBeFull = knownBytes + Math.max(belief.bytes, this.hiddenBytes) * entries > 0.9 * limit
    const isFarOver = (knownBytes + this.hiddenBytes * entries) * TRIAL_SHARE > limit
    this.wantsTrial = this.needsTrial && mayBeFull && !isFarOver && writes > 0 && this.samplesUntilTrial <= 0
  }

  startTrial(model: HeapModel<Correction>): void {
    const { entries } = this.last as CacheReading
    model.reopen(this, entries, this.questionedBytes)
    this.wasQuestioned ||= this.questionedBytes > 0
    this.restWhenSure = model.restBytes
    this.mostEntries = Math.floor(entries * TRIAL_SHARE)
  }

  /**
   * With no major collection, a wrong figure would stay for good. But a cache cannot have grown by more than
   * the heap did, garbage included. So while none is in sight, the cache dips now and then, and grows back.
   */
  onScavenge(model: HeapModel<Correction>, heap: Scavenge, entries: number, writes: number): void {
    const { last } = this
    if (last === undefined || last.entries === 0) return
    if (this.low === undefined || entries <= this.entriesAtScavenge)
      this.low = { oldBytes: heap.oldBytes, entries }
    else this.checkGrowth(model, heap, last, entries, entries - this.low.entries)
    this.entriesAtScavenge = entries
    if (this.isDipping && entries <= this.mostEntries + 1) this.endTrial()

    this.turnover ??= { oldBytes: heap.oldBytes, writes }
    const turnovers = (writes - this.turnover.writes) / Math.max(entries, 1)
    if (turnovers < 1) return
    const isQuiet = heap.oldBytes - this.turnover.oldBytes < QUIET_SHARE * last.limit * turnovers
    this.turnover = { oldBytes: heap.oldBytes, writes }
    this.turnovers += turnovers
    if (this.isInTrial) {
      if (isQuiet || this.turnovers > MOST_TURNOVERS_IN_TRIAL) this.endTrial()
    } else if (isQuiet && this.hiddenBytes > 0 && this.turnovers >= this.turnoversUntilDip) {
      this.turnoversUntilDip *= 4
      this.isDipping = true
      this.mostEntries = Math.floor(entries * TRIAL_SHARE)
    }
  }

  /** A program that is seen to grow by itself may have grown as fast while the cache filled. */
  private allowForGrowth(model: HeapModel<Correction>, entries: number): void {
    if (this.isProven || model.growth <= this.fastestGrowth) return
    model.reopen(this, entries, GROWTH_DOUBT * Math.sqrt(model.growth ** 2 - this.fastestGrowth ** 2))
    this.fastestGrowth = model.growth
    if (model.growth > this.confirmedBytes / 2) this.confirmedBytes = 0
  }

  private choose({ bytes, deviation }: Belief, isPrecise: boolean, wasFull: boolean): number {
    if (isPrecise && wasFull) {
      this.isConfirmed = true
      this.confirmedBytes = bytes
      return bytes
    }
    const isAgainst = (figure: number): boolean =>
      Math.abs(Math.max(bytes, 0) - figure) > SIGNIFICANT * deviation
    this.isConfirmed = !isAgainst(this.confirmedBytes)
    if (this.isConfirmed) return this.confirmedBytes
    this.confirmedBytes = 0
    return isAgainst(0) ? bytes : 0
  }

  private apply(bytes: number, entryBytes: number, entries: number): void {
    const isMaterial =
      bytes > MATERIAL_SHARE * (entryBytes + bytes) &&
      (this.hiddenBytes > 0 || bytes * entries > MATERIAL_BYTES)
    this.hiddenBytes = isMaterial ? bytes : 0
  }

  /** Values that come to hide more, or less, behind the same estimate look like a change in the rest. */
  private watchRest(restBytes: number, { doubt, entries, limit }: CacheReading, isOpen: boolean): void {
    if (this.restWhenSure === undefined || isOpen) this.restWhenSure = restBytes
    const rise = restBytes - this.restWhenSure
    const moved = Math.max(rise, Math.min(-rise, this.hiddenBytes * entries))
    if (doubt > 0 && moved > Math.max(SUSPICIOUS_SHARE * limit, MATERIAL_BYTES))
      this.questionedBytes = Math.max(this.questionedBytes, moved / entries)
  }

  private checkGrowth(
    model: HeapModel<Correction>,
    heap: Scavenge,
    last: CacheReading,
    entries: number,
    added: number,
  ): void {
    // Dead buffers are freed at times of their own, so their total says nothing of what was added.
    if (heap.externalBytes > last.knownBytes + (this.hiddenBytes * last.entries) / 2) return
    const grownBytes = heap.oldBytes + heap.youngBytes - (this.low?.oldBytes ?? 0) + SCAVENGE_NOISE
    const entryBytes = last.knownBytes / last.entries
    const most = Math.max(grownBytes / added - last.payloadBytes / last.entries, 0)
    if (entryBytes + most > (1 - PRECISE) * (entryBytes + this.hiddenBytes)) return
    this.apply(most, entryBytes, entries)
    this.isConfirmed = false
    this.confirmedBytes = 0
    this.turnoversUntilDip = 1
    model.overrule(this, last.entries, most)
  }

  private endTrial(): void {
    this.mostEntries = NO_TRIAL
    this.isDipping = false
  }
}
