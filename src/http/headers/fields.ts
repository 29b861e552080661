import { hash } from 'node:crypto'
import { wrongType } from '../../common/errors.js'

/** Header fields by lower-case name, with repeated lines joined by commas. */
export type Fields = Record<string, string | undefined>

/** A `Headers`, name and value pairs, or an object such as Node's, with names in any letter case. */
export type HeadersLike =
  Iterable<readonly string[]> | Readonly<Record<string, string | number | readonly string[] | undefined>>

/** @hono/node-server's mark on a response that only says that the handler wrote to the socket itself. */
export const ALREADY_SENT = 'x-hono-already-sent'

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/

/** Meant for one connection or one proxy, and so never stored (RFC 9111, 3.1). */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]

export function toFields(headers: HeadersLike | undefined): Fields {
  const fields: Fields = {}
  if (headers === undefined) return fields
  if (typeof headers !== 'object' || headers === null) {
    throw wrongType('headers', headers, 'a Headers, an array of pairs or an object')
  }
  for (const [original, value] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    if (value === undefined) continue
    const name = (original as string).toLowerCase()
    const text = Array.isArray(value) ? value.join(', ') : String(value)
    const earlier = fieldOf(fields, name)
    fields[name] = earlier === undefined ? text : `${earlier}, ${text}`
  }
  return fields
}

/** Reads a field whose name comes from outside, and may be `constructor`. */
export function fieldOf(fields: Fields, name: string): string | undefined {
  const value: unknown = fields[name]
  if (typeof value === 'string') return value
  return Array.isArray(value) ? value.join(', ') : undefined
}

export function without(fields: Fields, names: readonly string[]): Fields {
  const kept: Fields = {}
  for (const name in fields) if (!names.includes(name)) kept[name] = fields[name]
  return kept
}

export function endToEnd(fields: Fields): Fields {
  return without(fields, [...HOP_BY_HOP, ...splitList(fields.connection?.toLowerCase())])
}

/** Splits at the commas outside quoted strings, and drops empty members. */
export function splitList(value: string | undefined): string[] {
  if (value === undefined) return []
  const members: string[] = []
  let start = 0
  let isQuoted = false
  for (let at = 0; at < value.length; at++) {
    if (value[at] === '"') isQuoted = !isQuoted
    else if (isQuoted && value[at] === '\\') at++
    else if (!isQuoted && value[at] === ',') {
      members.push(value.slice(start, at).trim())
      start = at + 1
    }
  }
  members.push(value.slice(start).trim())
  return members.filter((member) => member !== '')
}

export function mediaTypeOf(fields: Fields): string {
  return (fields['content-type'] ?? '').split(';', 1)[0].trim().toLowerCase()
}

/** Node encodes a head with other characters in more than one way. */
export function isAscii(...texts: readonly (string | undefined)[]): boolean {
  return !/[^\t -~]/.test(texts.join())
}

export function isToken(text: string): boolean {
  return TOKEN.test(text)
}

export function checkHeaderName(option: string, name: unknown): string {
  if (typeof name !== 'string' || !isToken(name)) throw wrongType(option, name, 'a header name')
  return name.toLowerCase()
}

export function checkHeaderNames(option: string, names: unknown): string[] {
  if (!Array.isArray(names)) throw wrongType(option, names, 'an array of header names')
  return names.map((name) => checkHeaderName(`each of ${option}`, name))
}

/** A hash that nobody can find a collision for: a collision would give one user another's response. */
export function digest(data: string | Uint8Array): string {
  return hash('sha256', data, 'base64url')
}

/** Writes one part of a key so that no two sequences of parts join into the same text. */
export function framed(part: string | undefined): string {
  return part === undefined ? '-' : `${part.length}:${part}`
}

/** For a copy that gets more fields: in Node 20, adding a property to a spread object is slow. */
export function copyOf(fields: Fields): Fields {
  return Object.assign({}, fields)
}
