import { watchAbort } from './abort-watch.js'

/** Lets a set number of tasks run at once, and the rest in the order that they came. */
export class Semaphore {
  private running = 0
  private readonly waiting = new Set<() => void>()
  /** One iterator serves a whole backlog: a new one would skip all the deleted places again. */
  private inTurn: Iterator<() => void> | undefined = undefined

  constructor(private readonly mostRunning: number) {}

  /** The tasks that run or wait. */
  get size(): number {
    return this.running + this.waiting.size
  }

  /** A task that is still waiting when `signal` aborts rejects with the reason, and never runs. */
  async run<Result>(task: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    if (this.running < this.mostRunning) this.running++
    else await this.admission(signal)
    try {
      return await task()
    } finally {
      this.admitNext()
    }
  }

  private admission(signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted()
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.waiting.delete(admit)
        if (this.waiting.size === 0) this.inTurn = undefined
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

  private admitNext(): void {
    if (this.waiting.size === 0) {
      this.running--
    } else {
      this.inTurn ??= this.waiting.values()
      this.inTurn.next().value()
    }
  }
}
