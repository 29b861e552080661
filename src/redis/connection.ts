import { setTimeout as sleep } from 'node:timers/promises'
import { Breakers } from './breakers.js'
import { type Command, type Driver, isReply } from './clients/driver.js'
import { Deadlines, noAnswer, type Timed } from './deadlines.js'
import type { Script } from './scripts.js'

/** Commands that timed out count too, until the client lets go of them. */
const MOST_UNANSWERED = 100_000
const START_POLL_MS = 5
/** How often a cluster is asked whether a node that does not answer has been replaced. */
const SEARCH_MS = 500

export type Send = (command: Command) => Promise<unknown>

const ignore = (): void => {}

/** A command that waits for its reply. */
interface Call extends Timed {
  readonly node: string
  readonly key: string | undefined
  readonly reject: (error: unknown) => void
}

/** Sends commands through the user's client, with a deadline, and refuses them at once while that is futile. */
export class Connection {
  /** Whether the wait at the start is over, so that values may have been read or loaded. */
  hasStarted = false
  /** What else the first commands wait for, beside the client. */
  isPrepared: () => boolean = () => true
  private starting: Promise<void> | undefined = undefined
  private readonly breakers = new Breakers()
  private readonly deadlines: Deadlines<Call>
  private unanswered = 0
  private nextSearch = 0
  private isClosed = false

  /** `anyKey` is one that the user may read. It need not exist. */
  constructor(
    readonly driver: Driver,
    private readonly timeout: number,
    private readonly anyKey: string,
  ) {
    this.deadlines = new Deadlines(timeout, (call) => this.onTimeout(call))
  }

  /** A nil reply is `undefined`. `onLate` is called if the command succeeds after its deadline. */
  send(key: string, command: Command, onLate?: () => void): Promise<unknown> {
    if (!this.hasStarted) return this.start().then(() => this.send(key, command, onLate))
    return this.guard(this.driver.nodeOf(key), key, command, onLate)
  }

  async masters(): Promise<string[]> {
    await this.start()
    const masters = this.driver.masters()
    if (masters.length === 0) throw notConnected()
    return masters
  }

  sendToNode(node: string, command: Command): Promise<unknown> {
    return this.guard(node, undefined, command, undefined)
  }

  /** Lets `work` send to a node, over a line of its own if the client has not heard of that node yet. */
  async withNode(node: string, work: (send: Send) => Promise<void>): Promise<void> {
    if (this.driver.masters().includes(node)) return work((command) => this.sendToNode(node, command))
    this.searchForSuccessor(node)
    const line = await this.timed(node, undefined, this.driver.lineTo(node, ignore))
    try {
      await this.timed(node, undefined, line.connect())
      await work((command) => this.timed(node, undefined, line.send(command)))
    } finally {
      line.destroy()
    }
  }

  async run(
    script: Script,
    key: string,
    parameters: (string | Buffer)[],
    onLate?: () => void,
  ): Promise<unknown> {
    try {
      return await this.send(key, ['evalsha', script.digest, '1', key, ...parameters], onLate)
    } catch (error) {
      // Each node forgets its scripts when it restarts, and EVAL teaches it again.
      if (!isReply(error, 'NOSCRIPT')) throw error
      return this.send(key, ['eval', script.source, '1', key, ...parameters], onLate)
    }
  }

  close(): void {
    this.isClosed = true
    this.breakers.close()
  }

  /** A client that was made a moment ago is still connecting. The first commands give it one timeout. */
  private start(): Promise<void> {
    this.starting ??= (async () => {
      this.driver.wake()
      for (let waited = 0; waited < this.timeout && !this.isClosed; waited += START_POLL_MS) {
        if (this.driver.isReady() && this.isPrepared()) break
        await sleep(START_POLL_MS)
      }
      this.hasStarted = true
    })()
    return this.starting
  }

  private guard(
    node: string,
    key: string | undefined,
    command: Command,
    onLate: (() => void) | undefined,
  ): Promise<unknown> {
    try {
      this.checkUsable(node)
      const reply = key === undefined ? this.driver.sendToNode(node, command) : this.driver.send(key, command)
      return this.timed(node, key, reply, onLate)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  private timed<T>(
    node: string,
    key: string | undefined,
    reply: Promise<T>,
    onLate?: () => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const call: Call = { node, key, reject, due: Number.NaN }
      this.unanswered++
      this.deadlines.start(call)
      reply.then(
        (value) => {
          this.unanswered--
          this.breakers.onReply(node)
          if (this.deadlines.end(call)) resolve((value ?? undefined) as T)
          else onLate?.()
        },
        (error) => {
          this.unanswered--
          this.deadlines.end(call)
          // A node that has left its cluster redirects nobody.
          if (isReply(error, 'CLUSTERDOWN')) this.searchForSuccessor(node)
          reject(error)
        },
      )
    })
  }

  private onTimeout({ node, key, reject }: Call): void {
    if (!this.isClosed) this.breakers.onTimeout(node, () => this.probe(node, key))
    reject(noAnswer(this.timeout, 'timeout'))
  }

  /** With a key, a probe follows the slot to its new master. */
  private async probe(node: string, key: string | undefined): Promise<void> {
    const { driver } = this
    if (!driver.isReady()) throw notConnected()
    if (key !== undefined) await driver.send(key, ['exists', key])
    else if (driver.masters().includes(node)) await driver.sendToNode(node, ['ping'])
  }

  private checkUsable(node: string): void {
    if (this.isClosed) throw new Error('the store is closed')
    const isReady = this.driver.isReady(node)
    if (!isReady || this.breakers.isOpen(node)) {
      this.searchForSuccessor(node)
      throw isReady ? new Error('Redis has stopped answering (the circuit breaker is open)') : notConnected()
    }
    if (this.unanswered >= MOST_UNANSWERED)
      throw new RangeError(`${MOST_UNANSWERED} commands are waiting for Redis already`)
  }

  /** Clients learn of a failover from the replies to their commands, and a node that is gone gives none. */
  searchForSuccessor(node: string): void {
    const now = performance.now()
    if (now < this.nextSearch) return
    this.nextSearch = now + SEARCH_MS
    this.driver.refreshMasters(node, this.anyKey)
  }
}

function notConnected(): Error {
  return new Error(
    'the Redis client is not connected (it is down, closed, or waiting for your connect() call)',
  )
}
