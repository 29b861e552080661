import { setBackgroundTimeout } from '../common/timers.js'

/** Something that has to end in time. */
export interface Timed {
  /** By `performance.now()`. `Deadlines` sets it. */
  due: number
}

/**
 * The deadlines of a connection's commands. All are equally long, so they end in the order that they began and
 * share one timer. It is left running when a command is answered: a busy connection sets one in each `timeout`.
 */
export class Deadlines<T extends Timed> {
  private readonly running = new Set<T>()
  /** Past their deadline, with a last chance to be answered. */
  private readonly overdue = new Set<T>()
  private isTimerSet = false

  constructor(
    private readonly timeout: number,
    private readonly onTimeout: (timed: T) => void,
  ) {}

  start(timed: T): void {
    timed.due = performance.now() + this.timeout
    this.running.add(timed)
    if (!this.isTimerSet) this.setTimer(timed.due, this.timeout)
  }

  /** Tells whether it ended in time. */
  end(timed: T): boolean {
    return this.running.delete(timed) || this.overdue.delete(timed)
  }

  private setTimer(due: number, delay: number): void {
    this.isTimerSet = true
    setBackgroundTimeout(() => this.onTimer(due), Math.ceil(delay))
  }

  private onTimer(due: number): void {
    this.isTimerSet = false
    const now = performance.now()
    const late: T[] = []
    for (const timed of this.running) {
      if (timed.due > now) {
        this.setTimer(timed.due, timed.due - now)
        break
      }
      this.running.delete(timed)
      this.overdue.add(timed)
      late.push(timed)
    }
    if (late.length === 0) return
    // If the event loop was blocked, the client may not even have written the commands yet.
    const lateness = Math.min(Math.max(now - due, 0), this.timeout)
    // Timers run before sockets are read, and a reply that is waiting there must win.
    setTimeout(() => setImmediate(() => this.expire(late)), lateness)
  }

  private expire(late: T[]): void {
    for (const timed of late) if (this.overdue.delete(timed)) this.onTimeout(timed)
  }
}

export function noAnswer(milliseconds: number, option: string): Error {
  return new DOMException(`Redis did not answer within ${milliseconds} ms (${option})`, 'TimeoutError')
}
