// Decides what a cache does about the figures of the heap model. Nothing here reads the heap or a clock.

import { GrowthCheck, type Scavenge } from './growth-check.js'
import type { Belief, CacheSample, HeapModel } from './heap-model.js'

const MIB = 2 ** 20
const NO_TRIAL = Number.POSITIVE_INFINITY

/** What a smaller cache holds is lost in the noise of the heap. */
export const SMALLEST_WATCHED_BOUND = 4 * MIB
/** Fewer hidden bytes than this, in all or as a share of an entry's estimate, are not acted on. */
const MATERIAL_BYTES = 4 * MIB
const MATERIAL_SHARE = 0.15
/** A figure is precise when its deviation is under this share of an entry. */
const PRECISE = 0.15
/** A figure that is not precise counts when it is this many deviations from the one before. */
const SIGNIFICANT = 2
/** A figure has changed much, or the rest of the program has, past this share of an entry or of the bound. */
const MUCH = 0.25
/** A program that is seen to grow by itself may have grown about this much faster while the cache filled. */
const GROWTH_DOUBT = 2.5
/** That excuses no more than this many times the estimate, as a mistake here fills the heap. */
const MOST_EXCUSED = 4
/** When a guess is dropped, the entries may multiply by this before the next collection, in case it was right. */
const MOST_REGROWTH = 5
/** The same for a confirmed figure, as noise can fail a trial. Such regrowth shows far more than the trial did. */
const MOST_REGROWTH_IF_CONFIRMED = 2
/** What a program gains while a cache fills is put down to the cache, so an unproven figure is lowered. */
const ESTIMATE_DISCOUNT = 0.12
const HIDDEN_DISCOUNT = 0.07

/** In a trial, the cache keeps to this share of its entries until the next collection shows what that freed. */
const TRIAL_SHARE = 0.89
/** It keeps to this share while it acts on a guess that may be all wrong. */
const DEEP_TRIAL_SHARE = 1 / 3
/** A trial has failed when it finds an entry smaller than was thought by this share. */
const FAILED_TRIAL = 1 / 4
const NEARLY_FULL = 0.96
/** What a trial frees of fewer bytes than this is lost in the noise. */
const SMALLEST_TRIED = 8 * MIB
const MOST_SAMPLES_BETWEEN_TRIALS = 64

export interface CacheReading extends CacheSample {
  readonly limit: number
  /** Since the last collection. */
  readonly writes: number
}

/** What one major collection says about one cache. */
interface Evidence extends Belief {
  /** The estimate of an entry, with its share of the structures. */
  readonly entryBytes: number
  readonly isPrecise: boolean
  /** Caches that filled together clearly hide memory, and this is one of the suspects. */
  readonly isSuspect: boolean
  /** The rest of the program has hardly moved since the collection before. */
  readonly isCalm: boolean
  readonly hasStoodStill: boolean
  readonly hasShed: boolean
  /** It has doubled while most writes replaced an entry, which growth with each write would not mimic. */
  readonly hasRegrown: boolean
}

type Model = HeapModel<Correction>

/**
 * The decisions for one cache. A figure is first a guess, from the heap's growth while the cache filled. It is
 * confirmed when the heap stands still along with the cache, and proven when the heap falls as the cache sheds.
 */
export class Correction {
  /** What the cache adds to the estimate of each entry. */
  hiddenBytes = 0
  /** The most entries that the cache keeps, whatever its bound. */
  mostEntries = NO_TRIAL
  wantsTrial = false
  /** The trials since the figure last changed much. */
  trials = 0

  private last: CacheReading | undefined = undefined
  private figure = 0
  private standing: 'guessed' | 'confirmed' | 'questioned' | 'proven' = 'guessed'
  /** The bytes an entry that the next trial puts in question. */
  private questionedBytes = 0
  private samplesUntilTrial = 0
  private restWhenSure: number | undefined = undefined
  /** The program's own growth could explain a figure up to this, so only a trial can show one. */
  private growthBytes = 0
  private hadStoodStill = false
  private readonly growthCheck = new GrowthCheck()

  get isInTrial(): boolean {
    return this.mostEntries !== NO_TRIAL
  }

  get isConfirmed(): boolean {
    return this.standing !== 'guessed'
  }

