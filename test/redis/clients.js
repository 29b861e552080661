import { once } from 'node:events'
import { Cluster, Redis } from 'ioredis'
import { createClient, createCluster } from 'redis'
import { HOST as host } from './server.js'

const RETRY_MS = 20
const ignore = () => {}

async function ioredis(client) {
  await once(client.on('error', ignore), 'ready')
  return { client, disconnect: () => client.disconnect() }
}

async function nodeRedis(client) {
  await client.on('error', ignore).connect()
  return { client, disconnect: () => client.destroy() }
}

/** Each connects to a port, and gives `{ client, disconnect }`. */
export const clients = {
  ioredis: (port, options) => ioredis(new Redis({ host, port, retryStrategy: () => RETRY_MS, ...options })),
  'node-redis': (port, options) =>
    nodeRedis(createClient({ socket: { host, port, reconnectStrategy: RETRY_MS }, ...options })),
  'ioredis cluster': (port, options) =>
    ioredis(new Cluster([{ host, port }], { slotsRefreshTimeout: 60_000, ...options })),
  'node-redis cluster': (port) => nodeRedis(createCluster({ rootNodes: [{ socket: { host, port } }] })),
}
