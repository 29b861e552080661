// One watcher serves all the caches of a thread: it reads the collector's log, and hands out the decisions.
import { describe } from '../../common/errors.js'
import { memoryUsage, warn } from '../../common/runtime.js'
import { setBackgroundTimeout } from '../../common/timers.js'
import { type Collection, CollectorLog } from './collector.js'
import { type CacheReading, Correction, SMALLEST_WATCHED_BOUND } from './correction.js'
import { Corrections } from './corrections.js'

const MIB = 2 ** 20
const WRITES_BEFORE_WATCHING = 100
const MOST_WATCHED = 256
/** The heap is looked at about once for each `BYTES_PER_POLL` that the program allocates. */
const BYTES_PER_POLL = MIB
const MOST_WRITES_PER_POLL = 1024
/** The log is closed when the caches have had no write for this many polls, which then come with collections. */
const MOST_IDLE_POLLS = 500
/** With more buffers than this, a sample waits for the dead ones to be freed, which another thread does. */
const FEW_BUFFER_BYTES = 2 * MIB
const SWEEP_MS = 100
/** The doubt about a cache's values is an average over about this many writes. */
const WRITES_REMEMBERED = 1024
const FACTOR_TO_WARN_OF = 2
/** A program's own growth is seldom mistaken for a factor this large, so its warning waits for nothing. */
const PLAIN_FACTOR = 8

/** A cache with a memory bound, as the watcher sees it. */
export interface WatchedCache {
  readonly limit: number
  readonly entries: number
  /** The estimate of keys and values. */
  readonly payloadBytes: number
  /** The estimate of everything. */
  readonly knownBytes: number
  /** May be called in the middle of any operation, so it evicts nothing at once. */
  correct(hiddenBytes: number, mostEntries: number): void
}

/** What the watcher keeps about a cache. It does not keep the cache alive. */
class Subject {
  readonly correction = new Correction()
  writes = 0
  entries = 0
  doubt = 0
  private writesAtSample = 0
  private entriesAtSample = 0
  private hiddenBytes = 0
  private mostEntries = Number.POSITIVE_INFINITY
  private hasWarned = false

  // Using a WeakRef while the collector marks would keep a dropped cache alive, so it is used sparingly.
  constructor(
    private readonly cache: WeakRef<WatchedCache>,
    private readonly name: string | undefined,
  ) {}

  /** Gives `undefined` once the cache has been collected. */
  read(markingShare = 0): CacheReading | undefined {
    const cache = this.cache.deref()
    if (cache === undefined) return undefined
    const { entries, knownBytes, limit, payloadBytes } = cache
    const writes = this.writes - this.writesAtSample
    const removed = Math.max(writes - (entries - this.entriesAtSample), 0)
    const floating = Math.min(markingShare * writes, removed)
    this.entries = this.entriesAtSample = entries
    this.writesAtSample = this.writes
    return { entries, floating, knownBytes, payloadBytes, limit, writes, doubt: this.doubt }
  }

  tellCache(): void {
    const { hiddenBytes, mostEntries } = this.correction
    if (hiddenBytes === this.hiddenBytes && mostEntries === this.mostEntries) return
    this.hiddenBytes = hiddenBytes
    this.mostEntries = mostEntries
    this.cache.deref()?.correct(hiddenBytes, mostEntries)
  }

  warnIfFarOff({ entries, payloadBytes }: CacheReading): void {
    const factor = 1 + (this.hiddenBytes * entries) / Math.max(payloadBytes, 1)
    if (this.hasWarned || factor <= (this.correction.isConfirmed ? FACTOR_TO_WARN_OF : PLAIN_FACTOR)) return
    this.hasWarned = true
    warn(
      `The values in ${this.name === undefined ? 'a cache with no name' : `cache ${describe(this.name)}`} take ` +
        `about ${factor.toFixed(1)} times the memory that can be seen in them, so it now keeps fewer entries. ` +
        'Until a garbage collection shows such a thing, the cache can be over maxMemory. ' +
        "Store plain data, or give a weigher that returns a value's bytes.",
      { code: 'CEZVE_HIDDEN_MEMORY' },
    )
  }
}

/** A major collection whose dead buffers may not all have been freed yet. */
interface Sample {
  readonly readings: Map<Subject, CacheReading>
  readonly heapBytes: number
  liveBufferBytes: number
  lastBufferBytes: number
}

class Watcher {
  readonly subjects = new Set<Subject>()
  writesUntilPoll = 0
  private writesPerPoll = 1
  private idlePolls = 0
  private isSupported = true
  private log: CollectorLog | undefined = undefined
  private corrections: Corrections | undefined = undefined
  private sample: Sample | undefined = undefined

  get isOpen(): boolean {
    return this.log !== undefined
  }

  /** While the log is closed, no sample clears away the caches that have been collected. */
  hasRoom(): boolean {
    if (this.subjects.size === MOST_WATCHED && this.log === undefined) {
      for (const subject of this.subjects) if (subject.read() === undefined) this.subjects.delete(subject)
    }
    return this.subjects.size < MOST_WATCHED
  }

