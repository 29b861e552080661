import { wrongType } from '../common/errors.js'
import { Semaphore } from '../common/waiting/semaphore.js'
import type { Store, StoreClaim, StoreListener, StoreWriteOptions } from '../tiers/store.js'
import type { Driver } from './clients/driver.js'
import { type Ioredis, IoredisDriver } from './clients/ioredis-driver.js'
import {
  type NodeRedis,
  type NodeRedisCluster,
  nodeRedisClusterDriver,
  nodeRedisDriver,
} from './clients/node-redis-driver.js'
import { Connection } from './connection.js'
import { noAnswer } from './deadlines.js'
import { Lease, type LeaseContext } from './lease.js'
import { Messages } from './messages.js'
import { entrySuffix, Names, tagSuffix } from './names.js'
import { checkRedisOptions, type RedisClient, type RedisSettings, type RedisStoreOptions } from './options.js'
import { SCAN_COUNT, scan } from './scan.js'
import { ANNOUNCE, DELETE } from './scripts.js'
import { Subscription } from './subscription.js'
import { TagIndex } from './tag-index.js'

/** In a larger burst, the last commands would spend their deadline behind the first. The cache bounds the rest. */
const WRITES_AT_ONCE = 256

/**
 * A store in Redis, Valkey or Redis Cluster, for one `TieredCache`. It gives the processes that share its
 * prefix one load a key, and takes their writes and invalidations to each other's local caches.
 * The client stays yours to connect and to close; the store opens one more connection, for messages.
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  return new RedisStore(driverFor(client), checkRedisOptions(options))
}

function driverFor(client: RedisClient): Driver {
  if (typeof client?.duplicate === 'function') {
    if ('hgetBuffer' in client) return new IoredisDriver(client as unknown as Ioredis)
    if ('nodeClient' in client) return nodeRedisClusterDriver(client as unknown as NodeRedisCluster)
    if ('isReady' in client && 'unref' in client) return nodeRedisDriver(client as unknown as NodeRedis)
  }
  throw wrongType(
    'client',
    client,
    "an ioredis Redis or Cluster, or a client from node-redis's createClient or createCluster",
  )
}

class RedisStore implements Store {
  readonly name = 'redis'
  private readonly connection: Connection
  private readonly names: Names
  private readonly messages = new Messages()
  private readonly leases: LeaseContext
  private readonly writes = new Semaphore(WRITES_AT_ONCE)
  private subscription: Subscription | undefined = undefined

  constructor(
    driver: Driver,
    private readonly settings: RedisSettings,
  ) {
    const names = new Names(settings.prefix, driver.keyPrefix)
    const connection = new Connection(driver, settings.timeout, names.keyOf(''))
    const tagIndex = new TagIndex(connection, names)
    this.connection = connection
    this.names = names
    this.leases = {
      connection,
      names,
      tagIndex,
      messages: this.messages,
      duration: settings.lease,
      held: new Set(),
    }
  }

  // There is no `getMany`: MGET cannot cross slots, and concurrent reads share a round trip to each node anyway.
  get(key: string): Promise<Uint8Array | undefined> {
    const redisKey = this.names.keyOf(entrySuffix(key))
    return this.connection.send(redisKey, ['hget', redisKey, 'v']) as Promise<Buffer | undefined>
  }

  set(key: string, bytes: Uint8Array, options: StoreWriteOptions): Promise<void> {
    return this.writes.run(async () => {
      const start = performance.now()
      const lease = new Lease(this.leases, key, 'insert')
      await lease.claim(options.tags)
      // To lose to a later change is in order. To lose to the clock leaves the old value in place.
      if (!(await lease.commit(bytes, options)) && performance.now() - start >= this.settings.lease - 1)
        throw noAnswer(this.settings.lease, 'lease')
    })
  }

  claim(key: string, tags: readonly string[]): Promise<StoreClaim> {
    return new Lease(this.leases, key, 'load').claim(tags)
  }

  async delete(key: string): Promise<void> {
    const { connection, messages, names } = this
    const parameters = [names.channel, messages.write('key', key)]
    await this.writes.run(() => connection.run(DELETE, names.keyOf(entrySuffix(key)), parameters))
  }

  async deleteTag(tag: string): Promise<void> {
    const suffix = tagSuffix(tag)
    await this.leases.tagIndex.deleteEntries(suffix)
    await this.announce(suffix, this.messages.write('tag', tag))
  }

  /** Tags' lists are left to expire: one of them may already name an entry that was written after its turn. */
  async clear(): Promise<void> {
    const masters = await this.connection.masters()
    await Promise.all(masters.map((node) => this.clearNode(node)))
    await this.announce('', this.messages.write('all'))
  }

  subscribe(listener: StoreListener): void {
    if (this.subscription !== undefined)
      throw new TypeError(
        'A redisStore serves one cache; call redisStore again for each, with the same client',
      )
    const { connection } = this
    const subscription = new Subscription(connection.driver, this.names.channel, this.settings.heartbeat, {
      onMessage: (message) => this.messages.deliver(message, listener),
      onListening() {
        // Until the first command has gone out, there is no copy that could have missed a message.
        if (connection.hasStarted) listener.onAll()
      },
      onLost: (error) => listener.onError(error),
    })
    this.subscription = subscription
    connection.isPrepared = () => subscription.hasTried
  }

  async close(): Promise<void> {
    this.subscription?.close()
    await Promise.all(Array.from(this.leases.held, (lease) => lease.abandon()))
    this.connection.close()
  }

  private async clearNode(node: string): Promise<void> {
    const { connection, names } = this
    const step = (cursor: string): Promise<unknown> =>
      connection.sendToNode(node, ['scan', cursor, 'MATCH', names.entryPattern, 'COUNT', SCAN_COUNT])
    for await (const batch of scan(step)) {
      const keys = batch.map((name) => names.keyOfScanned(name))
      await Promise.all(keys.map((key) => connection.send(key, ['unlink', key])))
    }
  }

  private announce(suffix: string, message: string): Promise<unknown> {
    return this.connection.run(ANNOUNCE, this.names.keyOf(suffix), [this.names.channel, message])
  }
}
