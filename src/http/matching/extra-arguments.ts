import { describe } from '../../common/errors.js'
import { isObject } from '../../common/values.js'

/** Refuses an argument after the first `taken`, unless it is the index that `map` and its kin add. */
export function refuseExtra(given: ArrayLike<unknown>, taken: number, advice: string): void {
  const isCallback = given.length === 3 && typeof given[1] === 'number' && isObject(given[2])
  if (given[taken] === undefined || isCallback) return
  throw new TypeError(`Argument ${taken + 1}, ${describe(given[taken])}, would be ignored; write ${advice}`)
}
