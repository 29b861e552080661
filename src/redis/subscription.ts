import { setBackgroundTimeout } from '../common/timers.js'
import type { Driver, Subscriber } from './clients/driver.js'
import { noAnswer } from './deadlines.js'

const FIRST_RETRY_MS = 5
const LONGEST_RETRY_MS = 500
const RETRY_GROWTH = 1.5

interface SubscriptionEvents {
  onMessage(message: string): void
  /** Messages arrive from now on. Any before may have been missed. */
  onListening(): void
  /** Once for each outage. */
  onLost(error: unknown): void
}

/** One connection, from its opening to its loss. */
interface Session {
  subscriber: Subscriber | undefined
}

/** Keeps a connection subscribed to a channel, and replaces it when it closes or falls silent. */
export class Subscription {
  /** Whether the first attempt has succeeded or failed. */
  hasTried = false
  private session: Session | undefined = undefined
  private timer: NodeJS.Timeout | undefined = undefined
  private retryDelay = FIRST_RETRY_MS
  private isReported = false

  constructor(
    private readonly driver: Driver,
    private readonly channel: string,
    private readonly heartbeat: number,
    private readonly events: SubscriptionEvents,
  ) {
    this.open()
  }

  close(): void {
    const subscriber = this.session?.subscriber
    this.session = undefined
    clearTimeout(this.timer)
    subscriber?.destroy()
  }

  private open(): void {
    const masters = this.driver.isReady() ? this.driver.masters() : []
    if (masters.length === 0) {
      this.openLater()
      return
    }
    const session: Session = { subscriber: undefined }
    this.session = session
    // Every node of a cluster hears every message, so the fleet spreads over them.
    const node = masters[Math.floor(Math.random() * masters.length)]
    this.expect(session, this.listen(session, node), () => {
      this.hasTried = true
      this.isReported = false
      this.retryDelay = FIRST_RETRY_MS
      this.events.onListening()
    })
  }

  private async listen(session: Session, node: string): Promise<void> {
    const subscriber = await this.driver.subscriberTo(node, (error) => this.lose(session, error))
    if (this.session !== session) return
    session.subscriber = subscriber
    await subscriber.listen(this.channel, (message) => this.events.onMessage(message))
  }

  /** Loses the session unless `reply` comes within a heartbeat, and then sets up the next ping. */
  private expect(session: Session, reply: Promise<unknown>, onReply?: () => void): void {
    let isAnswered = false
    const expire = (): void => {
      if (!isAnswered) this.lose(session, noAnswer(this.heartbeat, 'heartbeat'))
    }
    // As for commands, the sockets are read once more. Unlike there, nobody waits, so the process may end.
    this.setTimer(() => setImmediate(expire), this.heartbeat)
    const succeed = (): void => {
      isAnswered = true
      if (this.session !== session) return
      this.setTimer(() => this.expect(session, (session.subscriber as Subscriber).ping()), this.heartbeat)
      onReply?.()
    }
    reply.then(succeed, (error) => this.lose(session, error))
  }

  private lose(session: Session, error: unknown): void {
    if (this.session !== session) return
    this.close()
    this.hasTried = true
    this.openLater()
    if (this.isReported) return
    this.isReported = true
    this.events.onLost(error)
  }

  private openLater(): void {
    this.setTimer(() => this.open(), this.retryDelay)
    this.retryDelay = Math.min(this.retryDelay * RETRY_GROWTH, LONGEST_RETRY_MS)
  }

  private setTimer(callback: () => void, delay: number): void {
    clearTimeout(this.timer)
    this.timer = setBackgroundTimeout(callback, delay)
  }
}
