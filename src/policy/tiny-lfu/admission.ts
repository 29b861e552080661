/*
 * W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy",
 * https://arxiv.org/abs/1512.00727). A new entry waits in the window. When it leaves the window of a full
 * cache, it is a candidate for the main space, and gets in only if the sketch says that it is more popular
 * than the victim it would displace. In the main space an entry is on probation until it is read, and
 * protected after that.
 *
 * Two things differ from the paper. A hit only counts a read in its slot; when eviction reaches an
 * entry with such reads, they go to the sketch and the entry gets a second chance, as in CLOCK. And the
 * window's size follows the traffic: see window-sizer.ts.
 *
 * These rules own no storage, so `Cache` and `SharedCache` both run them.
 */
import { NO_SLOT, type Slot } from '../../common/slot.js'
import type { PolicyEntries, Queues } from '../policy.js'
import type { Popularity } from './popularity.js'
import type { Tallies } from './tallies.js'
import type { WindowSizer } from './window-sizer.js'

export const WINDOW = 0
export const PROBATION = 1
export const PROTECTED = 2

/** Of the main space. */
const PROTECTED_SHARE = 0.8
/** Bounds the work of one eviction when nearly every entry has been read. */
export const MOST_SECOND_CHANCES = 128
// Collisions can inflate a victim's count so that nobody gets past it, so a few warm losers get in anyway.
const WARM_FREQUENCY = 6
const WARM_LOSERS_PER_ADMISSION = 128
/** A victim goes to the back of probation after 16 wins at a frequency of 8, and sooner at a higher one. */
const MOST_WINNINGS = 16 * 8

export type AdmissionEntries = Pick<PolicyEntries, 'count' | 'hashOf' | 'weightOf' | 'takeReads'>

export class Admission {
  /** What the entries may weigh together. */
  protected capacity = Number.POSITIVE_INFINITY

  constructor(
    private readonly entries: AdmissionEntries,
    protected readonly queues: Pick<Queues, 'first' | 'next' | 'weight' | 'push' | 'moveTo' | 'remove'>,
    protected readonly popularity: Popularity,
    protected readonly window: WindowSizer,
    private readonly tallies: Tallies,
  ) {}

  onMiss(hash: number, weight: number): void {
    const count = this.entries.count
    this.popularity.expectAtLeast(count)
    this.popularity.increment(hash)
    this.window.onMiss(hash, weight, count)
  }

  onInsert(slot: Slot): void {
    const { queues, tallies } = this
    queues.push(WINDOW, slot)
    // The cache had room for this entry, so whatever overflows the window enters the main space unopposed.
    while (queues.weight(WINDOW) > tallies.windowSize) {
      const oldest = queues.first(WINDOW)
      if (oldest === slot) break
      queues.moveTo(PROBATION, oldest)
    }
  }

  /** Moves an entry's pending reads to the sketch, and tells whether it had any. */
  collectReads(slot: Slot): boolean {
    const reads = this.entries.takeReads(slot)
    if (reads > 0) this.popularity.add(this.entries.hashOf(slot), reads)
    return reads > 0
  }

  /** The entry that should leave to make room. It is still in its queue. */
  protected choose(incomingWeight: number): Slot {
    const { entries, queues } = this
    this.popularity.expect(entries.count)
    for (;;) {
      const candidate = this.findCandidate(incomingWeight)
      const victim = this.findVictim()
      if (victim === NO_SLOT) return this.reject(queues.first(WINDOW))
      if (candidate === NO_SLOT) return this.displace(victim)

      const weight = entries.weightOf(candidate)
      const mainCapacity = this.capacity - Math.max(this.tallies.windowSize, incomingWeight)
      const lacking = Math.min(
        queues.weight(PROBATION) + queues.weight(PROTECTED) + weight - mainCapacity,
        weight,
      )
      if (lacking > 0 && !this.admits(candidate, victim, lacking)) return this.reject(candidate)
      queues.moveTo(PROBATION, candidate)
      if (lacking > 0) return this.displace(victim)
    }
  }

