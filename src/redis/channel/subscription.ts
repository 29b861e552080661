import { setBackgroundTimeout } from '../../common/timers.js'
import { type Driver, isReply, type Line } from '../clients/driver.js'
import type { Connection } from '../connection.js'
import type { Messages } from './messages.js'
import { MASTERS_A_PROOF, Proof } from './proof.js'

const FIRST_RETRY_MS = 5
const LONGEST_RETRY_MS = 2000
const RETRY_GROWTH = 1.5
/** How often the user's client is looked at: whether it is connected, and to which masters. It costs no command. */
const WATCH_MS = 100

interface SubscriptionEvents {
  onMessage(message: string): void
  /** Messages arrive from now on. Any before may have been missed. */
  onListening(): void
  /** Once for each outage. */
  onLost(error: unknown): void
}

/** One connection, from its opening to its loss. */
interface Session {
  readonly node: string
  line: Line | undefined
  /** Where its test messages go. */
  echoChannel: string
  proof: Proof | undefined
  isListening: boolean
}

/** Keeps a connection subscribed on a master of the user's client, and replaces it when it closes or is deaf. */
export class Subscription {
  /** Whether the first attempt has succeeded or failed. */
  private hasTried = false
  private readonly driver: Driver
  private session: Session | undefined = undefined
  private lostNode: string | undefined = undefined
  private timer: NodeJS.Timeout | undefined = undefined
  private watchTimer: NodeJS.Timeout | undefined = undefined
  private retryDelay = FIRST_RETRY_MS
  private isReported = false
  private isClosed = false
  private echoes = 0
  /** Where in the list of masters the next test starts. It stays put after a failure. */
  private turn = 0

  constructor(
    private readonly connection: Connection,
    private readonly channel: string,
    private readonly messages: Messages,
    private readonly heartbeat: number,
    private readonly events: SubscriptionEvents,
  ) {
    this.driver = connection.driver
    this.open()
  }

  /** Whether the first commands can go out. A client that connects on demand has only just done so. */
  prepare(): boolean {
    if (!this.hasTried && this.session === undefined && !this.isClosed) this.open()
    return this.hasTried
  }

  close(): void {
    this.isClosed = true
    this.endSession()
  }

  private open(): void {
    const masters = this.readyMasters()
    if (masters.length === 0) {
      if (this.lostNode !== undefined) this.connection.searchForSuccessor(this.lostNode)
      this.setTimer(() => this.open(), WATCH_MS)
      return
    }
    // Every node of a cluster hears every message, so the fleet spreads over them.
    const fit = masters.length === 1 ? masters : masters.filter((node) => node !== this.lostNode)
    const node = fit[Math.floor(Math.random() * fit.length)]
    const echoChannel = `${this.channel}:${this.messages.sender}`
    const session: Session = { node, line: undefined, echoChannel, proof: undefined, isListening: false }
    this.session = session
    if (this.driver.topology === 'sentinel') this.watch(session)
    this.expect(session, this.listen(session), () => {
      // After a loss, the server's word that it has subscribed us is not enough.
      if (this.hasTried) return this.prove(session)
      this.hasTried = true
      this.proveLater(session)
      this.startListening(session)
    })
  }

  private async listen(session: Session): Promise<void> {
    const line = await this.driver.lineTo(session.node, (error) => this.lose(session, error))
    if (this.session !== session) return
    session.line = line
    const onEcho = (message: string): boolean => {
      if (this.session !== session || !session.proof?.hear(message)) return false
      this.startListening(session)
      return true
    }
    await line.connect()
    await line.subscribe(this.channel, (message) => onEcho(message) || this.events.onMessage(message))
    // A channel of its own spares the rest of the fleet these messages, where the user's rights allow one.
    await line.subscribe(session.echoChannel, onEcho).catch((error) => {
      if (!isReply(error, 'NOPERM')) throw error
      session.echoChannel = this.channel
    })
  }

  private startListening(session: Session): void {
    if (session.isListening) return
    session.isListening = true
    this.events.onListening()
  }

  private prove(session: Session): void {
    const masters = this.readyMasters()
    const start = this.turn % Math.max(masters.length, 1)
    const nodes = [...masters.slice(start), ...masters.slice(0, start)].slice(0, MASTERS_A_PROOF)
    // To anyone else who hears it, it is about a key that nobody has.
    const echoes = nodes.map((node) => [node, this.messages.write('key', `\0echo ${this.echoes++}`)] as const)
    const proof = new Proof(this.driver, session.echoChannel, new Map(echoes))
    session.proof = proof
    const onProven = (): void => {
      this.turn += MASTERS_A_PROOF
      this.proveLater(session)
    }
    this.expect(session, proof.done, onProven, () => proof.isEnough)
  }

  private proveLater(session: Session): void {
    this.isReported = false
    this.retryDelay = FIRST_RETRY_MS
    this.setTimer(() => this.prove(session), this.heartbeat)
  }

  /** Goes on with `next` if `step` ends within a heartbeat, or `isEnough` by then. If not, the session is lost. */
  private expect(session: Session, step: Promise<void>, next: () => void, isEnough = () => false): void {
    let isOver = false
    const end = (isGood: boolean, error?: unknown): void => {
      if (isOver || this.session !== session) return
      isOver = true
      if (isGood) next()
      else this.lose(session, error ?? noEcho(this.heartbeat))
    }
    // As for commands, the sockets are read once more. Unlike there, nobody waits, so the process may end.
    this.setTimer(() => setImmediate(() => end(isEnough())), this.heartbeat)
    step.then(
      () => end(true),
      (error) => end(false, error),
    )
  }

  /** Follows the user's client to a new master without waiting for a heartbeat. In a cluster, any node hears. */
  private watch(session: Session): void {
    this.watchTimer = setBackgroundTimeout(() => {
      if (!this.driver.isReady() || this.driver.masters().includes(session.node)) this.watch(session)
      else this.lose(session, new Error(`${session.node} is no longer a master`))
    }, WATCH_MS)
  }

  private lose(session: Session, error: unknown): void {
    if (this.session !== session) return
    this.endSession()
    this.hasTried = true
    this.lostNode = session.node
    this.connection.searchForSuccessor(session.node)
    this.setTimer(() => this.open(), this.retryDelay)
    this.retryDelay = Math.min(this.retryDelay * RETRY_GROWTH, LONGEST_RETRY_MS)
    if (this.isReported) return
    this.isReported = true
    this.events.onLost(error)
  }

  private endSession(): void {
    const line = this.session?.line
    this.session = undefined
    clearTimeout(this.timer)
    clearTimeout(this.watchTimer)
    line?.destroy()
  }

  private readyMasters(): string[] {
    const { driver } = this
    return driver.isReady() ? driver.masters().filter((node) => driver.isReady(node)) : []
  }

  private setTimer(callback: () => void, delay: number): void {
    clearTimeout(this.timer)
    this.timer = setBackgroundTimeout(callback, delay)
  }
}

function noEcho(heartbeat: number): Error {
  return new DOMException(`no message came through Redis within ${heartbeat} ms (heartbeat)`, 'TimeoutError')
}
