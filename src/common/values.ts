/** Whether a value has an identity: any object or function. */
export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function'
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as PromiseLike<unknown>).then === 'function'
}

/** Unlike `instanceof`, this knows the promises of another realm, as Node's own are under Jest. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return isObject(value) && (value as Promise<unknown>)[Symbol.toStringTag] === 'Promise'
}

/** Whether an argument says nothing: `undefined`, `null` or `{}`. */
export function isBlank(value: unknown): boolean {
  if (value === undefined || value === null) return true
  return Object.prototype.toString.call(value) === '[object Object]' && Object.keys(value).length === 0
}

/** For a promise that came where a plain result was due: the caller hears of that, not of its rejection. */
export function ignoreRejection(value: unknown): void {
  if (isPromise(value)) value.then(undefined, () => {})
}

/** As `Promise.resolve`, which is a call that V8 does not inline. */
export async function resolved<T>(value: T): Promise<T> {
  return value
}
