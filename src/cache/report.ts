import { describe, messageOf } from '../common/errors.js'
import { warn } from '../common/runtime.js'
import { isThenable } from '../common/values.js'
import type { ErrorContext, ErrorReporter } from '../engine/index.js'

/** Called for errors that no caller gets. */
export type ErrorHandler<K, Source = ErrorContext<K>['source']> = (
  error: unknown,
  context: ErrorContext<K, Source>,
) => unknown

/** Makes the function through which a cache reports such failures. It never throws. */
export function createReporter<K, Source extends string = ErrorContext<K>['source']>(
  name: string | undefined,
  onError: ErrorHandler<K, Source> | undefined,
): ErrorReporter<K, Source> {
  let isReporting = false
  const warnOfHandler = (error: unknown): void => warnOfFailure(name, 'onError handler', error)
  return (error, source, key) => {
    // A handler that uses the cache can cause the next failure, and must not be re-entered by it.
    if (onError === undefined || isReporting) {
      warnOfFailure(name, source, error)
      return
    }
    isReporting = true
    try {
      const result = onError(error, { source, key, name })
      if (isThenable(result)) result.then(undefined, warnOfHandler)
    } catch (handlerError) {
      warnOfHandler(handlerError)
    } finally {
      isReporting = false
    }
  }
}

function warnOfFailure(name: string | undefined, source: string, error: unknown): void {
  const cache = name === undefined ? 'a cache' : `cache ${describe(name)}`
  const message = `The ${source} of ${cache} failed: ${messageOf(error)}`
  warn(message, { cause: error })
}
