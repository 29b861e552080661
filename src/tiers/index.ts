// cezve/tiers: a local cache in front of stores such as Redis or a disk, and the codecs for their values.
// It may import the core and the codecs.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export { bytesCodec } from '../codecs/bytes.js'
export type { Codec } from '../codecs/codec.js'
export { jsonCodec } from '../codecs/json.js'
export { structuredCodec } from '../codecs/structured.js'
export type { TieredCacheBuilder } from './builder.js'
export type { CompressionAlgorithm, CompressionOptions } from './compression.js'
export type { Lifetime, TieredInsertOptions, TieredLoadOptions } from './lifetime.js'
export type { TieredErrorContext } from './settings.js'
export type { TieredCacheStats, TierStats } from './stats.js'
export type { Store, StoreChange, StoreClaim, StoreLease, StoreListener, StoreWriteOptions } from './store.js'
export { TieredCache } from './tiered-cache.js'
