import { ignoreRejection, isThenable } from './values.js'

const LONGEST_QUOTE = 60
/** These have no property to refuse, and would pass for no options at all. */
const OPAQUE_OBJECT = /^\[object (Date|Map|Set|Promise|RegExp|URL\w*|Temporal\..*)]$/

/** Names a value for an error message, briefly and without running any of its code. */
export function describe(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return JSON.stringify(value.length > LONGEST_QUOTE ? `${value.slice(0, LONGEST_QUOTE)}...` : value)
    case 'bigint':
      return `${value}n`
    case 'function':
      return 'a function'
    case 'object':
      if (value === null) return 'null'
      if (value instanceof Promise) return 'a promise'
      return Array.isArray(value) ? 'an array' : 'an object'
    default:
      return String(value)
  }
}

/** The message of whatever was thrown, in any realm. It never throws. */
export function messageOf(error: unknown): string {
  try {
    const message = (error as Error | undefined)?.message
    return typeof message === 'string' ? message : describe(error)
  } catch {
    return 'an object'
  }
}

/** The error for a value of the wrong kind. */
export function wrongType(option: string, value: unknown, accepted: string): TypeError {
  return new TypeError(`${option} must be ${accepted}, but got ${describe(value)}`)
}

/** The error for an option that takes a number: a `RangeError` if it got one, else a `TypeError`. */
export function wrongNumber(option: string, value: unknown, accepted: string): Error {
  const error = wrongType(option, value, accepted)
  return typeof value === 'number' ? new RangeError(error.message) : error
}

export function checkWholeNumber(option: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return
  throw wrongNumber(option, value, `a whole number from ${least} to ${most}`)
}

export function checkBoolean(option: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw wrongType(option, value, 'true or false')
  return value
}

export function checkFunction<F>(option: string, value: F): F {
  if (typeof value !== 'function') throw wrongType(option, value, 'a function')
  return value
}

/** Takes a callback's yes or no. A promise is refused, as it would always count as yes. */
export function checkAnswer(subject: string, answer: unknown): boolean {
  if (!isThenable(answer)) return Boolean(answer)
  ignoreRejection(answer)
  throw wrongType(subject, answer, 'a boolean')
}

/** Refuses anything but an object with known properties, so that a misspelt option is never ignored. */
export function checkOptions(subject: string, options: unknown, known: readonly string[]): void {
  if (typeof options === 'object' && options !== null) {
    let hasNames = false
    for (const name in options) {
      if (!known.includes(name))
        throw wrongType(`each name in ${subject}`, name, `one of ${known.join(', ')}`)
      hasNames = true
    }
    if (hasNames || !OPAQUE_OBJECT.test(Object.prototype.toString.call(options))) return
  }
  throw wrongType(subject, options, `an object with any of ${known.join(', ')}`)
}
