/*
 * Works out how many bytes the entries of each cache hide, from the live heap after each major collection:
 *
 *   live bytes - the caches' estimates = the rest of the program + Σ entries × hidden bytes an entry
 *
 * The rest may grow as the caches are written to, which looks just like hidden bytes until a cache stops
 * growing, or sheds. So this is a Kalman filter over the rest, its growth a write, and each cache's hidden
 * bytes. The covariances remember what could not be told apart, and a later sample moves those bytes to where
 * they belong. A sample far from the prediction means that something has changed: each possible cause is
 * then made more uncertain, in proportion to how well it would explain such a step.
 */
const MIB = 2 ** 20
const REST = 0
const GROWTH = 1

// These are standard deviations.
const SAMPLE_NOISE = 0.75 * MIB
const SAMPLE_NOISE_SHARE = 0.005
const REST_DRIFT = 0.5 * MIB
/** Programs warm up while their caches fill. */
const WARM_UP = 4 * MIB
const FIRST_GROWTH = 70
const GROWTH_DRIFT_SHARE = 0.5
const HIDDEN_DRIFT_SHARE = 0.01
/** The sizes that a step in the rest and a change in its growth have, beside other causes of a surprise. */
const REST_STEP = 4 * MIB
const GROWTH_STEP = 40
/** Up to this many times its estimate is the doubt about plain data. */
export const PLAIN_DOUBT = 3
/** The step for unmeasured values, in times their doubt beyond that: a closure may hold megabytes. */
const UNMEASURED_STEP = 12

/** A sample this many deviations from the prediction is a surprise. */
const SURPRISE = 2
/** When the size of the average entry moves by more than this share, the cache holds other values. */
const OTHER_VALUES = 0.1
/** Of the entries that left while the collector was marking, about this share still count as live. */
const FLOATING_SHARE = 0.8
const FLOATING_NOISE = 0.25

export interface CacheSample {
  readonly entries: number
  /** Entries that left while the collector was marking. */
  readonly floating: number
  /** The estimate of keys and values. */
  readonly payloadBytes: number
  /** The estimate of everything. */
  readonly knownBytes: number
  /** How many bytes an entry like the latest ones may well hide. */
  readonly doubt: number
}

/** The hidden bytes of an entry, and the standard deviation of that figure. */
export interface Belief {
  readonly bytes: number
  readonly deviation: number
}

interface Member<Id> {
  readonly id: Id
  entries: number
  entryBytes: number
  doubt: number
  hasOtherValues: boolean
  isMeasured: boolean
}

/** A way in which the state may have moved, one standard deviation long. */
type Cause = number[]

export class HeapModel<Id> {
  /** How far the heap moved, between the last two samples, other than by the caches' gain or loss of entries. */
  unrest = 0
  private unknownBytes: number
  private readonly members: Member<Id>[] = []
  private readonly state: number[]
  private readonly covariance: number[][]

  /** `usedBytes` is the heap at the start, of which an unknown part is garbage. */
  constructor(usedBytes: number) {
    this.unknownBytes = usedBytes
    this.state = [usedBytes, 0]
    this.covariance = [
      [(usedBytes / 2) ** 2, 0],
      [0, FIRST_GROWTH ** 2],
    ]
  }

  get restBytes(): number {
    return this.state[REST]
  }

  /** The bytes that the rest gains with each write. */
  get growth(): number {
    return this.state[GROWTH]
  }

  /** The hidden bytes of all the caches together, which may be certain while their shares are not. */
  get total(): Belief {
    const counts = [0, 0, ...this.members.map((member) => member.entries)]
    const variance = dot(counts, this.covarianceWith(counts))
    return { bytes: dot(counts, this.state), deviation: Math.sqrt(Math.max(variance, 0)) }
  }

  hasOtherValues(id: Id): boolean {
    return this.members.some((member) => member.id === id && member.hasOtherValues)
  }

  beliefOf(id: Id): Belief {
    const at = this.indexOf(id)
    if (at === undefined) return { bytes: 0, deviation: 0 }
    return { bytes: this.state[at], deviation: Math.sqrt(Math.max(this.covariance[at][at], 0)) }
  }

