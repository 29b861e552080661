// cezve/threads: one cache in shared memory for all worker threads, and loaders that run on a pool.
// It may import the core and the codecs.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export type { Codec } from '../codecs/codec.js'
export type { SharedCacheBuilder } from './builder.js'
export type { AttachOptions, SharedCacheHandle } from './handle.js'
export { type PoolLoader, type PoolLoaderOptions, poolLoader, type WorkerPool } from './pool/pool-loader.js'
export { SharedCache, type SharedInsertOptions, type SharedLoadOptions } from './shared-cache.js'
export type { SharedMemoryStats } from './stats.js'
