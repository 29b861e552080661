import { describe } from '../errors.js'
import { isPromise } from '../values.js'
import { watchAbort } from './abort-watch.js'

/** Far more than a key can get through in reasonable time, one after another. */
const MOST_QUEUED = 2 ** 20

interface Queue {
  /** The tasks that run or wait. */
  length: number
  /** Resolves when they have all ended. */
  end: Promise<void> | undefined
}

/** Lets the tasks for each key run one at a time, in the order asked. */
export class KeyQueues<K> {
  /** The tasks that run or wait, for all keys. */
  size = 0
  private readonly queues = new Map<K, Queue>()

  /** Resolves when the key's tasks so far have ended, or is `undefined` if it has none. It never rejects. */
  endOf(key: K): Promise<void> | undefined {
    return this.size === 0 ? undefined : this.queues.get(key)?.end
  }

  /** As `endOf`, for all keys. */
  endOfAll(): Promise<unknown> {
    return Promise.all(Array.from(this.queues.values(), ({ end }) => end))
  }

  /**
   * A task with none ahead of it starts at once, and unless it gives a promise, it has ended on return.
   * One that is still waiting when `signal` aborts rejects with the reason, and never runs.
   */
  run<Result>(key: K, task: () => Result, signal?: AbortSignal): Result | Promise<Awaited<Result>> {
    const ahead = this.endOf(key)
    const leave = this.join(key)
    let isWaiting = ahead !== undefined
    const start = (): Result => {
      isWaiting = false
      return task()
    }
    // Those behind a task that gave up still have to wait for those ahead of it.
    const onEnd = (): void => void (isWaiting ? ahead?.then(leave) : leave())
    let result: Result | Promise<Awaited<Result>> | undefined
    try {
      result = ahead === undefined ? task() : (unlessAborted(ahead, signal).then(start) as typeof result)
      return result as Result
    } finally {
      // `instanceof` comes first because it needs no room on the stack.
      if (result instanceof Promise || isPromise(result)) result.then(onEnd, onEnd)
      else onEnd()
    }
  }

  /** Takes the last place in the key's queue, and gives the function that leaves it. */
  private join(key: K): () => void {
    const queue = this.queues.get(key) ?? { length: 0, end: undefined }
    if (queue.length > MOST_QUEUED) {
      throw new RangeError(
        `At most ${MOST_QUEUED} computations can wait for one key, and that many wait for ${describe(key)}`,
      )
    }
    let end: () => void
    queue.end = new Promise((resolve) => {
      end = resolve
    })
    if (queue.length++ === 0) this.queues.set(key, queue)
    this.size++
    return () => {
      if (--queue.length === 0) this.queues.delete(key)
      this.size--
      end()
    }
  }
}

function unlessAborted(end: Promise<void>, signal: AbortSignal | undefined): Promise<void> {
  if (signal === undefined) return end
  return new Promise<void>((resolve, reject) => {
    const stopWatching = watchAbort(signal, () => {
      stopWatching()
      reject(signal.reason)
    })
    end.then(stopWatching).then(resolve)
  })
}
