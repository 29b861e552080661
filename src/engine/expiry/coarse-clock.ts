import { Clock } from '../../common/clock.js'
import { isRequestBound } from '../../common/runtime.js'
import { setBackgroundTimeout } from '../../common/timers.js'

/**
 * No timer fires while the thread is busy, so a reading is also dropped after this many uses. In workerd the timer
 * may never fire, so no reading is used twice.
 */
const USES_PER_READING = isRequestBound ? 1 : 64

/** A clock that reuses each reading for a while, which spares most operations the cost of one. */
export class CoarseClock extends Clock {
  private readonly resolution: number
  private time = 0
  private usesLeft = 0
  private timer: NodeJS.Timeout | undefined = undefined

  // Tests swap this for a fake and back, and a timer set through the other kind may never fire.
  private setThrough = setTimeout

  constructor(source: (() => number) | undefined, resolution: number) {
    super(source)
    this.resolution = resolution
  }

  override now(): number {
    if (this.usesLeft === 0 || this.setThrough !== setTimeout) this.read()
    this.usesLeft--
    return this.time
  }

  override catchUp(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    this.usesLeft = 0
  }

  private read(): void {
    if (this.setThrough !== setTimeout) this.timer = undefined
    this.setThrough = setTimeout
    this.time = this.exactNow()
    this.usesLeft = USES_PER_READING
    this.timer ??= setBackgroundTimeout(() => this.catchUp(), this.resolution)
  }
}