  /** Takes in a collection, `writes` after the last. Caches that are not among `caches` are forgotten. */
  observe(liveBytes: number, writes: number, caches: ReadonlyMap<Id, CacheSample>): void {
    this.enrol(caches)
    const counts = [1, 0]
    const drifts = [this.cause({ [REST]: REST_DRIFT })]
    const steps = [this.cause({ [REST]: REST_STEP }), this.growthCause(GROWTH_STEP, writes)]
    let unknownBytes = liveBytes
    const added: number[] = []
    let noise = (SAMPLE_NOISE + liveBytes * SAMPLE_NOISE_SHARE) ** 2
    for (const member of this.members) {
      const at = counts.length
      const { entries, floating, knownBytes, payloadBytes, doubt } = caches.get(member.id) as CacheSample
      const entryBytes = entries === 0 ? member.entryBytes : payloadBytes / entries
      const hidden = Math.abs(this.state[at])
      const change = Math.max(changeOf(member.entryBytes, entryBytes), changeOf(member.doubt, doubt) / 2)
      const drift = (doubt === 0 ? hidden : entryBytes + hidden) * HIDDEN_DRIFT_SHARE
      const hasOtherValues = change > OTHER_VALUES
      drifts.push(this.cause({ [at]: hasOtherValues ? change * (doubt + hidden) : drift }))
      member.isMeasured ||= this.covariance[at][at] < (doubt / 2) ** 2
      if (!member.isMeasured) {
        const bytes = UNMEASURED_STEP * Math.max(doubt - PLAIN_DOUBT * entryBytes, 0)
        steps.push(this.cause({ [at]: bytes, [REST]: -bytes * member.entries }))
      }
      counts.push(entries + floating * FLOATING_SHARE)
      unknownBytes -= knownBytes + floating * FLOATING_SHARE * entryBytes
      noise += (floating * FLOATING_NOISE * (entryBytes + hidden)) ** 2
      added.push(entries - member.entries)
      Object.assign(member, { entries, entryBytes, doubt, hasOtherValues })
    }

    this.advance(writes)
    const growth = Math.sqrt(this.state[GROWTH] ** 2 + Math.max(this.covariance[GROWTH][GROWTH], 0))
    drifts.push(this.growthCause(growth * GROWTH_DRIFT_SHARE, writes))
    const filling = added.reduce((sum, entries) => sum + Math.max(entries, 0), 0) / (writes + 1)
    drifts.push(this.cause({ [REST]: WARM_UP * Math.sqrt(Math.min(filling, 1)) }))
    for (const drift of drifts) this.widen(drift, 1)
    this.allowFor(unknownBytes - dot(counts, this.state), counts, noise, steps)
    this.update(counts, unknownBytes, noise)
    // No program shrinks with each write for long.
    const shrinking = this.state[GROWTH]
    if (shrinking < 0) this.update(this.cause({ [GROWTH]: 1 }), 0, (shrinking / 2) ** 2 + 1)

    const hidden = this.state.slice(2).map((bytes) => Math.max(bytes, 0))
    this.unrest = Math.abs(unknownBytes - this.unknownBytes - dot(added, hidden))
    this.unknownBytes = unknownBytes
  }

  /** Admits that up to about `bytes` of each of the cache's entries may have been put down to the wrong owner. */
  reopen(id: Id, entries: number, bytes: number): void {
    const at = this.indexOf(id)
    if (at !== undefined) this.widen(this.cause({ [at]: bytes, [REST]: -bytes * entries }), 1)
  }

  /** Takes a figure that was found in another way. The rest of the program gets the difference. */
  overrule(id: Id, entries: number, bytes: number): void {
    const at = this.indexOf(id)
    if (at === undefined) return
    const change = bytes - this.state[at]
    this.move(this.cause({ [at]: change, [REST]: -change * entries }), 1)
  }

  private enrol(caches: ReadonlyMap<Id, CacheSample>): void {
    for (const { id } of this.members.filter((member) => !caches.has(member.id))) {
      const at = this.indexOf(id) as number
      this.members.splice(at - 2, 1)
      for (const list of [this.state, this.covariance, ...this.covariance]) list.splice(at, 1)
    }
    for (const [id, { entries, payloadBytes, doubt }] of caches) {
      if (this.indexOf(id) !== undefined) continue
      this.members.push({
        id,
        entries: 0,
        entryBytes: payloadBytes / Math.max(entries, 1),
        doubt,
        hasOtherValues: false,
        isMeasured: false,
      })
      for (const list of [this.state, ...this.covariance]) list.push(0)
      this.covariance.push(this.cause({ [this.state.length - 1]: doubt ** 2 }))
    }
  }

  /** Takes in that the state, weighted by `counts`, was measured to add up to `sum`. */
  private update(counts: number[], sum: number, noise: number): void {
    const gain = this.covarianceWith(counts)
    const variance = dot(counts, gain) + noise
    this.move(gain, (sum - dot(counts, this.state)) / variance)
    this.widen(gain, -1 / variance)
  }

  /** The rest has grown with the writes. */
  private advance(writes: number): void {
    const { covariance, state } = this
    state[REST] += state[GROWTH] * writes
    covariance[REST] = covariance[REST].map((value, at) => value + covariance[GROWTH][at] * writes)
    for (const row of covariance) row[REST] += row[GROWTH] * writes
  }

  /** Widens what was uncertain already, and each of `steps`, until the error is no surprise. */
  private allowFor(error: number, counts: number[], noise: number, steps: Cause[]): void {
    const gain = this.covarianceWith(counts)
    const variance = dot(counts, gain)
    if (error ** 2 <= SURPRISE ** 2 * (variance + noise)) return
    const causes = [...steps, gain.map((value) => value / Math.sqrt(variance))]
    const explained = causes.reduce((sum, cause) => sum + dot(counts, cause) ** 2, 0)
    for (const cause of causes) this.widen(cause, (error ** 2 - variance - noise) / explained)
  }

  private growthCause(bytesPerWrite: number, writes: number): Cause {
    return this.cause({ [GROWTH]: bytesPerWrite, [REST]: bytesPerWrite * writes })
  }

  private cause(parts: Record<number, number>): Cause {
    return this.state.map((_, at) => parts[at] ?? 0)
  }

  private covarianceWith(counts: number[]): number[] {
    return this.covariance.map((row) => dot(row, counts))
  }

  private move(cause: Cause, times: number): void {
    for (const [at, value] of cause.entries()) this.state[at] += value * times
  }

  private widen(cause: Cause, times: number): void {
    for (const [at, row] of this.covariance.entries()) {
      if (cause[at] === 0) continue
      for (let column = 0; column < row.length; column++) row[column] += cause[at] * cause[column] * times
    }
  }

  private indexOf(id: Id): number | undefined {
    const position = this.members.findIndex((member) => member.id === id)
    return position === -1 ? undefined : position + 2
  }
}

function dot(left: number[], right: number[]): number {
  return left.reduce((sum, value, at) => sum + value * right[at], 0)
}

function changeOf(before: number, after: number): number {
  return Math.abs(after - before) / Math.max(before, after, 1)
}
