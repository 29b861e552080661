import { INSPECT, summarize } from '../common/summary.js'
import { Semaphore } from '../common/waiting/semaphore.js'
import { UnfinishedChange } from '../common/waiting/unfinished-change.js'
import type { Store, StoreChange, StoreClaim, StoreListener, StoreWriteOptions } from '../tiers/store.js'
import { Messages } from './channel/messages.js'
import { Outbox } from './channel/outbox.js'
import { Subscription } from './channel/subscription.js'
import type { Driver } from './clients/driver.js'
import { driverFor } from './clients/driver-for.js'
import { Connection } from './connection.js'
import { noAnswer } from './deadlines.js'
import { Journal } from './journal.js'
import { Keyspace, Progress } from './keyspace.js'
import { finishChange, Lease, type LeaseContext } from './lease.js'
import { entrySuffix, Names, tagSuffix } from './names.js'
import {
  checkRedisOptions,
  type RedisClient,
  type RedisSentinelClient,
  type RedisSettings,
  type RedisStoreOptions,
} from './options.js'
import { DELETE } from './scripts.js'
import { TagIndex } from './tags/tag-index.js'

/** In a larger burst, the last commands would spend their deadline behind the first. The cache bounds the rest. */
const WRITES_AT_ONCE = 256

/**
 * Makes a store for one `TieredCache`, on a Redis or Valkey server, a Sentinel set-up or a cluster. Processes that
 * use the same prefix share their entries, run one load per key, and hear of each other's changes.
 * You connect and close the client. The store opens one more connection, for messages.
 *
 * @example
 * const users = TieredCache.builder().store(redisStore(client, { prefix: 'users' })).timeToLive('10m').build()
 */
export function redisStore(
  client: RedisClient | RedisSentinelClient,
  options: RedisStoreOptions = {},
): Store {
  return new RedisStore(driverFor(client), checkRedisOptions(options))
}

class RedisStore implements Store {
  readonly name = 'redis'
  private readonly connection: Connection
  private readonly names: Names
  private readonly keyspace: Keyspace
  private readonly context: LeaseContext
  private readonly writes = new Semaphore(WRITES_AT_ONCE)
  private subscription: Subscription | undefined = undefined
  private journal: Journal | undefined = undefined

  constructor(
    driver: Driver,
    private readonly settings: RedisSettings,
  ) {
    const names = new Names(settings.prefix, driver)
    const connection = new Connection(driver, settings.timeout, names.keyOf(''))
    const messages = new Messages()
    this.connection = connection
    this.names = names
    this.keyspace = new Keyspace(connection, names)
    this.context = {
      connection,
      names,
      messages,
      outbox: new Outbox(connection, names, messages),
      tagIndex: new TagIndex(connection, names, this.keyspace),
      duration: settings.lease,
      held: new Set(),
    }
  }

  // There is no `getMany`: MGET cannot cross slots, and concurrent reads share a round trip to each node anyway.
  get(key: string): Promise<Uint8Array | undefined> {
    const redisKey = this.names.keyOf(entrySuffix(key))
    const reply = this.connection.send(redisKey, ['hget', redisKey, 'v']) as Promise<Buffer | undefined>
    if (this.journal === undefined) return reply
    const isTrusted = this.journal.startRead()
    return reply.then((bytes) => (isTrusted() ? bytes : undefined))
  }

  set(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void> {
    return this.writeKey(key, async () => {
      const { driver } = this.connection
      const redisKey = this.names.keyOf(entrySuffix(key))
      const start = performance.now()
      const node = driver.nodeOf(redisKey)
      const lease = new Lease(this.context, key, 'insert')
      await lease.claim(options.tags)
      if (await lease.commit(bytes, options)) return
      // To lose to a later change is in order. To lose to the clock, or to a failover, leaves the old value in place.
      if (performance.now() - start >= this.settings.lease - 1) throw noAnswer(this.settings.lease, 'lease')
      if (driver.nodeOf(redisKey) !== node) await this.deleteNow(key)
    })
  }

  async claim(key: string, tags: readonly string[]): Promise<StoreClaim> {
    const isTrusted = this.journal?.startRead()
    const claim = await new Lease(this.context, key, 'load').claim(tags)
    return isTrusted?.() === false ? { ...claim, bytes: undefined } : claim
  }

  delete(key: string): Promise<void> {
    return this.writeKey(key, () => this.deleteNow(key))
  }

  deleteTag(tag: string): Promise<void> {
    const { messages, outbox, tagIndex } = this.context
    return this.change({ kind: 'tag', name: tag }, async () => {
      await tagIndex.deleteEntries(tagSuffix(tag))
      await outbox.send(messages.write('tag', tag))
    })
  }

  clear(): Promise<void> {
    return this.clearRest(new Progress())
  }

  subscribe(listener: StoreListener): void {
    if (this.subscription !== undefined)
      throw new TypeError(
        'A redisStore serves one cache; call redisStore again for each, with the same client',
      )
    const { connection, messages, names } = this.context
    const subscription = new Subscription(connection, names.channel, messages, this.settings.heartbeat, {
      onMessage: (message) => messages.deliver(message, listener),
      onListening() {
        // Until the first command has gone out, there is no copy that could have missed a message.
        if (connection.hasStarted) listener.onAll()
      },
      onLost: (error) => listener.onError(error),
    })
    this.subscription = subscription
    connection.isPrepared = () => subscription.prepare()
    if (connection.driver.topology === 'sentinel')
      this.journal = new Journal(connection, (change) => listener.onUndone?.(change))
  }

  async close(): Promise<void> {
    this.subscription?.close()
    this.journal?.close()
    await Promise.all(Array.from(this.context.held, (lease) => lease.abandon()))
    this.connection.close()
  }

  /** The client, which has the password, stays out of logs. */
  [INSPECT](): string {
    return summarize('RedisStore', { prefix: this.settings.prefix })
  }

  private writeKey(key: string, steps: () => Promise<void>): Promise<void> {
    return this.writes.run(() => this.change({ kind: 'key', name: key }, steps))
  }

  private change(change: StoreChange, steps: () => Promise<void>): Promise<void> {
    return this.journal === undefined ? steps() : this.journal.record(change, steps)
  }

  private async deleteNow(key: string): Promise<void> {
    const { connection, messages, names } = this.context
    const entry = entrySuffix(key)
    const message = messages.write('key', key)
    const reply = await connection.run(DELETE, names.keyOf(entry), [names.channel, message])
    await finishChange(this.context, entry, message, reply)
  }

  private clearRest(progress: Progress): Promise<void> {
    const { messages, outbox, tagIndex } = this.context
    return this.change({ kind: 'all' }, async () => {
      try {
        await this.keyspace.walk((entries) => tagIndex.drop(entries), progress)
      } catch (error) {
        if (progress.finished.size === 0) throw error
        throw new UnfinishedChange(
          'some nodes were not cleared',
          error,
          () => this.clearRest(progress),
          false,
        )
      }
      await outbox.send(messages.write('all'))
    })
  }
}
