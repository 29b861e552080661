/*
 * In workerd, timers and I/O belong to the request that started them, and end with it without a word. A request
 * that only waits for another's promise is taken to hang, and fails. So each load shows by a timer that its request
 * is alive, and each caller who joined it keeps a timer of its own, from which it can take over.
 */

import { ifSupported } from '../common/runtime.js'
import type { Attempt } from './attempt.js'
import type { Load, Waiter } from './load.js'

const POLL_MS = 50
const SILENT_FOR_DEAD_MS = 1000
/** A result from another request takes a moment to arrive, during which this one must not look idle. */
const LINGER_MS = 1000

/** Runs `step` in the present request, again and again, until it gives `false`. */
function poll(step: () => boolean): void {
  // No timer can be set outside a request, where there is also no other request to wait for.
  ifSupported(() => setTimeout(() => (step() ? poll(step) : setTimeout(() => {}, LINGER_MS)), POLL_MS))
}

export function showSignsOfLife<K, V>(load: Load<K, V>, attempt: Attempt): void {
  load.lastSignOfLife = performance.now()
  poll(() => {
    attempt.abortIfGivenUp()
    if (load.attempt === attempt) load.lastSignOfLife = performance.now()
    return load.firstWaiter !== undefined
  })
}

export function hasLostItsRequest<K, V>(load: Load<K, V>): boolean {
  return performance.now() - load.lastSignOfLife > SILENT_FOR_DEAD_MS
}

export function waitInOwnRequest<K, V>(load: Load<K, V>, joiner: Waiter<K, V>, takeOver: () => void): void {
  poll(() => {
    if (!load.joiners?.has(joiner)) return false
    if (load.attempt === undefined || hasLostItsRequest(load)) takeOver()
    return true
  })
}

/** In place of a queue, which a request that ended would never leave. */
export async function startWhenFree<Result>(
  isBusy: () => boolean,
  start: () => Promise<Result>,
): Promise<Result> {
  while (isBusy()) await new Promise((resolve) => setTimeout(resolve, POLL_MS / 10))
  return start()
}
