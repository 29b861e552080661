import type { Loader } from '../../loading/attempt.js'
import { type LoadContext, setPrevious } from '../../loading/attempt.js'
import { type BulkLoader, checkBulkResult } from '../../loading/batch.js'
import { isTracing, traceLoad } from '../../loading/tracing.js'
import type { LocalTier } from '../local-tier.js'
import type { Job } from './job.js'

/** Calls the user's loader for the jobs that no store could serve, and gives their values in order. */
export type LoaderCall<V> = (jobs: Job<V>[]) => Promise<(V | undefined)[]>

export function singleCall<V>(
  local: LocalTier<V>,
  loader: Loader<string, V | undefined, V>,
  context: LoadContext<V>,
): LoaderCall<V> {
  return async (jobs) => {
    setPrevious(context, jobs[0].previous)
    return [await traced(local, jobs, () => loader(jobs[0].key, context))]
  }
}

export function bulkCall<V>(
  local: LocalTier<V>,
  loader: BulkLoader<string, V, V>,
  context: LoadContext<ReadonlyMap<string, V>>,
): LoaderCall<V> {
  return async (jobs) => {
    const keys = jobs.map((job) => job.key)
    const previous = new Map(
      jobs.flatMap((job) => (job.previous === undefined ? [] : [[job.key, job.previous]])),
    )
    setPrevious(context, previous.size === 0 ? undefined : previous)
    const result = checkBulkResult(await traced(local, jobs, () => loader([...keys], context)))
    const values = keys.map((key) => result.get(key))
    // Values for keys that were not asked for. One object may be given under several keys.
    const seen = new Set(values).add(undefined)
    for (const [key, value] of result) {
      if (!seen.has(value) && typeof key === 'string') local.discard(key, key, value as V)
      seen.add(value)
    }
    return values
  }
}

function traced<V, Result>(local: LocalTier<V>, jobs: Job<V>[], call: () => Result): Result {
  if (!isTracing()) return call()
  const trace = {
    name: local.name,
    keys: jobs.map((job) => job.key),
    isRefresh: jobs[0].load?.isRefresh === true,
  }
  return traceLoad(trace, call, undefined, undefined)
}
