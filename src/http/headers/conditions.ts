import { parseHttpDate } from './date.js'
import type { Fields } from './fields.js'

export function opaqueTag(etag: string): string {
  return etag.startsWith('W/') ? etag.slice(2) : etag
}

/** Entity tags have no escapes, so a backslash in one is not what it is in a quoted string. */
export function listedTags(value: string | undefined): string[] {
  return value?.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? []
}

/** Whether the request's conditions say that the client has this response already (RFC 9111, 4.3.2). */
export function isNotModified(request: Fields, response: Fields, now: number): boolean {
  const tags = request['if-none-match']
  if (tags !== undefined) {
    const own = response.etag === undefined ? undefined : opaqueTag(response.etag)
    return tags === '*' || listedTags(tags).some((tag) => opaqueTag(tag) === own)
  }
  const since = parseHttpDate(request['if-modified-since'], now)
  if (since === undefined) return false
  const modified = parseHttpDate(response['last-modified'] ?? response.date, now)
  return modified !== undefined && modified <= since
}

/** Conditions that only the origin can judge. */
export function hasOriginConditions(request: Fields): boolean {
  return request['if-match'] !== undefined || request['if-unmodified-since'] !== undefined
}

/** The conditions that a cache can judge by itself, once it has the whole response. */
export const CLIENT_VALIDATORS = ['if-none-match', 'if-modified-since']

/** With any of these, the origin may give less than a whole response. */
export const CLIENT_CONDITIONS = [...CLIENT_VALIDATORS, 'range', 'if-range']

export function isConditional(request: Fields): boolean {
  return request['if-none-match'] !== undefined || request['if-modified-since'] !== undefined
}

/** The first and last byte, both included. */
export interface ByteRange {
  readonly first: number
  readonly last: number
}

/** Whether If-Range, if there is one, allows a part of this response. It takes strong validators only. */
export function allowsRange(request: Fields, response: Fields, now: number): boolean {
  const condition = request['if-range']
  if (condition === undefined) return true
  if (condition.startsWith('"')) return condition === response.etag
  const modified = parseHttpDate(response['last-modified'], now)
  if (modified === undefined || modified !== parseHttpDate(condition, now)) return false
  return modified < (parseHttpDate(response.date, now) ?? modified)
}

/** Gives `undefined` where the whole is to be sent: for several ranges, another unit or bad syntax. */
export function parseRange(value: string, length: number): ByteRange | 'unsatisfiable' | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(value) ?? []
  if ((!from && !to) || length === 0) return undefined
  if (from && to && Number(to) < Number(from)) return undefined
  const first = from ? Number(from) : Math.max(length - Number(to), 0)
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1
  return first < length ? { first, last } : 'unsatisfiable'
}