  /** The entry that has to leave the window for the incoming one, if any. */
  private findCandidate(incomingWeight: number): Slot {
    const queues = this.queues
    if (queues.weight(WINDOW) + incomingWeight <= this.tallies.windowSize) return NO_SLOT
    for (let chances = MOST_SECOND_CHANCES; ; chances--) {
      const oldest = queues.first(WINDOW)
      if (oldest === NO_SLOT || chances === 0 || this.entries.takeReads(oldest) === 0) return oldest
      // Reads in the window often come in one burst, which says little about the future: they count once.
      this.popularity.increment(this.entries.hashOf(oldest))
      queues.moveTo(WINDOW, oldest)
    }
  }

  /** The entry that the main space would miss least, if it has any. */
  private findVictim(): Slot {
    const queues = this.queues
    const protectedCapacity = (this.capacity - this.tallies.windowSize) * PROTECTED_SHARE
    for (let chances = MOST_SECOND_CHANCES; ; chances--) {
      const onProbation = queues.first(PROBATION)
      const mustDemote = onProbation === NO_SLOT || queues.weight(PROTECTED) > protectedCapacity
      const demoted = mustDemote && chances > 0 ? queues.first(PROTECTED) : NO_SLOT
      if (demoted !== NO_SLOT) {
        queues.moveTo(this.collectReads(demoted) ? PROTECTED : PROBATION, demoted)
      } else if (onProbation === NO_SLOT) {
        return queues.first(PROTECTED)
      } else if (this.collectReads(onProbation) && chances > 0) {
        queues.moveTo(PROTECTED, onProbation)
        this.window.onPromotion()
      } else {
        return onProbation
      }
    }
  }

  /** Whether a candidate is more popular than all the victims together that make up the weight it lacks. */
  private admits(candidate: Slot, victim: Slot, lacking: number): boolean {
    const { entries, popularity, tallies } = this
    const frequency = popularity.frequencyOf(entries.hashOf(candidate))
    const victimFrequency = popularity.frequencyOfVictim(entries.hashOf(victim))
    // Most candidates were used once, and that settles it.
    if (frequency <= 1 && victimFrequency > 0) return false
    const displaced = this.frequencyOfAll(victim, lacking, frequency)
    if (frequency >= displaced + this.leadNeededOver(displaced)) return true
    if (frequency >= WARM_FREQUENCY) {
      tallies.warmLosers = (tallies.warmLosers + 1) % WARM_LOSERS_PER_ADMISSION
      if (tallies.warmLosers === 0) return true
    }
    if (frequency > 1) this.onWin(victim, victimFrequency)
    return false
  }

  /** The sum for the victims that make up `weight`, counted no further than `enough`. */
  private frequencyOfAll(victim: Slot, weight: number, enough: number): number {
    const { entries, popularity } = this
    let sum = popularity.frequencyOfVictim(entries.hashOf(victim))
    let freed = entries.weightOf(victim)
    for (let slot = victim, more = MOST_SECOND_CHANCES; freed < weight && sum < enough && more > 0; more--) {
      slot = this.queues.next(slot)
      if (slot === NO_SLOT) break
      sum += popularity.frequencyOf(entries.hashOf(slot))
      freed += entries.weightOf(slot)
    }
    return sum
  }

  /**
   * A small window shows that recency says little, and a candidate then has to lead by two: in a loop it
   * leads by one only because its turn came first, and its victim is just about to be read. But a loop reads
   * probation on every round, so while probation is idle, a second use beats a first.
   */
  private leadNeededOver(frequency: number): number {
    const isExcused = frequency <= this.tallies.isProbationIdle
    return this.window.isSmall && !isExcused ? 2 : 1
  }

  /** A victim that keeps winning hides the weaker ones behind it. */
  private onWin(victim: Slot, frequency: number): void {
    const { tallies } = this
    const hash = this.entries.hashOf(victim)
    tallies.winnings = (hash === tallies.winner ? tallies.winnings : 0) + frequency
    tallies.winner = hash
    if (tallies.winnings < MOST_WINNINGS) return
    tallies.winnings = 0
    this.queues.moveTo(PROBATION, victim)
  }

  private reject(candidate: Slot): Slot {
    this.window.onRejected(this.entries.hashOf(candidate))
    return candidate
  }

  private displace(victim: Slot): Slot {
    this.window.onEvicted(this.entries.hashOf(victim))
    return victim
  }
}
