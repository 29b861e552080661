import type { Driver } from '../clients/driver.js'

/** In a large cluster each test goes through this many masters, and the next test through others. */
export const MASTERS_A_PROOF = 4

/**
 * One test of a subscription: a message goes out through masters of the user's client, as changes do, and has to
 * come back. A PING proves less: a replaced master, or a node that has left its cluster, answers and hears nothing.
 */
export class Proof {
  /** Resolves when every message that went out has come back, and rejects if none could go out. */
  readonly done: Promise<void>
  private hasEcho = false
  /** The messages that are not back yet, and whether Redis has confirmed publishing each. */
  private readonly awaited = new Map<string, boolean>()
  private settle!: (failure?: unknown) => void

  constructor(driver: Driver, channel: string, messages: ReadonlyMap<string, string>) {
    this.done = new Promise((resolve, reject) => {
      this.settle = (failure) => {
        if (this.awaited.size > 0) return
        if (this.hasEcho) resolve()
        else reject(failure ?? new Error('the Redis client is not connected'))
      }
    })
    for (const [node, message] of messages) {
      this.awaited.set(message, false)
      driver.sendToNode(node, ['publish', channel, message]).then(
        () => this.awaited.has(message) && this.awaited.set(message, true),
        (error) => this.awaited.delete(message) && this.settle(error),
      )
    }
    this.settle()
  }

  /** Whether it holds when the time is up. A master that does not answer has published nothing that was missed. */
  get isEnough(): boolean {
    return this.hasEcho && ![...this.awaited.values()].includes(true)
  }

  /** Tells whether the message was one of its own. */
  hear(message: string): boolean {
    if (!this.awaited.delete(message)) return false
    this.hasEcho = true
    this.settle()
    return true
  }
}
