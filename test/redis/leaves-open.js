// Uses a cache on each kind of client, and closes only the clients. The process has to end by itself.
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { clients } from './clients.js'

const { kinds, ports } = JSON.parse(process.argv[2])
const values = []
for (const kind of kinds) {
  const options = kind.startsWith('node-redis') ? { nodeClientOptions: { pingInterval: 1000 } } : {}
  const { client, disconnect } = await clients[kind](ports, options)
  const store = redisStore(client, { timeout: '1m' })
  const cache = TieredCache.builder()
    .store(store)
    .onError(() => {})
    .build()
  await cache.insert('a', 1)
  values.push(await cache.get('a'))
  await disconnect()
}
console.log(...values)
