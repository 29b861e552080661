// Binary data is asked through the built-in getters, which a subclass or a value cannot replace.
import { types } from '../common/value-types.js'

function getterOf<Result>(prototype: object, name: string): (target: object) => Result {
  const getter = Object.getOwnPropertyDescriptor(prototype, name)?.get as () => Result
  return (target) => getter.call(target)
}

const typedArrayPrototype: object = Object.getPrototypeOf(Uint8Array.prototype)
const typedArrayBuffer = getterOf<ArrayBufferLike>(typedArrayPrototype, 'buffer')
const typedArrayLength = getterOf<number>(typedArrayPrototype, 'byteLength')
const dataViewBuffer = getterOf<ArrayBufferLike>(DataView.prototype, 'buffer')
const dataViewLength = getterOf<number>(DataView.prototype, 'byteLength')
const arrayBufferLength = getterOf<number>(ArrayBuffer.prototype, 'byteLength')
// Most web pages have no SharedArrayBuffer.
const sharedBufferLength = getterOf<number>(
  (globalThis.SharedArrayBuffer ?? ArrayBuffer).prototype,
  'byteLength',
)

export function bufferOfView(view: ArrayBufferView): ArrayBufferLike {
  return types.isDataView(view) ? dataViewBuffer(view) : typedArrayBuffer(view)
}

export function lengthOfView(view: ArrayBufferView): number {
  if (!types.isDataView(view)) return typedArrayLength(view)
  try {
    return dataViewLength(view)
  } catch {
    // Its buffer was detached or shrunk, for which a typed array gives 0.
    return 0
  }
}

export function lengthOfBuffer(buffer: ArrayBufferLike): number {
  return types.isSharedArrayBuffer(buffer) ? sharedBufferLength(buffer) : arrayBufferLength(buffer)
}
