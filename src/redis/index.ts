// cezve/redis: a store for a TieredCache on the user's own Redis client, with invalidation across processes.
// It may import the core, the codecs and the tiers.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export type { RedisClient, RedisSentinelClient, RedisStoreOptions } from './options.js'
export { redisStore } from './redis-store.js'
