// cezve/keyv: makes a cache a store for Keyv, and so for cache-manager and NestJS.
// It may import the core.
export { type KeyvStore, keyvStore } from './store.js'
