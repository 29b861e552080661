export type NumberArray = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float32Array | Float64Array

/** `new Array` makes a hash table of anything longer. */
const LONGEST_NEW_ARRAY = 2 ** 25

/** A shorter array is copied in no time, and would otherwise keep a large page to itself. */
const SHORTEST_CUT_IN_PLACE = 2 ** 16

/** Gives a typed array another length; what is added is zero. */
export function resized<T extends NumberArray>(array: T, length: number): T {
  if (length === array.length) return array
  const copy = new (array.constructor as new (length: number) => T)(length)
  copy.set(length < array.length ? array.subarray(0, length) : array)
  return copy
}

/** An array of `undefined` whose V8 elements kind is already the most general, so that it never changes. */
export function newCells<T>(length: number): (T | undefined)[] {
  return resizedCells<T>([undefined], length)
}

/** As `resized`, for a plain array. `slice` and `concat` allocate exactly; `push` would add half again. */
export function resizedCells<T>(cells: (T | undefined)[], length: number): (T | undefined)[] {
  if (length === cells.length) return cells
  if (length < cells.length) return cutCells(cells, length)
  if (length < cells.length * 4 || length > LONGEST_NEW_ARRAY)
    return cells.concat(new Array(length - cells.length))
  // For a long step, touching the new memory costs more than copying, and `concat` would touch it twice.
  const copy = new Array<T | undefined>(length)
  copy[0] = undefined
  for (let at = 0; at < cells.length; at++) copy[at] = cells[at]
  return copy
}

/** V8 gives back an array's end without a copy, but only when that is well over half of it. */
function cutCells<T>(cells: T[], length: number): T[] {
  if (length < SHORTEST_CUT_IN_PLACE || length * 2 + 16 > cells.length) return cells.slice(0, length)
  cells.length = length
  return cells
}

export function ceilPowerOfTwo(value: number): number {
  return value <= 1 ? 1 : 2 ** (32 - Math.clz32(Math.ceil(value) - 1))
}
