// Shares out the process's file descriptors, so that many parallel calls wait rather than end in EMFILE.

import { AsyncResource } from 'node:async_hooks'
import { setLongTimeout } from '../../common/timers.js'
import { Semaphore } from '../../common/waiting/semaphore.js'
import { DiskError } from '../errors.js'
import { fs } from './file-system.js'

/** So many run at once under any limit. */
const FEW = 4
const MOST_WAITING = 1_000_000
/** Node raises the limit to the most allowed, which is more than this on macOS and Windows. */
const ASSUMED_LIMIT = 8192
const STANDSTILL = 3000

let limit: number | undefined

/** Whether one more of a kind may be open, given its share of the process's limit. */
export function hasRoom(open: number, share: number): boolean {
  return open < FEW || open < descriptorLimit() * share
}

export function inTurn<T>(turns: Semaphore, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  if (turns.size < MOST_WAITING) return turns.run(work, signal)
  return Promise.reject(
    new DiskError('CEZVE_BUSY', `${MOST_WAITING} calls are waiting for a file descriptor`),
  )
}

/** Runs as many tasks at once as a share of the limit allows. */
export class DescriptorShare {
  private turns: Semaphore | undefined

  constructor(private readonly share: number) {}

  run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    this.turns ??= new Semaphore(Math.max(Math.floor(descriptorLimit() * this.share), FEW))
    return inTurn(this.turns, work, signal)
  }
}

/** For tasks that run users' code, which may wait for a task in the queue. If none ends for a while, all are let in. */
export class YieldingShare extends DescriptorShare {
  private readonly waiting = new Set<() => void>()
  private cancelTimer: (() => void) | undefined

  override run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      let running: Promise<T> | undefined
      const inContext = AsyncResource.bind(work)
      const start = (): Promise<T> => {
        this.leave(start)
        running ??= inContext()
        running.then(resolve, reject)
        return running
      }
      this.waiting.add(start)
      super.run(start, signal).catch((error) => {
        this.leave(start)
        if (running === undefined) reject(error)
      })
      if (this.cancelTimer === undefined) this.restartTimer()
    })
  }

  private leave(start: () => void): void {
    if (this.waiting.delete(start)) this.restartTimer()
  }

  private restartTimer(): void {
    this.cancelTimer?.()
    const letAllIn = (): void => {
      for (const start of this.waiting) start()
    }
    this.cancelTimer = this.waiting.size === 0 ? undefined : setLongTimeout(letAllIn, STANDSTILL)
  }
}

function descriptorLimit(): number {
  try {
    limit ??= Number(
      /^Max open files +(\d+)/m.exec(fs.readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? ASSUMED_LIMIT,
    )
  } catch {
    limit = ASSUMED_LIMIT
  }
  return limit
}
