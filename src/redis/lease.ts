import { asBuffer } from '../codecs/buffers.js'
import { setBackgroundTimeout } from '../common/timers.js'
import type { StoreClaim, StoreLease, StoreWriteOptions } from '../tiers/store.js'
import type { Messages } from './channel/messages.js'
import type { Outbox } from './channel/outbox.js'
import type { Connection } from './connection.js'
import { entrySuffix, type Names, tagSuffix } from './names.js'
import { CLAIM, COMMIT, DELETE, type Outcome, RELEASE, RENEW } from './scripts.js'
import type { TagIndex } from './tags/tag-index.js'

const RENEWALS_A_LEASE = 3
/** A tagged entry that has no lifetime gets this one, so that its listings end too. */
const TAGGED_LIFETIME_MS = 30 * 86_400_000
/** Longer than this is never: Redis refuses a deadline that overflows. */
const LONGEST_LIFETIME_MS = 1e15

/** What the leases of one store share. */
export interface LeaseContext {
  readonly connection: Connection
  readonly names: Names
  readonly messages: Messages
  readonly outbox: Outbox
  readonly tagIndex: TagIndex
  readonly duration: number
  /** Those that are being renewed. */
  readonly held: Set<Lease>
}

/** Does what a script that changed an entry has left to do, and tells whether it made its change. */
export async function finishChange(
  { outbox, tagIndex }: LeaseContext,
  entry: string,
  message: string,
  reply: unknown,
): Promise<boolean> {
  const [isDone, droppedTags, whyUnannounced] = reply as Outcome
  if (droppedTags.length > 0) await tagIndex.unlist(droppedTags.map((tag) => ({ entry, tag: String(tag) })))
  if (whyUnannounced?.length) throw outbox.keep(message, new Error(String(whyUnannounced)))
  return Number(isDone) === 1
}

let leasesMade = 0

/**
 * The right to write one entry. An insert takes one too, from whoever has it: a write that a frozen server
 * or a reconnecting client carries out late then finds its lease gone, and cannot undo an invalidation.
 */
export class Lease implements StoreLease {
  private readonly token: string
  private readonly entry: string
  private readonly redisKey: string
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(
    private readonly context: LeaseContext,
    private readonly key: string,
    private readonly purpose: 'load' | 'insert',
  ) {
    this.token = `${context.messages.sender}.${leasesMade++}`
    this.entry = entrySuffix(key)
    this.redisKey = context.names.keyOf(this.entry)
  }

  async claim(tagNames: readonly string[]): Promise<StoreClaim> {
    const { connection, duration, held, messages } = this.context
    const tags = tagNames.map(tagSuffix)
    const parameters = [this.token, `${duration}`, this.purpose, messages.sender, ...tags]
    const reply = await connection.run(CLAIM, this.redisKey, parameters, () => this.abandon())
    const [isGranted, bytes, holder] = reply as [number | string, Buffer | null, Buffer | null]
    if (Number(isGranted) === 0)
      return { bytes: bytes ?? undefined, lease: undefined, holder: holder?.toString() }
    if (this.purpose === 'load') {
      await this.listWhileLoading(tags).catch((error) => this.abandonFor(error))
      held.add(this)
      this.renewLater(tags)
    }
    return { bytes: bytes ?? undefined, lease: this }
  }

  async commit(bytes: Uint8Array, options: StoreWriteOptions): Promise<boolean> {
    this.stopRenewing()
    const { connection, duration, messages, names, tagIndex } = this.context
    const tags = options.tags.map(tagSuffix)
    const endless = tags.length === 0 ? undefined : TAGGED_LIFETIME_MS
    const lifetime = options.timeToLive > LONGEST_LIFETIME_MS ? endless : Math.ceil(options.timeToLive)
    const message = messages.write('key', this.key)
    const parameters = [
      this.token,
      this.purpose,
      names.channel,
      message,
      asBuffer(bytes),
      `${lifetime ?? ''}`,
    ]
    // The commit succeeds within one lease from now, or not at all.
    const list = (): Promise<void> => tagIndex.list(this.entry, tags, (lifetime as number) + duration)
    const node = connection.driver.nodeOf(this.redisKey)
    let reply: unknown
    try {
      if (tags.length > 0) await list()
      reply = await connection.run(COMMIT, this.redisKey, [...parameters, ...tags])
      // A failover between the two may have left the listings behind.
      if (tags.length > 0 && connection.driver.nodeOf(this.redisKey) !== node) await list()
    } catch (error) {
      return this.abandonFor(error)
    }
    return finishChange(this.context, this.entry, message, reply)
  }

  async commitAbsence(): Promise<void> {
    this.stopRenewing()
    const { connection, messages, names } = this.context
    const message = messages.write('key', this.key)
    const reply = await connection.run(DELETE, this.redisKey, [names.channel, message, this.token])
    await finishChange(this.context, this.entry, message, reply)
  }

  async release(): Promise<void> {
    this.stopRenewing()
    const reply = await this.context.connection.run(RELEASE, this.redisKey, [this.token, this.purpose])
    await finishChange(this.context, this.entry, '', reply)
  }

  /** Releases if it can. If not, the lease runs out by itself. */
  abandon(): Promise<void> {
    return this.release().catch(() => {})
  }

  private abandonFor(error: unknown): never {
    this.abandon()
    throw error
  }

  /** For two leases, as the renewal that follows can come up to one lease later. */
  private listWhileLoading(tags: readonly string[]): Promise<void> {
    return this.context.tagIndex.list(this.entry, tags, 2 * this.context.duration)
  }

  private renewLater(tags: readonly string[]): void {
    const { connection, duration, held } = this.context
    this.timer = setBackgroundTimeout(async () => {
      const isHeld = await this.listWhileLoading(tags)
        .then(() => connection.run(RENEW, this.redisKey, [this.token, `${duration}`]))
        .then(
          (reply) => Number(reply) === 1,
          // The next renewal may still be in time.
          () => true,
        )
      if (isHeld && held.has(this)) this.renewLater(tags)
      else this.stopRenewing()
    }, duration / RENEWALS_A_LEASE)
  }

  private stopRenewing(): void {
    clearTimeout(this.timer)
    this.context.held.delete(this)
  }
}
