// Ways to make objects whose memory follows what they hold. Made in the plain way, each of these would let
// a few stored bytes take kilobytes or more.

/** Also the first whole number that is no index. */
export const LONGEST_ARRAY = 2 ** 32 - 1
/** So far past the end that V8 never keeps the indexes before it in a flat store. */
const DISTANT_INDEX = 2 ** 28

export const ERROR_TYPES = new Map<string, new (message?: string, options?: ErrorOptions) => Error>(
  [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [type.name, type]),
)

/** An array of holes. V8 would allocate every hole of `new Array(length)`, but not of one that was longer. */
export function sparseArray(length: number): unknown[] {
  const array: unknown[] = []
  array.length = LONGEST_ARRAY
  array.length = length
  return array
}

/** Moves an object's indexes to a hash table. Otherwise V8 allocates a gap of up to 1,024 before each one. */
export function makeSparse(object: Record<number, unknown>): void {
  object[DISTANT_INDEX] = undefined
  delete object[DISTANT_INDEX]
}

/** The array index that a property's name stands for, or -1. */
export function indexIn(name: string): number {
  const first = name.charCodeAt(0)
  if (!(first >= 0x30 && first <= 0x39)) return -1
  const index = Number(name) >>> 0
  return index < LONGEST_ARRAY && String(index) === name ? index : -1
}

/** An error without a stack trace, which would also keep its callers' objects alive. */
export function bareError(type: string, name: string): Error {
  const limit = Error.stackTraceLimit
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', 0)
  try {
    if (type === 'DOMException') return new DOMException('', name)
    return type === 'AggregateError' ? new AggregateError([]) : new (ERROR_TYPES.get(type) ?? Error)()
  } finally {
    Reflect.set(Error, 'stackTraceLimit', limit)
  }
}
