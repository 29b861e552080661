import { parseWeights } from '../headers/accept-encoding.js'
import { digest, type Fields, fieldOf, framed, isToken, splitList } from '../headers/fields.js'

/** Lists in which letter case and spaces mean nothing. Order stays: servers use it to break ties. */
const LOOSE_LISTS = ['accept-charset', 'accept-encoding', 'accept-language']
/** A comma in these is part of one value. */
const NO_LISTS = ['referer', 'user-agent']

/** The sorted names in Vary, or `undefined` if it can match no request: it has `*`, or is malformed. */
export function parseVary(value: string | undefined): string[] | undefined {
  const names = [...new Set(splitList(value?.toLowerCase()))].sort()
  return names.every((name) => name !== '*' && isToken(name)) ? names : undefined
}

/**
 * Stands for a request's values of these headers, so that the values themselves are not kept. Spaces around
 * commas count only in the headers named in `exact`.
 */
export function variantOf(names: readonly string[], headers: Fields, exact: readonly string[]): string {
  if (names.length === 0) return ''
  let values = ''
  for (const name of names) {
    const value = fieldOf(headers, name)
    if (LOOSE_LISTS.includes(name)) values += framed(value?.toLowerCase().replace(/[ \t]/g, ''))
    else if (!value?.includes(',') || exact.includes(name) || NO_LISTS.includes(name)) values += framed(value)
    else values += framed(value.includes('"') ? value : value.split(',').map(trimSpaces).join())
  }
  return digest(values)
}

/** The languages to which a request gives its highest weight, in lower case. */
export function favouriteLanguages(request: Fields): string[] {
  const weights = [...parseWeights(request['accept-language'])]
  const highest = weights.reduce((most, [, weight]) => Math.max(most, weight), 0)
  return weights.filter(([, weight]) => weight === highest && weight > 0).map(([language]) => language)
}

/** `trim` would also take byte 0xA0, with which a character in UTF-8 can end. */
function trimSpaces(text: string): string {
  let start = 0
  let end = text.length
  while (start < end && ' \t'.includes(text[start])) start++
  while (end > start && ' \t'.includes(text[end - 1])) end--
  return text.slice(start, end)
}