  judge(model: Model, reading: CacheReading, liveBytes: number): void {
    const { entries, knownBytes, limit, writes } = reading
    const added = entries - (this.last?.entries ?? 0)
    this.last = reading
    this.wantsTrial = false
    this.samplesUntilTrial -= Math.sign(writes)
    this.growthCheck.restart()
    const hasEndedTrial = this.isInTrial && entries <= this.mostEntries + 1
    if (hasEndedTrial) {
      this.mostEntries = NO_TRIAL
      this.samplesUntilTrial = Math.min(2 ** this.trials++, MOST_SAMPLES_BETWEEN_TRIALS)
    }
    if (entries === 0) return

    const belief = model.beliefOf(this)
    const entryBytes = knownBytes / entries
    const evidence: Evidence = {
      ...belief,
      entryBytes,
      isPrecise: belief.deviation <= PRECISE * (entryBytes + Math.max(belief.bytes, 0)),
      isSuspect: !isClear(belief) && belief.bytes > entryBytes && isClear(model.total),
      isCalm: model.unrest < Math.max((MUCH * limit) / 2, MATERIAL_BYTES),
      hasStoodStill: writes > 0 && added <= writes / 4,
      hasShed: added < -entries / 2,
      hasRegrown: added > entries / 2 && added <= writes / 4,
    }
    const fallsSlowly = this.isConfirmed && !evidence.isPrecise && !model.hasOtherValues(this)
    const least = fallsSlowly ? (entryBytes + this.figure) / MOST_REGROWTH_IF_CONFIRMED - entryBytes : 0
    this.chooseFigure(model, evidence, reading)
    this.hadStoodStill = evidence.hasStoodStill
    // The cache cannot hold more than the whole heap.
    this.figure = Math.min(Math.max(this.figure, least), (liveBytes - knownBytes) / entries)
    this.apply(entryBytes, entries, added > writes / 2)
    this.question(model.restBytes, reading)
    // Trials in a row would shrink the cache further each time, and growing back shows as much.
    this.wantsTrial =
      !hasEndedTrial && this.needsTrial(evidence, reading) && this.isReadyForTrial(evidence, reading)
  }

  startTrial(model: Model): void {
    const { entries, knownBytes, limit } = this.last as CacheReading
    const isDeep = this.hiddenBytes > 0 && !this.isConfirmed && !isClear(model.beliefOf(this))
    const fitting = limit / (knownBytes / entries + this.hiddenBytes)
    model.reopen(this, entries, Math.max(this.questionedBytes, this.growthBytes))
    this.growthBytes = 0
    if (this.isConfirmed) this.standing = 'questioned'
    this.restWhenSure = model.restBytes
    this.mostEntries = Math.floor(isDeep ? fitting * DEEP_TRIAL_SHARE : entries * TRIAL_SHARE)
  }

  /** With no major collection in sight, no trial would end and a wrong figure would stay for good. */
  onScavenge(model: Model, heap: Scavenge, entries: number, writes: number): void {
    const { growthCheck, last } = this
    if (last === undefined || last.entries === 0) return
    const entryBytes = last.knownBytes / last.entries
    const most = Math.max(growthCheck.mostEntryBytes(heap, entries) - last.payloadBytes / last.entries, 0)
    // Dead buffers are freed at times of their own, so the check cannot see what may be in buffers.
    const mayBeBuffers = heap.externalBytes > last.knownBytes + (this.hiddenBytes * last.entries) / 2
    if (!mayBeBuffers && entryBytes + most < (1 - PRECISE) * (entryBytes + this.hiddenBytes)) {
      // What the guess rested on was wrong, so a small ceiling is no reason to keep a part of it.
      this.guess(most < entryBytes ? 0 : most, entryBytes)
      this.apply(entryBytes, entries, false)
      model.reopen(this, last.entries, model.beliefOf(this).bytes - most)
      model.overrule(this, last.entries, most)
    }
    const step = growthCheck.nextStep(heap, entries, writes, last.limit, this)
    if (step === 'grow') this.mostEntries = NO_TRIAL
    else if (step === 'dip') this.mostEntries = Math.floor(entries * TRIAL_SHARE)
  }

  private chooseFigure(model: Model, evidence: Evidence, { entries, writes }: CacheReading): void {
    const { bytes, entryBytes, hasRegrown, hasShed, hasStoodStill, isCalm, isPrecise } = evidence
    const isTelling = isCalm || model.hasOtherValues(this)
    // Only growth that went on while the cache filled can explain a guess, and it cannot exceed the guess.
    const isNewGrowth = this.hadStoodStill || model.unrest / writes > (1 + MUCH) * this.figure
    if (!isTelling && (this.isConfirmed || (this.hiddenBytes > 0 && hasStoodStill && isNewGrowth))) {
      model.overrule(this, entries, this.figure)
      return
    }
    if (!isTelling && writes > entries / 2) {
      const growth = Math.min(model.unrest / writes, 2 * model.growth)
      this.growthBytes = Math.max(
        this.growthBytes,
        Math.min(GROWTH_DOUBT * growth, MOST_EXCUSED * entryBytes),
      )
    }
    if ((hasShed && isPrecise) || (hasRegrown && isClear(evidence))) this.growthBytes = 0
    const hasHeld = !this.isConfirmed && this.hiddenBytes > 0 && !this.differsMuch(bytes, entryBytes)
    if (Math.max(bytes, 0) < this.growthBytes) this.guess(this.leastAfterRegrowth(evidence), entryBytes)
    else if (isCalm && hasStoodStill && (isPrecise || hasHeld)) this.confirm(evidence)
    else this.weigh(evidence, isTelling || hasRegrown || !hasStoodStill)
  }

