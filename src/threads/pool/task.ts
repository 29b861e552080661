/** What the pool's entry file gets for one load. */
export interface PoolTask {
  /** A file URL or a path. */
  readonly module: string
  readonly name: string
  readonly key: unknown
  /** One shared word. Whichever side first moves it on from `LOADING` decides whether the export is called. */
  readonly stage: Int32Array
}

const LOADING = 0
export const RUNNING = 1
export const CANCELLED = 2

/** Tells whether the task was still loading its module. */
export function leaveLoading(stage: Int32Array, next: typeof RUNNING | typeof CANCELLED): boolean {
  return Atomics.compareExchange(stage, 0, LOADING, next) === LOADING
}
