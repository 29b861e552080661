import { watchAbort } from './abort-watch.js'

/** Lets a set number of tasks run at once, and the rest in the order that they came. */
export class Turnstile {
  private running = 0
  private readonly waiting = new Set<() => void>()

  constructor(private readonly mostRunning: number) {}

  /** The tasks that run or wait. */
  get size(): number {
    return this.running + this.waiting.size
  }

  async run<Result>(signal: AbortSignal | undefined, task: () => Promise<Result>): Promise<Result> {
    if (this.running < this.mostRunning) this.running++
    else await this.waitForTurn(signal)
    try {
      return await task()
    } finally {
      const [admitNext] = this.waiting
      if (admitNext === undefined) this.running--
      else admitNext()
    }
  }

  private waitForTurn(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.waiting.delete(admit)
        stopWatching?.()
        if (signal?.aborted) reject(signal.reason)
      }
      const admit = (): void => {
        resolve()
        leave()
      }
      const stopWatching: (() => void) | undefined = signal && watchAbort(signal, leave)
      this.waiting.add(admit)
    })
  }
}
