import type { TracingChannel } from 'node:diagnostics_channel'
import { builtin, ifSupported } from '../common/runtime.js'
import { isThenable } from '../common/values.js'

/** What subscribers to the `cezve:load` tracing channel get. All events of one loader call share this object. */
export interface LoadTrace {
  /** The cache's name, if it has one. */
  readonly name: string | undefined
  /** The key that is loaded, or all the keys of a bulk loader. */
  readonly keys: readonly unknown[]
  /** Whether `refreshAfter` started the load in the background. */
  readonly isRefresh: boolean
  /** What the loader returned. It is set before the `asyncStart` event. */
  result?: unknown
  /** What the loader threw or rejected with. It is set before the `error` event. */
  error?: unknown
}

type Channels = TracingChannel<unknown, LoadTrace>

const channels = ifSupported(() => builtin('node:diagnostics_channel')?.tracingChannel('cezve:load')) as
  | Channels
  | undefined

export function isTracing(): boolean {
  // Not `channels.hasSubscribers`, which some runtimes lack.
  return (
    channels !== undefined &&
    (channels.start.hasSubscribers ||
      channels.end.hasSubscribers ||
      channels.asyncStart.hasSubscribers ||
      channels.asyncEnd.hasSubscribers ||
      channels.error.hasSubscribers)
  )
}

/**
 * Calls a loader between the channel's events; only while `isTracing()`. Unlike `traceSync` and `tracePromise`,
 * it ends with `asyncEnd` however the loader ends, as nobody knows beforehand whether a loader is synchronous.
 */
export function traceLoad<Key, Context, Result>(
  trace: LoadTrace,
  loader: (key: Key, context: Context) => Result,
  key: Key,
  context: Context,
): Result {
  const { start, end, asyncStart, asyncEnd, error: failure } = channels as Channels
  const finish = (): void => asyncStart.runStores(trace, () => asyncEnd.publish(trace))
  const succeed = (result: unknown): unknown => {
    trace.result = result
    finish()
    return result
  }
  const fail = (error: unknown): never => {
    trace.error = error
    failure.publish(trace)
    finish()
    throw error
  }
  return start.runStores(trace, () => {
    let result: Result
    try {
      result = loader(key, context)
    } catch (error) {
      end.publish(trace)
      return fail(error)
    }
    end.publish(trace)
    // The promise takes the thenable's place, as a query builder runs again on each `then`.
    return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result)
  }) as Result
}
