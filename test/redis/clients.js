import { once } from 'node:events'
import { createRequire } from 'node:module'
import { HOST as host } from './server.js'

// Each library takes long to load, and most tests need one.
const require = createRequire(import.meta.url)
const RETRY_MS = 20
const ignore = () => {}

async function ioredis(client) {
  client.on('error', ignore)
  if (client.status !== 'wait') await once(client, 'ready')
  return { client, disconnect: () => client.disconnect() }
}

async function nodeRedis(client) {
  await client.on('error', ignore).connect()
  return { client, disconnect: () => client.destroy() }
}

const addressesOf = (ports) => [ports].flat().map((port) => ({ host, port }))

const ofIoredis = (name, library) => ({
  [name]: (port, options) =>
    ioredis(new (require(library).Redis)({ host, port, retryStrategy: () => RETRY_MS, ...options })),
  [`${name} cluster`]: (port, options) =>
    ioredis(new (require(library).Cluster)([{ host, port }], { slotsRefreshTimeout: 60_000, ...options })),
  [`${name} sentinel`]: (ports, options) =>
    ioredis(
      new (require(library).Redis)({
        name: 'main',
        sentinels: addressesOf(ports),
        failoverDetector: true,
        ...options,
      }),
    ),
})

const ofNodeRedis = (name, library) => ({
  [name]: (port, { socket, ...options } = {}) =>
    nodeRedis(
      require(library).createClient({
        socket: { host, port, reconnectStrategy: RETRY_MS, ...socket },
        ...options,
      }),
    ),
  [`${name} cluster`]: (port, options) =>
    nodeRedis(require(library).createCluster({ rootNodes: [{ socket: { host, port } }], ...options })),
  [`${name} sentinel`]: (ports, options) =>
    nodeRedis(
      require(library).createSentinel({ name: 'main', sentinelRootNodes: addressesOf(ports), ...options }),
    ),
})

/** Each connects to a port, or to its Sentinels' ports, and gives `{ client, disconnect }`. */
export const clients = {
  ...ofIoredis('ioredis', 'ioredis'),
  ...ofIoredis('ioredis 5.10', 'ioredis510'),
  ...ofIoredis('ioredis 6', 'ioredis6'),
  ...ofNodeRedis('node-redis', 'redis'),
  ...ofNodeRedis('node-redis 6', 'redis6'),
}

export const LIBRARIES = ['ioredis', 'ioredis 6', 'node-redis', 'node-redis 6']
