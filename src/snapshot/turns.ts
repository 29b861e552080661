// How much is done in one turn of the event loop. Work is counted and not timed, so the same cache always gives
// the same frames. Each limit stands for a few milliseconds; only a single entry is never split.
import { setImmediate } from 'node:timers/promises'

export const ENTRIES_PER_TURN = 1024
export const BYTES_PER_TURN = 256 * 1024
/** Objects, properties and elements. A page of small objects has more work in it than its bytes show. */
export const VALUES_PER_TURN = 8192
/** Each one costs an error with its stack trace, and a call of `onError`. */
export const FAILURES_PER_TURN = 64
/** Copying bytes and checksumming them is quicker than encoding them. */
export const COPIED_BYTES_PER_TURN = 2 ** 20
/** A source that is in memory answers without giving the event loop a turn. */
export const CHUNKS_PER_TURN = 1024

export function nextTurn(): Promise<void> {
  return setImmediate()
}

/** Takes one step in each turn of the event loop. */
export async function inTurns<Result>(steps: Generator<void, Result>): Promise<Result> {
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value
    await nextTurn()
  }
}
