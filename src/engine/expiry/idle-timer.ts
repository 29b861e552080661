import { setBackgroundTimeout } from '../../common/timers.js'

export interface Sleeper {
  onWake(): void
}

/** A timer this late was most likely cancelled along with all other fake timers. */
const LOST_AFTER_MS = 1000

const timersOfCollected = new FinalizationRegistry<IdleTimer>((timer) => timer.stop())

/** A cache's one timer. It holds the cache weakly, so a cache that was dropped is still collected. */
export class IdleTimer {
  private readonly sleeper: WeakRef<Sleeper>
  private handle: NodeJS.Timeout | undefined = undefined
  /** The cache's time that the timer is set for. */
  private wakeTime = Number.POSITIVE_INFINITY
  private lostTime = Number.POSITIVE_INFINITY
  // Tests swap these for fakes and back, and a timer set through the other kind may never fire.
  private setThrough = setTimeout
  private clearThrough = clearTimeout

  constructor(sleeper: Sleeper) {
    this.sleeper = new WeakRef(sleeper)
    timersOfCollected.register(sleeper, this)
  }

  wakesBy(time: number, now: number): boolean {
    return this.wakeTime <= time && now < this.lostTime && this.setThrough === setTimeout
  }

  set(wakeTime: number, now: number, delay: number): void {
    this.stop()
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
    this.sleeper.deref()?.onWake()
  }
}