  /** A cache of strings and numbers hides nothing, and is no reason to open the log. */
  pollOnWrite(isInDoubt: boolean): void {
    this.idlePolls = this.writesUntilPoll = 0
    if (this.log === undefined && isInDoubt && this.isSupported) this.open()
    if (this.log === undefined) return
    const { usedBytes } = this.log
    this.poll(this.log, false)
    const growth = this.log.usedBytes - usedBytes
    if (growth > BYTES_PER_POLL)
      this.writesPerPoll = Math.ceil((this.writesPerPoll * BYTES_PER_POLL) / growth)
    else if (growth >= 0 && growth < BYTES_PER_POLL / 2)
      this.writesPerPoll = Math.min(this.writesPerPoll * 2, MOST_WRITES_PER_POLL)
    this.writesUntilPoll = this.writesPerPoll
  }

  private open(): void {
    this.log = CollectorLog.open((isMajor) => this.pollOnCollection(isMajor))
    this.isSupported = this.log !== undefined
    const { heapUsed, arrayBuffers } = memoryUsage()
    this.corrections ??= new Corrections(heapUsed + arrayBuffers)
  }

  private pollOnCollection(isMajor: boolean): void {
    if (this.log === undefined) return
    this.poll(this.log, isMajor)
    // The next write polls, which shows that there are writes.
    this.writesUntilPoll = 0
    if (++this.idlePolls < MOST_IDLE_POLLS && this.subjects.size > 0) return
    this.log.close()
    this.log = undefined
  }

  private poll(log: CollectorLog, mustRead: boolean): void {
    const collections = log.look() || mustRead ? log.read() : []
    // Only the last one can be matched with what the caches hold now.
    const major = collections.findLast(({ isMajor }) => isMajor)
    // What a later major collection frees may have been live at the sample.
    if (this.sample !== undefined && major !== undefined) this.decide(this.sample)
    else if (this.sample !== undefined) this.followSweep(this.sample, collections.length > 0)
    if (major !== undefined) this.takeSample(major)
    const last = collections.at(-1)
    if (last === undefined || last.isMajor || this.sample !== undefined) return
    for (const subject of this.subjects) {
      this.corrections?.onScavenge(subject.correction, last, subject.entries, subject.writes)
      subject.tellCache()
    }
  }

  private takeSample({ oldBytes, youngBytes, markingShare }: Collection): void {
    const readings = new Map<Subject, CacheReading>()
    for (const subject of this.subjects) {
      const reading = subject.read(markingShare)
      if (reading === undefined) this.subjects.delete(subject)
      else readings.set(subject, reading)
    }
    const { arrayBuffers } = memoryUsage()
    const sample: Sample = {
      readings,
      heapBytes: oldBytes + youngBytes,
      liveBufferBytes: arrayBuffers,
      lastBufferBytes: arrayBuffers,
    }
    this.sample = sample
    if (arrayBuffers <= FEW_BUFFER_BYTES) this.decide(sample)
    else setBackgroundTimeout(() => this.endSweep(sample), SWEEP_MS)
  }

  private endSweep(sample: Sample): void {
    if (this.sample === sample && this.log !== undefined) this.poll(this.log, false)
    if (this.sample === sample) this.followSweep(sample, true)
  }

  /** The next collection waits for the freeing to end, and may itself free buffers that came since. */
  private followSweep(sample: Sample, isOver: boolean): void {
    const { arrayBuffers } = memoryUsage()
    if (!isOver) {
      sample.liveBufferBytes -= Math.max(sample.lastBufferBytes - arrayBuffers, 0)
      sample.lastBufferBytes = arrayBuffers
    } else {
      sample.liveBufferBytes = Math.min(sample.liveBufferBytes, arrayBuffers)
      this.decide(sample)
    }
  }

  private decide({ readings, heapBytes, liveBufferBytes }: Sample): void {
    this.sample = undefined
    const byCorrection = new Map(Array.from(readings, ([subject, reading]) => [subject.correction, reading]))
    this.corrections?.onMajor(heapBytes + liveBufferBytes, byCorrection)
    for (const [subject, reading] of readings) {
      subject.tellCache()
      subject.warnIfFarOff(reading)
    }
  }
}

let watcher: Watcher | undefined

/** A cache's line to the watcher. */
export class Watch {
  private subject: Subject | undefined = undefined
  private writes = 0

  constructor(
    private readonly cache: WatchedCache,
    private readonly name: string | undefined,
  ) {}

  get isWatched(): boolean {
    return this.subject !== undefined && watcher?.isOpen === true
  }

  /** `doubt` is how many bytes the value may well hide. */
  onWrite(doubt: number): void {
    const { subject } = this
    if (subject === undefined || watcher === undefined) {
      if (++this.writes % WRITES_BEFORE_WATCHING === 0) this.enrol()
      return
    }
    subject.entries = this.cache.entries
    subject.doubt += (doubt - subject.doubt) / Math.min(++subject.writes, WRITES_REMEMBERED)
    if (--watcher.writesUntilPoll <= 0) watcher.pollOnWrite(doubt > 0)
  }

  private enrol(): void {
    if (this.cache.limit < SMALLEST_WATCHED_BOUND) return
    watcher ??= new Watcher()
    if (!watcher.hasRoom()) return
    this.subject = new Subject(new WeakRef(this.cache), this.name)
    watcher.subjects.add(this.subject)
  }
}
