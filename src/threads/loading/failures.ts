import { lineageOf } from '../../codecs/hidden-state.js'
import { ERROR_TYPES } from '../../codecs/lean-objects.js'
import { structuredCodec } from '../../codecs/structured.js'
import { describe } from '../../common/errors.js'
import { types } from '../../common/value-types.js'
import { FAILURE, type Packed } from '../memory/packing.js'

const codec = structuredCodec()

/** An error that the codec refuses travels as a bare one, beside those of its fields that the codec takes. */
type Failure = [error: unknown, fields?: Record<string, unknown>]

/** Makes what a loader threw fit to cross threads. Whatever cannot be cloned is left out. */
export function packFailure(error: unknown): Packed {
  return { form: FAILURE, data: codec.encode(failureOf(error)) }
}

export function unpackFailure({ data }: Packed): unknown {
  const [error, fields] = codec.decode(data as Uint8Array) as Failure
  return fields === undefined ? error : Object.assign(error as Error, fields)
}

function failureOf(error: unknown): Failure {
  if (isCloneable(error)) return [error]
  if (!isError(error)) return [new Error(describe(error))]
  const type = ERROR_TYPES.get(lineageOf(error).builtIn) ?? Error
  const copy = new type(
    error.message,
    'cause' in error && isCloneable(error.cause) ? { cause: error.cause } : {},
  )
  const fields = Object.entries({ ...error, name: error.name, stack: error.stack })
  return [copy, Object.fromEntries(fields.filter(([, value]) => isCloneable(value)))]
}

/** Under Jest, Node's own errors come from another realm. */
function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

function isCloneable(value: unknown): boolean {
  try {
    codec.encode(value)
    return true
  } catch {
    return false
  }
}
