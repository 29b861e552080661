import type { Steps } from './steps.js'

export type NumberArray = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float32Array | Float64Array

const MEMORY_PAGE_BYTES = 4096
/** The system maps a page at its first write, which can take ten microseconds in a virtual machine. */
const PAGES_PER_STEP = 64

/** Gives a typed array another length; what is added is zero. */
export function resized<T extends NumberArray>(array: T, length: number): T {
  return length === array.length ? array : copyInto(blankLike(array, length), array)
}

/** As `resized`. The copy is the last step, so the array may be written to until then. */
export function* resizedInSteps<T extends NumberArray>(array: T, length: number): Steps<T> {
  if (length === array.length) return array
  const copy = blankLike(array, length)
  yield* mapPages(copy, Math.min(length, array.length))
  return copyInto(copy, array)
}

/** Writes to each page of a blank array, up to `end`. That takes several times longer than filling it afterwards. */
export function* mapPages(blank: NumberArray, end: number = blank.length): Steps {
  const stride = MEMORY_PAGE_BYTES / blank.BYTES_PER_ELEMENT
  for (let page = 1; page * stride < end; page++) {
    blank[page * stride] = 0
    if (page % PAGES_PER_STEP === 0) yield
  }
}

function blankLike<T extends NumberArray>(array: T, length: number): T {
  return new (array.constructor as new (length: number) => T)(length)
}

function copyInto<T extends NumberArray>(copy: T, array: T): T {
  copy.set(copy.length < array.length ? array.subarray(0, copy.length) : array)
  return copy
}

export function ceilPowerOfTwo(value: number): number {
  return value <= 1 ? 1 : 2 ** (32 - Math.clz32(Math.ceil(value) - 1))
}
