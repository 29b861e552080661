import { isUtf8 } from 'node:buffer'
import { wrongType } from '../../common/errors.js'
import type { Driver } from './driver.js'
import { type Ioredis, IoredisDriver } from './ioredis-driver.js'
import { type NodeRedisCluster, NodeRedisClusterDriver } from './node-redis-cluster-driver.js'
import {
  type NodeRedis,
  type NodeRedisSentinel,
  nodeRedisDriver,
  nodeRedisSentinelDriver,
} from './node-redis-driver.js'

interface Settings {
  /** Where each kind of node-redis 6 client has it. */
  readonly _keyPrefix?: unknown
  readonly options?: { readonly keyPrefix?: unknown; readonly legacyMode?: boolean }
}

/** Tells the clients apart by their methods, and refuses those with a setting that the store cannot honour. */
export function driverFor(client: unknown): Driver {
  if (typeof client === 'object' && client !== null) {
    const { _keyPrefix, options } = client as Settings
    if (options?.legacyMode)
      throw wrongType("the client's legacyMode", true, 'off, as the store needs promises')
    if ('getMasterNode' in client && '_execute' in client)
      return nodeRedisSentinelDriver(client as NodeRedisSentinel, checkPrefix(_keyPrefix))
    if ('duplicate' in client) {
      if ('hgetBuffer' in client) return new IoredisDriver(client as Ioredis, checkPrefix(options?.keyPrefix))
      if ('nodeClient' in client)
        return new NodeRedisClusterDriver(client as unknown as NodeRedisCluster, checkPrefix(_keyPrefix))
      if ('isReady' in client && 'unref' in client)
        return nodeRedisDriver(client as NodeRedis, checkPrefix(_keyPrefix))
    }
  }
  throw wrongType(
    'client',
    client,
    "an ioredis Redis or Cluster, or a client from node-redis's createClient, createCluster or createSentinel " +
      '(not a pool, whose connections keep no order)',
  )
}

function checkPrefix(prefix: unknown): string {
  if (Buffer.isBuffer(prefix) && !isUtf8(prefix))
    throw wrongType("the client's keyPrefix", prefix, 'a string, or a Buffer of UTF-8 text')
  return String(prefix ?? '')
}
