import { UnfinishedChange } from '../../common/waiting/unfinished-change.js'
import type { Connection } from '../connection.js'
import type { Names } from '../names.js'
import { ANNOUNCE } from '../scripts.js'
import type { Messages } from './messages.js'

/** Past this many, the messages become one that has other processes drop all their local copies. */
const MOST_KEPT = 1000

/** The messages about changes that Redis has made and not passed on. Sending them again deletes nothing. */
export class Outbox {
  /** A message that is kept again while it is being sent gets a new object, and stays. */
  private readonly kept = new Map<string, object>()

  constructor(
    private readonly connection: Connection,
    private readonly names: Names,
    private readonly messages: Messages,
  ) {}

  async send(message: string): Promise<void> {
    await this.publish(message).catch((error) => Promise.reject(this.keep(message, error)))
  }

  /** Gives the error for the caller, through which the cache sends the message later. */
  keep(message: string, cause: unknown): Error {
    const isFull = this.kept.size >= MOST_KEPT
    if (isFull) this.kept.clear()
    this.kept.set(isFull ? this.messages.write('all') : message, {})
    return new UnfinishedChange('other processes were not told', cause, this.flush, true)
  }

  private readonly flush = async (): Promise<void> => {
    for (const [message, mark] of [...this.kept]) {
      await this.publish(message)
      if (this.kept.get(message) === mark) this.kept.delete(message)
    }
  }

  /** Any node will do, and a random key finds one that lives sooner or later. */
  private publish(message: string): Promise<unknown> {
    return this.connection.run(ANNOUNCE, this.names.keyOf(`${Math.random()}`), [this.names.channel, message])
  }
}
