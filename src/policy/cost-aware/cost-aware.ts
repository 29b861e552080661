/*
 * Evicts the entry of least worth: see worths.ts. As in W-TinyLFU, a new entry waits in a window, and then
 * enters the main space only if it is worth more than the victim there. To find that victim without keeping
 * the entries sorted, a hand goes round the main space, a few entries in each sweep. It collects their
 * reads, and the two least of all that it has seen are kept as the victim and its successor.
 */
import { NO_SLOT, type Slot } from '../../common/slot.js'
import { finish, type Steps } from '../../common/steps.js'
import { builtIn, type EvictionPolicy, type Policy, type PolicyEntries, type Queues } from '../policy.js'
import { SlotArray } from '../slot-array.js'
import { MOST_SECOND_CHANCES } from '../tiny-lfu/admission.js'
import { Popularity } from '../tiny-lfu/popularity.js'
import { MAX_FREQUENCY } from '../tiny-lfu/sketch.js'
import { Departures, UNKNOWN } from './departures.js'
import { Window } from './window.js'
import { LONGEST_GAP, TICK_BITS, Worths } from './worths.js'

const WINDOW = 0
const MAIN = 1

/** The ticks for as many misses as the cache has entries. */
const TICKS_PER_TURNOVER = 16
const VISITS_PER_SWEEP = 16
/** While the victim turns candidates away there is no need of another, so the hand only has reads to collect. */
const MOST_EVICTIONS_PER_SWEEP = 8
/** Neighbours came at the same time and are alike. Strides of the golden ratio spread the visits evenly. */
const STRIDE = 0.6180339887498949
const USES_PER_ENTRY = 16
/** A key that leaves at a greater age is not remembered: its record could not tell that from a recent one. */
const OLDEST_REMEMBERED = 128
/** One return says little about the gap, so it is taken to be at least this. */
const SHORTEST_FIRST_GAP = 24
/** How many times the victim's worth a candidate needs; more while recency says little, as in a loop. */
const LEAD = 1.25
const LEAD_WITH_SMALL_WINDOW = 3

class CostAware implements Policy {
  private readonly queues: Queues
  private readonly main = new SlotArray()
  private readonly worths = new Worths()
  private readonly window = new Window()
  private readonly popularity = new Popularity({ uses: 0 }, USES_PER_ENTRY)
  private departures = new Departures(1)
  private capacity = Number.POSITIVE_INFINITY
  private hasEvicted = false
  private time = 0
  private now = 0
  /** How far round the main space the hand is, from 0 to 1. */
  private hand = 0
  private evictionsToSweep = 0
  private victim = NO_SLOT
  private successor = NO_SLOT
  // What `onMiss` found out for `onInsert`. The frequency is 0 when no new key is waiting.
  private missedFrequency = 0
  private missedGap = 0

  constructor(private readonly entries: PolicyEntries) {
    this.queues = entries.createQueues(2)
  }

  get byteLength(): number {
    return (
      this.main.byteLength +
      this.worths.byteLength +
      this.window.byteLength +
      this.popularity.byteLength +
      this.departures.byteLength
    )
  }

  setCapacity(capacity: number): void {
    if (capacity < this.capacity) this.popularity.expectFewer(capacity / this.capacity)
    this.capacity = capacity
    this.window.setCapacity(capacity)
  }

  onResize(length: number): void {
    finish(this.resizeInSteps(length))
  }

  *resizeInSteps(length: number): Steps {
    yield* this.main.resize(length)
    yield* this.worths.resize(length)
    yield* this.popularity.resize(length)
    this.window.resize(length)
    this.departures = new Departures(length)
  }

  onMove(from: Slot, to: Slot): void {
    this.worths.move(from, to)
    if (this.queues.queueOf(to) === MAIN) this.main.move(from, to)
    if (this.victim === from) this.victim = to
    if (this.successor === from) this.successor = to
  }

