import Denque from 'denque'
import { describe } from '../errors.js'
import { watchAbort } from './abort-watch.js'

/** Far more than a key can get through in reasonable time, one after another. */
const MOST_QUEUED = 2 ** 20

interface Turn {
  /** Absent once its caller has left. */
  start: (() => void) | undefined
}

/** Lets the computations on each key run one at a time, in the order asked. */
export class KeyQueues<K> {
  /** A key is here while a computation on it runs. */
  private readonly waiting = new Map<K, Denque<Turn>>()

  async run<Result>(key: K, signal: AbortSignal | undefined, task: () => Promise<Result>): Promise<Result> {
    const queue = this.waiting.get(key)
    if (queue === undefined) this.waiting.set(key, new Denque())
    else await waitForTurn(key, queue, signal)
    try {
      return await task()
    } finally {
      this.startNext(key)
    }
  }

  private startNext(key: K): void {
    const queue = this.waiting.get(key) as Denque<Turn>
    for (let turn = queue.shift(); turn !== undefined; turn = queue.shift()) {
      if (turn.start === undefined) continue
      turn.start()
      return
    }
    this.waiting.delete(key)
  }
}

function waitForTurn(key: unknown, queue: Denque<Turn>, signal: AbortSignal | undefined): Promise<void> {
  if (queue.length >= MOST_QUEUED) {
    throw new RangeError(
      `At most ${MOST_QUEUED} computations can wait for one key, and that many wait for ${describe(key)}`,
    )
  }
  return new Promise((resolve, reject) => {
    const turn: Turn = {
      start: () => {
        stopWatching?.()
        resolve()
      },
    }
    const stopWatching: (() => void) | undefined =
      signal &&
      watchAbort(signal, () => {
        turn.start = undefined
        stopWatching?.()
        reject(signal.reason)
      })
    queue.push(turn)
  })
}
