// cezve/lru-cache: lru-cache 11's `LRUCache` class, as an adapter over `Cache`.
// It may import the core.

export { LRUCache } from './lru-cache.js'
