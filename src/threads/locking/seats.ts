/*
 * Tells a dead thread from a slow one, which no timeout can. Each thread that uses a cache takes a seat,
 * and leaves a stock of `Atomics.waitAsync` waiters on the seat's beacon word. They stay there however
 * long the thread stalls, and go when its isolate does. So `Atomics.notify`, which says how many it woke,
 * gives 1 for a living thread and 0 for a dead one, without that thread running at all.
 *
 * A probe uses up a waiter. The seat's count of them is raised after one is added and lowered before one
 * is woken, so it is never too high, and an empty stock is never taken for death. The occupant replaces
 * a waiter when its event loop next turns, or when it next uses the cache.
 */
import { AsyncResource } from 'node:async_hooks'
import { threadId } from 'node:worker_threads'
import { LINE_BYTES, SEAT_BYTES } from '../memory/layout.js'

// The words of a seat.
/** The occupant's id above its stock of waiters, or 0 for a free seat. */
const STATE = 0
const BEACON = 1
const PROBES_UNDER_WAY = 2
const LAST_PROBE_TIME = 3
const FENCE = 4
const SEAT_WORDS = SEAT_BYTES / 4

/** The doubles of a seat. Only the occupant writes them, and the next one adds to them. */
export const TALLY = {
  hits: 4,
  misses: 5,
  loads: 6,
  loadFailures: 7,
  coalesced: 8,
  totalLoadTime: 9,
} as const
export type Tally = keyof typeof TALLY

const STOCK_BITS = 6
const STOCK_MASK = (1 << STOCK_BITS) - 1
const FULL_STOCK = 32
/** This many probes without a restock take five to seven seconds. */
const PROBES_TO_STALL = 10
/** After this many, probes that came once a second grow rarer, so that the rest last for a day. */
const FREQUENT_PROBES = 16

/** This thread's name in locks and leases. Node never reuses a thread's id. */
export const SELF = threadId + 1

/** `'stalled'` has not touched the cache or turned its event loop for seconds. Only `'dead'` is certain. */
export type Health = 'alive' | 'stalled' | 'dead'

// Taken now, so that fake timers do not stop the probes.
const realTime = process.hrtime
// A waiter holds the AsyncLocalStorage stores of the code that made it. This context belongs to no request.
const importContext = new AsyncResource('cezve')

/** Lives as long as its buffer, since a thread that keeps only the handle still has its seat. */
const seatsOfBuffer = new WeakMap<SharedArrayBuffer, Seats>()
/** Weak, as waiters last until the thread ends and must keep no buffer alive. */
const allSeats = new Set<WeakRef<Seats>>()
const collected = new FinalizationRegistry<WeakRef<Seats>>((seats) => allSeats.delete(seats))

/** All of them, as a buffer that came in two messages is two objects, and either may outlive the other. */
function restockAll(): void {
  for (const seats of allSeats) seats.deref()?.restock()
}

export class Seats {
  /** This thread's tallies, at the places in `TALLY`. */
  readonly tallies: Float64Array
  private readonly words: Int32Array
  private readonly doubles: Float64Array
  private readonly own: number

  /** Takes a seat, unless this thread has one. */
  static in(buffer: SharedArrayBuffer, count: number): Seats {
    return seatsOfBuffer.get(buffer) ?? new Seats(buffer, count)
  }

  private constructor(buffer: SharedArrayBuffer, count: number) {
    this.words = new Int32Array(buffer, LINE_BYTES, count * SEAT_WORDS)
    this.doubles = new Float64Array(buffer, LINE_BYTES, (count * SEAT_WORDS) / 2)
    this.own = this.seatOf(SELF) ?? this.takeSeat(count)
    this.tallies = this.doubles.subarray(this.own / 2, (this.own + SEAT_WORDS) / 2)
    this.restock()
    const reference = new WeakRef(this)
    seatsOfBuffer.set(buffer, this)
    allSeats.add(reference)
    collected.register(this, reference)
  }

