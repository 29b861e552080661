import { setBackgroundTimeout } from '../common/timers.js'

const FIRST_DELAY_MS = 250
const LONGEST_DELAY_MS = 5000
/** Gentle, as old values are served for as long as a retry comes late: about a quarter of the outage at most. */
const GROWTH = 1.25

/** Runs `retry` while it is needed, one at a time, with pauses that grow. */
export class RetryTimer {
  private timer: NodeJS.Timeout | undefined = undefined
  private delay = FIRST_DELAY_MS
  private isRunning = false

  constructor(
    private readonly isNeeded: () => boolean,
    private readonly retry: () => Promise<void>,
  ) {}

  schedule(): void {
    if (this.isRunning) return
    if (!this.isNeeded()) {
      this.cancel()
      return
    }
    this.timer ??= setBackgroundTimeout(async () => {
      this.timer = undefined
      this.delay = Math.min(this.delay * GROWTH, LONGEST_DELAY_MS)
      this.isRunning = true
      await this.retry()
      this.isRunning = false
      this.schedule()
    }, this.delay)
  }

  /** Goes back to the first, short pause. */
  hurry(): void {
    if (this.delay === FIRST_DELAY_MS) return
    this.cancel()
    this.schedule()
  }

  cancel(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    this.delay = FIRST_DELAY_MS
  }
}
