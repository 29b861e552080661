import { holdsIdentity } from '../cache/arguments-key.js'
import { wrongType } from '../common/errors.js'
import { isObject } from '../common/values.js'

/** Refuses a key that depends on an identity, which no copy has. Older snapshots hold such keys too. */
export function checkKey(key: unknown, hasKeyBy: boolean): void {
  if (isObject(key) && !hasKeyBy) {
    throw wrongType(
      'a key in a snapshot',
      key,
      'a primitive, unless the cache has keyBy: no copy would equal it',
    )
  }
  if (holdsIdentity(key)) {
    throw new TypeError(
      'A snapshot cannot keep the result of a memoized call with an object, a function or a symbol among its ' +
        'arguments, as another process has other ones; give memoize a key option that returns a string',
    )
  }
}