  setCost(slot: Slot, cost: number): void {
    this.worths.setCost(slot, cost)
    this.window.onCost(this.worths.relativeCostOf(slot))
  }

  costOf(slot: Slot): number | undefined {
    return this.worths.costs[slot] || undefined
  }

  copyCost(from: Slot, to: Slot): void {
    this.worths.costs[to] = this.worths.costs[from]
  }

  popularityOf(hash: number): number {
    return this.popularity.frequencyOf(hash)
  }

  restorePopularity(hash: number, popularity: number): void {
    this.popularity.raiseTo(hash, popularity)
  }

  onMiss(hash: number): void {
    const { count } = this.entries
    if (this.hasEvicted) this.time += TICKS_PER_TURNOVER / Math.max(count, 1)
    if (this.time >= TICK_BITS + 1) this.time -= TICK_BITS + 1
    this.now = this.time | 0
    this.popularity.expectAtLeast(count)
    const age = this.departures.take(hash, this.now)
    if (age !== UNKNOWN) this.popularity.increment(hash)
    this.window.onMiss(hash, age !== UNKNOWN && age < TICKS_PER_TURNOVER, count)
    this.missedGap = age === UNKNOWN ? LONGEST_GAP : Math.min(Math.max(age, SHORTEST_FIRST_GAP), LONGEST_GAP)
    this.missedFrequency = this.frequencyOf(hash)
  }

  onInsert(slot: Slot): void {
    const { queues, worths } = this
    if (this.missedFrequency !== 0) worths.costs[slot] = 0
    worths.frequencies[slot] = this.missedFrequency || this.frequencyOf(this.entries.hashOf(slot))
    worths.gaps[slot] = this.missedFrequency === 0 ? LONGEST_GAP : this.missedGap
    worths.lastUses[slot] = this.now
    this.missedFrequency = 0
    queues.push(WINDOW, slot)
    // The cache had room for this entry, so whatever overflows the window enters the main space unopposed.
    while (queues.weight(WINDOW) > this.window.size && queues.first(WINDOW) !== slot)
      this.admit(queues.first(WINDOW))
  }

  onRemove(slot: Slot): void {
    this.collectReads(slot)
    this.release(slot)
  }

  evict(incomingWeight: number): Slot {
    const { entries, queues, window } = this
    this.hasEvicted = true
    this.popularity.expect(entries.count)
    for (;;) {
      const candidate = this.findCandidate(incomingWeight)
      const room = this.capacity - Math.max(window.size, incomingWeight) - queues.weight(MAIN)
      if (candidate !== NO_SLOT && entries.weightOf(candidate) <= room) {
        this.admit(candidate)
        continue
      }
      const victim = this.findVictim()
      const lead = window.isSmall ? LEAD_WITH_SMALL_WINDOW : LEAD
      if (
        victim === NO_SLOT ||
        (candidate !== NO_SLOT && this.worthOf(candidate) <= lead * this.worthOf(victim))
      ) {
        const rejected = queues.first(WINDOW)
        window.rejected.add(entries.hashOf(rejected))
        return this.release(rejected)
      }
      if (candidate !== NO_SLOT) this.admit(candidate)
      window.evicted.add(entries.hashOf(victim))
      return this.release(victim)
    }
  }

  /** The entry that has to leave the window for the incoming one, if any. */
  private findCandidate(incomingWeight: number): Slot {
    const { queues } = this
    if (queues.weight(WINDOW) + incomingWeight <= this.window.size) return NO_SLOT
    for (let chances = MOST_SECOND_CHANCES; ; chances--) {
      const oldest = queues.first(WINDOW)
      if (oldest === NO_SLOT || chances === 0 || this.entries.takeReads(oldest) === 0) return oldest
      // Reads in the window often come in one burst, so they are not counted.
      this.worths.lastUses[oldest] = this.now
      queues.moveTo(WINDOW, oldest)
    }
  }

