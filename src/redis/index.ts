// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export type { RedisClient, RedisStoreOptions } from './options.js'
export { redisStore } from './redis-store.js'
