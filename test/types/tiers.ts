import { Cache } from 'cezve'
import { redisStore } from 'cezve/redis'
import { bytesCodec, jsonCodec, type Store, TieredCache } from 'cezve/tiers'
import type { Cluster, Redis } from 'ioredis'
import type { createClient, createCluster, createSentinel } from 'redis'

declare const clients: [Redis, Cluster, ReturnType<typeof createClient>, ReturnType<typeof createCluster>]
export const stores: Store[] = clients.map((client) => redisStore(client, { prefix: 'users', timeout: '1s' }))
declare const sentinel: ReturnType<typeof createSentinel>
redisStore(sentinel)
// @ts-expect-error A client, not its address.
redisStore('localhost')

const cache = TieredCache.builder<number>()
  .local(Cache.builder<string, number>().maxCapacity(10))
  .store(stores[0], { label: 'shared' })
  .codec(jsonCodec())
  .build()

export const loaded: Promise<number> = cache.getWith('a', (key) => key.length)
export const many: Promise<Map<string, number>> = cache.getAllWith(['a'], () => new Map())
cache.getWith('a', (_, { previous }) => (previous ?? 0) + 1, { timeToLive: (seconds) => seconds * 1000 })
// @ts-expect-error It may be a miss.
export const read: Promise<number> = cache.get('a')
// @ts-expect-error Keys are strings.
cache.get(1)
// @ts-expect-error The codec is for other values.
TieredCache.builder<number>().codec(bytesCodec())
// @ts-expect-error A builder, not a cache.
TieredCache.builder<number>().local(Cache.builder<string, number>().build())
