// The synchronous cache: slots, the key index, bounds, expiry and invalidation. It never waits for a promise.
// Other folders import only this file, and no slot number leaves through it.
export { EXPIRED, EXPLICIT, REPLACED, type RemovalCause, SIZE } from './causes.js'
export type { Door, EntryView, EntryWalk } from './door.js'
export { Engine } from './engine.js'
export type { Footprint } from './footprint.js'
export { MOST_ENTRIES } from './storage/sizing.js'
export type * from './types.js'