  private confirm({ bytes, entryBytes, hasShed }: Evidence): void {
    const before = this.standing
    const hasChanged = this.differsMuch(bytes, entryBytes)
    this.guess(bytes, entryBytes)
    this.growthBytes = 0
    const isProven = hasShed || before === 'questioned' || (before === 'proven' && !hasChanged)
    this.standing = isProven ? 'proven' : 'confirmed'
  }

  /** A confirmed figure stands until the evidence is clearly against it. One in doubt is let go by degrees. */
  private weigh(evidence: Evidence, mayRise: boolean): void {
    const { bytes, deviation, entryBytes, isCalm, isSuspect } = evidence
    const isAgainst = Math.abs(Math.max(bytes, 0) - this.figure) > SIGNIFICANT * deviation
    const isQuestioned = this.standing === 'questioned'
    // The cache then grows back, which shows far more than a second trial would.
    const hasFailedTrial =
      isQuestioned && this.figure - bytes > Math.max(deviation, FAILED_TRIAL * (entryBytes + this.figure))
    if (this.isConfirmed && !isAgainst && !hasFailedTrial) {
      if (isQuestioned && isClear(evidence)) this.figure = Math.max(bytes, this.figure)
    } else if (isClear(evidence) || isSuspect) {
      this.guess(mayRise ? bytes : Math.min(bytes, this.figure), entryBytes)
    } else {
      // In a restless program, the cache could grow many times over before anything showed the mistake.
      const figure = Math.max(isCalm ? bytes - deviation : bytes, this.leastAfterRegrowth(evidence))
      this.guess(Math.min(figure, this.figure), entryBytes)
    }
  }

  private leastAfterRegrowth({ bytes, deviation, entryBytes }: Evidence): number {
    return Math.min((entryBytes + this.figure) / MOST_REGROWTH - entryBytes, bytes + deviation)
  }

  private needsTrial(
    { bytes, deviation, entryBytes, isPrecise }: Evidence,
    { doubt }: CacheReading,
  ): boolean {
    if (this.questionedBytes > 0) return true
    if (this.isConfirmed) return this.standing === 'questioned' && !isPrecise
    // Either it may well hide something, or it filled with no collection to see it.
    return bytes > MUCH * entryBytes || deviation > Math.max(doubt / 2, MATERIAL_SHARE * entryBytes)
  }

  private isReadyForTrial(evidence: Evidence, { entries, knownBytes, limit, writes }: CacheReading): boolean {
    if (!evidence.isCalm || writes === 0 || this.samplesUntilTrial > 0) return false
    if (evidence.isSuspect && this.hiddenBytes > 0) return true
    if (this.hiddenBytes === 0)
      return (
        knownBytes + Math.max(evidence.bytes, 0) * entries > Math.max(NEARLY_FULL * limit, SMALLEST_TRIED)
      )
    // A corrected cache first has to reach its new size. If it is far over, it sheds anyway, which is as good.
    const share = (knownBytes + this.hiddenBytes * entries) / limit
    return evidence.hasStoodStill && share > NEARLY_FULL && share * TRIAL_SHARE <= 1
  }

  private guess(bytes: number, entryBytes: number): void {
    if (this.differsMuch(bytes, entryBytes)) {
      this.trials = this.samplesUntilTrial = 0
      this.growthCheck.hurry()
    }
    this.figure = Math.max(bytes, 0)
    this.standing = 'guessed'
  }

  private differsMuch(bytes: number, entryBytes: number): boolean {
    return Math.abs(bytes - this.figure) > MUCH * (entryBytes + this.figure)
  }

  private apply(entryBytes: number, entries: number, isFilling: boolean): void {
    const { figure, standing } = this
    const isMaterial =
      figure > MATERIAL_SHARE * entryBytes && (this.hiddenBytes > 0 || figure * entries > MATERIAL_BYTES)
    // The model understates a figure while the cache fills, and no trial can prove a small figure.
    const isDiscounted = (standing !== 'proven' && !isFilling) || figure < entryBytes / 3
    const discount = isDiscounted ? ESTIMATE_DISCOUNT * entryBytes + HIDDEN_DISCOUNT * figure : 0
    this.hiddenBytes = isMaterial ? figure - discount : 0
  }

  /** Values that come to hide more, or less, behind the same estimate look like a change in the rest. */
  private question(restBytes: number, { doubt, entries, knownBytes, limit }: CacheReading): void {
    if (this.restWhenSure === undefined || !this.isConfirmed) this.restWhenSure = restBytes
    const rise = restBytes - this.restWhenSure
    const moved = Math.max(rise, Math.min(-rise, this.hiddenBytes * entries))
    const isUntried = this.standing === 'confirmed' && this.figure * entries > knownBytes / 3
    const hasMoved = doubt > 0 && moved > Math.max(MUCH * limit, MATERIAL_BYTES)
    this.questionedBytes = Math.max(isUntried ? this.figure / 2 : 0, hasMoved ? moved / entries : 0)
  }
}

function isClear({ bytes, deviation }: Belief): boolean {
  return bytes > SIGNIFICANT * deviation
}