  private findVictim(): Slot {
    if (this.main.length === 0) return NO_SLOT
    const wasRead = this.victim !== NO_SLOT && this.collectReads(this.victim)
    if (wasRead) this.window.onVictimRead(0)
    if (wasRead || this.successor === NO_SLOT || --this.evictionsToSweep === 0) this.sweep()
    return this.victim
  }

  private sweep(): void {
    const { main } = this
    let { victim, successor, hand } = this
    let least = victim === NO_SLOT ? Number.POSITIVE_INFINITY : this.worthOf(victim)
    let nextLeast = successor === NO_SLOT ? Number.POSITIVE_INFINITY : this.worthOf(successor)
    let leastBeforeReads = Number.POSITIVE_INFINITY
    let nearMiss = NO_SLOT
    for (let visits = VISITS_PER_SWEEP; visits > 0; visits--) {
      hand += hand < 1 - STRIDE ? STRIDE : STRIDE - 1
      const slot = main.at((hand * main.length) | 0)
      let worth = this.worthOf(slot)
      const isLeast = worth < leastBeforeReads
      const wasRead = this.collectReads(slot)
      if (isLeast) leastBeforeReads = worth
      if (isLeast) nearMiss = wasRead ? slot : NO_SLOT
      if (wasRead) worth = this.worthOf(slot)
      if (slot === victim) continue
      if (worth < least || victim === NO_SLOT) {
        successor = victim
        nextLeast = least
        victim = slot
        least = worth
      } else if (worth < nextLeast) {
        successor = slot
        nextLeast = worth
      }
    }
    if (nearMiss !== NO_SLOT) this.window.onVictimRead(this.entries.weightOf(nearMiss) / 4)
    this.hand = hand
    this.victim = victim
    this.successor = successor
    this.evictionsToSweep = MOST_EVICTIONS_PER_SWEEP
  }

  private worthOf(slot: Slot): number {
    return this.worths.of(slot, this.now) / this.entries.weightOf(slot)
  }

  /** The sketch does not count a key's first use, so that keys which come once do not blur it. */
  private frequencyOf(hash: number): number {
    return Math.min(this.popularity.frequencyOf(hash) + 1, MAX_FREQUENCY)
  }

  /** Takes in an entry's pending reads, and tells whether it had any. */
  private collectReads(slot: Slot): boolean {
    const reads = this.entries.takeReads(slot)
    if (reads === 0) return false
    const hash = this.entries.hashOf(slot)
    this.popularity.add(hash, reads)
    // Whatever the sketch has beyond the entry's own reads, it owes to other keys.
    this.worths.onUse(slot, Math.min(this.frequencyOf(hash), this.worths.frequencies[slot] + reads), this.now)
    return true
  }

  private admit(slot: Slot): void {
    this.queues.moveTo(MAIN, slot)
    this.main.push(slot)
  }

  private release(slot: Slot): Slot {
    if (this.worths.ageOf(slot, this.now) < OLDEST_REMEMBERED)
      this.departures.add(this.entries.hashOf(slot), this.worths.lastUses[slot], this.now)
    if (this.queues.queueOf(slot) === MAIN) this.main.remove(slot)
    if (slot === this.victim) this.victim = this.successor
    if (slot === this.successor || this.victim === this.successor) this.successor = NO_SLOT
    this.queues.remove(slot)
    return slot
  }
}

/**
 * Keeps the entries that save the most time: those that are used often and are slow to load. An entry's cost
 * is how long its last load took, or the `cost` given with a write, or else the cache's typical cost.
 *
 * @example
 * const reports = Cache.builder().maxCapacity(1000).evictionPolicy(costAware()).build()
 */
export function costAware(): EvictionPolicy
export function costAware(stray?: unknown): EvictionPolicy {
  return builtIn('costAware', (entries) => new CostAware(entries), stray)
}
