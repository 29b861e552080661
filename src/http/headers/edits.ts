import type { OutgoingHttpHeaders } from 'node:http'
import { endToEnd, type Fields, toFields } from './fields.js'

/** Header values by lower-case name. An array is sent as several lines. */
export type Lines = Record<string, string | string[]>

/**
 * What a handler did to the headers that earlier middleware had set. Those belong to one request, so a hit
 * makes the same edits to its own. Plain JSON.
 */
export interface Edits {
  /** The earlier headers, each with its value if that decides the response, or else with `null`. */
  readonly assumed: readonly (readonly [string, string | null])[]
  readonly set: Lines
  /** More lines, or more text for the one line. */
  readonly appended: Readonly<Lines> | undefined
  readonly removed: readonly string[] | undefined
}

/** By these, earlier middleware says which response this is or who may have it. */
const DECIDING = /^(?:vary|etag|content-(?:type|language|encoding))$|cache-control$/

/** Copies a response's headers, whose arrays Node appends to in place. */
export function linesOf(headers: OutgoingHttpHeaders): Lines {
  const lines: Lines = Object.create(null)
  for (const [name, value] of Object.entries(headers)) {
    if (value !== undefined) lines[name] = Array.isArray(value) ? value.map(String) : String(value)
  }
  return lines
}

export function editsBetween(before: Lines, after: Lines): Edits {
  const set: Lines = {}
  const appended: Lines = {}
  for (const name in endToEnd(toFields(after))) {
    const [old, value] = [before[name], after[name]]
    if (name === 'set-cookie' || JSON.stringify(old) === JSON.stringify(value)) continue
    const addition = old === undefined || DECIDING.test(name) ? undefined : additionTo(old, value)
    if (addition === undefined) set[name] = value
    else appended[name] = addition
  }
  const names = Object.keys(before)
  const removed = names.filter((name) => after[name] === undefined)
  // A new value that was built around the earlier one is right for that one alone.
  const isReused = (name: string): boolean =>
    Object.hasOwn(set, name) && [before[name]].flat().some((line) => String(set[name]).includes(line))
  return {
    assumed: names
      .filter((name) => name !== 'set-cookie')
      .map((name) => [name, DECIDING.test(name) || isReused(name) ? String(before[name]) : null]),
    set,
    appended: Object.keys(appended).length > 0 ? appended : undefined,
    removed: removed.length > 0 ? removed : undefined,
  }
}

function additionTo(old: string | string[], value: string | string[]): string | string[] | undefined {
  if (Array.isArray(value)) {
    const lines = [old].flat()
    return lines.every((line, at) => line === value[at]) ? value.slice(lines.length) : undefined
  }
  const start = String(old)
  return value.startsWith(start) && /^[,; ]/.test(value.slice(start.length))
    ? value.slice(start.length)
    : undefined
}

/**
 * Whether the handler would make the same edits to these headers. Handlers often set a header only if it is
 * missing, so the names must be the same. A cookie is only ever passed on.
 */
export function appliesTo({ assumed }: Edits, earlier: OutgoingHttpHeaders): boolean {
  let count = 0
  for (const name in earlier) if (name !== 'set-cookie' && earlier[name] !== undefined) count++
  if (count !== assumed.length) return false
  for (const [name, value] of assumed) {
    if (earlier[name] === undefined || (value !== null && value !== String(earlier[name]))) return false
  }
  return true
}

/** For a response whose edits are not known: whether it would overrule nothing that earlier middleware decided. */
export function agreesWith(stored: Fields, earlier: OutgoingHttpHeaders): boolean {
  return Object.keys(earlier).every((name) => !DECIDING.test(name) || stored[name] === String(earlier[name]))
}

/** The headers to set over the earlier ones. */
export function editedLines({ set, appended }: Edits, earlier: OutgoingHttpHeaders): Readonly<Lines> {
  if (appended === undefined) return set
  const lines = { ...set }
  for (const [name, addition] of Object.entries(appended)) {
    const old = earlier[name]
    lines[name] = Array.isArray(addition) ? [old, addition].flat().map(String) : old + addition
  }
  return lines
}
