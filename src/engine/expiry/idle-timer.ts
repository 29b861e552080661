import { setBackgroundTimeout } from '../../common/timers.js'

export interface Sleeper {
  onWake(): void
}

/** A timer this late was most likely cancelled along with all other fake timers. */
const LOST_AFTER_MS = 1000

/** A stub of `setTimeout` that does not wait would be set again without end. */
const MOST_EARLY_WAKES = 100

/** workerd has no weak references before its compatibility date 2025-05-05, and its timers end with the request. */
const timersOfCollected =
  typeof WeakRef === 'function' ? new FinalizationRegistry<IdleTimer>((timer) => timer.stop()) : undefined

/** A cache's one timer. It holds the cache weakly, so a cache that was dropped is still collected. */
export class IdleTimer {
  private readonly sleeper: Pick<WeakRef<Sleeper>, 'deref'>
  private handle: NodeJS.Timeout | undefined = undefined
  /** The cache's time that the timer is set for. */
  private wakeTime = Number.POSITIVE_INFINITY
  private lostTime = Number.POSITIVE_INFINITY
  /** When half of the delay is over, in the cache's time and in real time. */
  private halfTime = 0
  private realHalfTime = 0
  private earlyWakes = 0
  private isFiring = false
  // Tests swap these for fakes and back, and a timer set through the other kind may never fire.
  private setThrough = setTimeout
  private clearThrough = clearTimeout

  constructor(sleeper: Sleeper) {
    this.sleeper = timersOfCollected === undefined ? { deref: () => sleeper } : new WeakRef(sleeper)
    timersOfCollected?.register(sleeper, this)
  }

  wakesBy(time: number, now: number): boolean {
    return this.wakeTime <= time && now < this.lostTime && this.setThrough === setTimeout
  }

  set(wakeTime: number, now: number, delay: number): void {
    this.stop()
    const realNow = performance.now()
    const wokeEarly = this.isFiring && now < this.halfTime && realNow < this.realHalfTime
    this.earlyWakes = wokeEarly ? this.earlyWakes + 1 : 0
    // The next write sets the timer again.
    if (this.earlyWakes > MOST_EARLY_WAKES) return
    this.halfTime = now + delay / 2
    this.realHalfTime = realNow + delay / 2
    this.wakeTime = wakeTime
    this.lostTime = now + delay + LOST_AFTER_MS
    this.setThrough = setTimeout
    this.clearThrough = clearTimeout
    this.handle = setBackgroundTimeout(() => this.fire(), delay)
  }

  stop(): void {
    const clear = this.clearThrough
    if (this.handle !== undefined) clear(this.handle)
    this.handle = undefined
    this.wakeTime = Number.POSITIVE_INFINITY
  }

  private fire(): void {
    this.handle = undefined
    this.wakeTime = Number.POSITIVE_INFINITY
    this.isFiring = true
    this.sleeper.deref()?.onWake()
    this.isFiring = false
  }
}
