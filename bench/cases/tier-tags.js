// What tags cost on one server: a tagged insert, the first invalidateTag, which may have to scan, and later ones.
import { Redis } from 'ioredis'
import { redisStore } from '../../dist/redis/index.js'
import { TieredCache } from '../../dist/tiers/index.js'

const [port, entries] = process.argv.slice(2).map(Number)
const CALLS = Math.min(1000, entries - 1)
const client = new Redis({ host: '127.0.0.1', port })
const cache = TieredCache.builder()
  .store(redisStore(client, { timeout: '10s' }))
  .timeToLive('1h')
  .build()
const insert = (id) => cache.insert(`user ${id}`, { id }, { tags: [`team ${id}`] })

async function millisecondsEach(count, call) {
  const start = performance.now()
  for (let id = 0; id < count; id++) await call(id)
  return ((performance.now() - start) / count).toFixed(2)
}

await Promise.all(Array.from({ length: entries }, (_, id) => insert(id)))
const first = await millisecondsEach(1, () => cache.invalidateTag(`team ${CALLS}`))
const later = await millisecondsEach(CALLS, (id) => cache.invalidateTag(`team ${id}`))
const write = await millisecondsEach(CALLS, insert)
const memory = Number(/used_memory:(\d+)/.exec(await client.info('memory'))[1])
console.log(JSON.stringify([write, first, later, (memory / 2 ** 20).toFixed(1)]))
await cache.close()
client.disconnect()