  /** Replaces the waiters that probes have used, which also shows that this thread is not stalled. */
  restock(): void {
    while ((this.words[this.own + STATE] & STOCK_MASK) < FULL_STOCK) {
      importContext.runInAsyncScope(this.addWaiter, this)
    }
  }

  /** Keeps the plain reads before it ahead of the atomic loads after it, on processors that reorder loads. */
  fence(): void {
    Atomics.store(this.words, this.own + FENCE, 0)
  }

  healthOf(id: number): Health {
    if (id === SELF) return 'alive'
    const seat = this.seatOf(id)
    // A seat is freed only when its occupant is dead.
    return seat === undefined ? 'dead' : this.examine(seat, id)
  }

  /** The sum over all threads, past and present. */
  total(tally: Tally): number {
    let sum = 0
    for (let at = TALLY[tally]; at < this.doubles.length; at += SEAT_WORDS / 2) sum += this.doubles[at]
    return sum
  }

  private addWaiter(): void {
    const probed = Atomics.waitAsync(this.words, this.own + BEACON, 0).value
    Atomics.add(this.words, this.own + STATE, 1)
    Promise.resolve(probed).then(restockAll)
  }

  private seatOf(id: number): number | undefined {
    for (let seat = 0; seat < this.words.length; seat += SEAT_WORDS) {
      if (Atomics.load(this.words, seat + STATE) >>> STOCK_BITS === id) return seat
    }
    return undefined
  }

  private takeSeat(count: number): number {
    const words = this.words
    for (let step = 0; step < count; step++) {
      const seat = ((SELF + step) % count) * SEAT_WORDS
      const occupant = Atomics.load(words, seat + STATE) >>> STOCK_BITS
      if (occupant !== 0) this.examine(seat, occupant)
      if (Atomics.compareExchange(words, seat + STATE, 0, SELF << STOCK_BITS) !== 0) continue
      // A probe that was meant for the last occupant may still wake a waiter, so each gets an uncounted one.
      for (let late = Atomics.load(words, seat + PROBES_UNDER_WAY); late > 0; late--) {
        Atomics.waitAsync(words, seat + BEACON, 0)
      }
      return seat
    }
    throw new RangeError(
      `At most ${count} threads can use this SharedCache at once; a larger maxMemory allows up to 1024`,
    )
  }

  private examine(seat: number, id: number): Health {
    const words = this.words
    const state = Atomics.load(words, seat + STATE)
    if (state >>> STOCK_BITS !== id) return 'dead'
    const used = FULL_STOCK - (state & STOCK_MASK)
    if (used < FULL_STOCK && this.isProbeDue(seat, used) && this.findsNobody(seat, state)) {
      for (let left = state; left >>> STOCK_BITS === id; ) {
        left = Atomics.compareExchange(words, seat + STATE, left, 0)
      }
      return 'dead'
    }
    return used >= PROBES_TO_STALL ? 'stalled' : 'alive'
  }

  private isProbeDue(seat: number, used: number): boolean {
    const pause = Math.min(10 * 2 ** used, 1000) * 2 ** Math.max(used - FREQUENT_PROBES, 0)
    const last = Atomics.load(this.words, seat + LAST_PROBE_TIME)
    const [seconds, nanoseconds] = realTime()
    const now = (seconds * 1e3 + nanoseconds / 1e6) | 0
    if ((now - last) >>> 0 < pause) return false
    return Atomics.compareExchange(this.words, seat + LAST_PROBE_TIME, last, now) === last
  }

  private findsNobody(seat: number, state: number): boolean {
    const words = this.words
    Atomics.add(words, seat + PROBES_UNDER_WAY, 1)
    const hasWaiter = Atomics.compareExchange(words, seat + STATE, state, state - 1) === state
    const isDead = hasWaiter && Atomics.notify(words, seat + BEACON, 1) === 0
    Atomics.sub(words, seat + PROBES_UNDER_WAY, 1)
    return isDead
  }
}
