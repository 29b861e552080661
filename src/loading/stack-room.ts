/*
 * A recursive loader, such as a memoized function, can overflow the stack at any step: halfway through a write to
 * the cache, or inside Node's own record of rejected promises. So loaders that are nested deeply make sure that
 * there is room to spare. The `RangeError` then comes before the loader, as an ordinary failure.
 */

/** 80 KiB of arguments. V8 wants 40 KiB to compile a function, and the rest is for the levels until the next check. */
const SPARE_ARGUMENTS = 10_240
export const LEVELS_PER_CHECK = 8

let spare: undefined[] | undefined

/** Throws a `RangeError` if the stack is nearly full. It takes a few microseconds. */
export function checkStackRoom(): void {
  spare ??= Array.from({ length: SPARE_ARGUMENTS })
  Reflect.apply(Function.prototype, undefined, spare)
}
