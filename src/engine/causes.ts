/**
 * Why a value left the cache:
 * - `'expired'`: its lifetime ended.
 * - `'explicit'`: it was invalidated or removed, or the cache was closed.
 * - `'replaced'`: it was overwritten.
 * - `'size'`: it was evicted, or was too large to store.
 */
export type RemovalCause = 'expired' | 'explicit' | 'replaced' | 'size'

// Inside the engine a cause is a number, so that counting it is an array index.
export const EXPIRED = 0
export const EXPLICIT = 1
export const REPLACED = 2
export const SIZE = 3
export type Cause = typeof EXPIRED | typeof EXPLICIT | typeof REPLACED | typeof SIZE

export const CAUSE_NAMES: readonly RemovalCause[] = ['expired', 'explicit', 'replaced', 'size']
