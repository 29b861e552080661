/*
 * A shard's lock is taken from its holder only when that thread is certainly dead, so two threads never
 * write one shard. A holder that is merely slow is not waited for without end either: its shard is
 * condemned. Others then treat it as empty and leave its memory alone, and the holder wipes it on waking.
 */
import { LOCK, SEQUENCE } from '../memory/layout.js'
import { SELF, type Seats } from './seats.js'

// The lock's word is 0, or the holder's id above these flags.
const HAS_SLEEPERS = 1
const CONDEMNED = 2
const FLAG_BITS = 2
const HELD_BY_SELF = SELF << FLAG_BITS

const SPINS = 200
const NAP_MILLISECONDS = 10
/** Naps are counted rather than time, so that a pause of the whole process condemns nothing. */
const NAPS_TO_CONDEMN = 200

export class ShardLock {
  constructor(
    private readonly words: Int32Array,
    private readonly seats: Seats,
    private readonly wipe: () => void,
  ) {}

  /** Starts a read without the lock, and gives what `isUnchangedSince` needs. */
  stamp(): number {
    this.seats.restock()
    return Atomics.load(this.words, SEQUENCE)
  }

  /** A writer that overlapped the read either holds the lock still, or has moved the sequence on. */
  isUnchangedSince(stamp: number): boolean {
    this.seats.fence()
    return Atomics.load(this.words, LOCK) === 0 && Atomics.load(this.words, SEQUENCE) === stamp
  }

  /** Gives `false`, without the lock, if the shard is condemned. */
  acquire(): boolean {
    this.seats.restock()
    for (let spins = 0; spins < SPINS; spins++) {
      if (Atomics.load(this.words, LOCK) !== 0) continue
      if (Atomics.compareExchange(this.words, LOCK, 0, HELD_BY_SELF) === 0) return true
    }
    return this.waitForHolder()
  }

  release(): void {
    const words = this.words
    for (let held = HELD_BY_SELF; ; ) {
      // Writes and invalidations were dropped meanwhile, so nothing in the shard can be trusted.
      if (held & CONDEMNED) this.wipe()
      Atomics.add(words, SEQUENCE, 1)
      const found = Atomics.compareExchange(words, LOCK, held, 0)
      if (found === held) {
        if (held & HAS_SLEEPERS) Atomics.notify(words, LOCK)
        return
      }
      held = found
    }
  }

  private waitForHolder(): boolean {
    const words = this.words
    let sequence = this.stamp()
    for (let naps = 0; ; ) {
      const held = Atomics.load(words, LOCK)
      if (held === 0) {
        if (this.swap(0, HELD_BY_SELF)) return true
      } else if (this.isAbandoned(held, naps)) {
        if (!this.swap(held, HELD_BY_SELF | HAS_SLEEPERS)) continue
        this.wipe()
        return true
      } else if (held & CONDEMNED) {
        return false
      } else if (naps >= NAPS_TO_CONDEMN) {
        this.swap(held, held | CONDEMNED)
      } else if (this.swap(held, held | HAS_SLEEPERS)) {
        if (Atomics.wait(words, LOCK, held | HAS_SLEEPERS, NAP_MILLISECONDS) === 'timed-out') naps++
      }
      if (this.stamp() !== sequence) naps = 0
      sequence = this.stamp()
    }
  }

  private isAbandoned(held: number, naps: number): boolean {
    const holder = held >>> FLAG_BITS
    // No user code runs under the lock, so this thread was cut short: by a stack overflow, or a vm timeout.
    if (holder === SELF) return true
    return (naps > 0 || (held & CONDEMNED) !== 0) && this.seats.healthOf(holder) === 'dead'
  }

  private swap(expected: number, next: number): boolean {
    return Atomics.compareExchange(this.words, LOCK, expected, next) === expected
  }
}
