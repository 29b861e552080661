import { type ByteRange, parseRange } from './conditions.js'
import type { Fields } from './fields.js'

/** The bytes that a 206 holds, of a whole with `total` bytes. */
export interface Part extends ByteRange {
  readonly total: number
}

export function parseContentRange(value: string | undefined): Part | undefined {
  const [first, last, total] = (/^bytes (\d+)-(\d+)\/(\d+)$/i.exec(value ?? '') ?? []).slice(1).map(Number)
  return first <= last && last < total ? { first, last, total } : undefined
}

/** The range that is asked for, if a 206 with these headers holds all of it. */
export function rangeWithin(asked: string, response: Fields): Part | undefined {
  const part = parseContentRange(response['content-range'])
  // Where the two lengths disagree, nobody can tell which bytes these are.
  if (part === undefined || Number(response['content-length']) !== part.last - part.first + 1)
    return undefined
  const range = parseRange(asked, part.total)
  const isWithin = typeof range === 'object' && range.first >= part.first && range.last <= part.last
  return isWithin ? { ...range, total: part.total } : undefined
}
