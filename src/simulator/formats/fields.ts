import { parseDuration } from '../../common/duration.js'
import { describe } from '../../common/errors.js'
import { parseSize } from '../../common/size.js'
import { lineError } from '../errors.js'
import { UNKNOWN_COST } from '../trace.js'
import type { SampleLine } from './format.js'

/** Each group is tried in turn, as `key` is a better guess than `url`, and `id` may be the request's own. */
const KEY_NAMES = [
  ['key', 'keys', 'cachekey'],
  ['url', 'uri', 'path', 'requesturi', 'object', 'objectid', 'objid', 'item', 'itemid'],
  ['id'],
]
const SIZE_NAMES = [
  ['size', 'weight'],
  ['bytes', 'sizebytes', 'objsize', 'objectsize', 'valuesize'],
]
/** Only the recorder's name: a column named `cost` may well hold prices. */
const COST_NAMES = [['costms']]
const USUAL_NAMES = { key: KEY_NAMES, size: SIZE_NAMES, cost: COST_NAMES }

export type Flag = keyof typeof USUAL_NAMES

/** Names compare without regard to case, spaces or punctuation. */
export function normalise(name: string): string {
  return name
    .normalize()
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, '')
}

export function isKnownName(name: string): boolean {
  return Object.values(USUAL_NAMES)
    .flat()
    .some((group) => group.includes(normalise(name)))
}

/** The position among `names` of the one that a flag asks for, or else of the usual one, if any. */
export function findField(
  flag: Flag,
  asked: string | undefined,
  names: readonly string[],
  line: SampleLine,
): number | undefined {
  if (asked !== undefined && names.filter((name) => name === asked).length === 1) return names.indexOf(asked)
  for (const group of asked === undefined ? USUAL_NAMES[flag] : [[normalise(asked)]]) {
    const found = names.filter((name) => group.includes(normalise(name)))
    if (found.length === 1) return names.indexOf(found[0])
    if (found.length > 1)
      throw lineError(line.number, `the ${flag} could be any of ${listOf(found)}; choose one with --${flag}`)
  }
  if (asked === undefined) return undefined
  throw lineError(line.number, `--${flag} must be one of ${listOf(names)}, but got ${describe(asked)}`)
}

export function listOf(names: readonly string[]): string {
  return names.slice(0, 20).map(describe).join(', ') + (names.length > 20 ? ', …' : '')
}

const PLAIN_NUMBER = /^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i
const GROUPED_BY_COMMAS = /^[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d+)?$/
const GROUPED_BY_POINTS = /^[1-9]\d{0,2}(\.\d{3})+(,\d+)?$/

/** Reads a size, or gives the problem with it. `mayBeGrouped` says that even `1.234` may mean 1234. */
export function parseWeight(
  cell: string,
  decimal: string | undefined,
  mayBeGrouped: boolean,
): number | string {
  if (/^\d{1,15}$/.test(cell)) return Number(cell)
  const text = plainText(cell, decimal, mayBeGrouped)
  if (text === undefined) return ambiguous('size', cell)
  const weight = PLAIN_NUMBER.test(text) ? Number(text) : orNaN(parseSize, text)
  return weight <= Number.MAX_SAFE_INTEGER
    ? weight
    : `a size must be a number, 0 or more, but got ${describe(cell)}; --size picks another field, and --size none ignores sizes`
}

const MILLISECONDS = { name: 'milliseconds', milliseconds: 1, words: /\bm(s|secs?)\b|milli/ }
const SECONDS = { name: 'seconds', milliseconds: 1000, words: /\bs$|sec(ond)?s?\b/ }
/** Each is tried in turn, as `msec` ends like `sec`. */
const COST_UNITS = [
  { name: 'nanoseconds', milliseconds: 1e-6, words: /\bns$|\bnsec|nano ?s/ },
  { name: 'microseconds', milliseconds: 0.001, words: /(^| )[uμ](s$|sec)|micro ?s(ec|\b)/ },
  MILLISECONDS,
  SECONDS,
]
const NGINX_TIME_NAME = /(request|upstream.?(response|header|connect)).?time$|^u?rt$/i
/** What logs and database exports write in place of a missing number. */
const NO_COST = /^(|-|null|none|nan|n\/?a|\\n)$/i
/** nginx writes a time with three decimals, or `-`, for each server that it tried. */
export const NGINX_TIME = /(?:\d+\.\d{3}|-)/.source
export const FURTHER_TIMES = `(?:(?:, | : )${NGINX_TIME})`
const NGINX_TIMES = new RegExp(`^${NGINX_TIME}${FURTHER_TIMES}+$`)
const CLOCK_TIME = /^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/

export interface CostUnit {
  readonly name: string
  readonly milliseconds: number
}

/** The unit of a plain number in a field of that name. */
export function costUnitOf(field: string): CostUnit {
  const words = field
    .normalize('NFKC')
    .replace(/(?<=\p{Ll})(?=\p{Lu})/gu, ' ')
    .toLowerCase()
    .match(/\p{L}+/gu)
  const named = unitCalled(words?.join(' ') ?? '')
  return named ?? (NGINX_TIME_NAME.test(field) ? SECONDS : MILLISECONDS)
}

function unitCalled(name: string): CostUnit | undefined {
  return COST_UNITS.find(({ words }) => words.test(name))
}

/** Reads `12ms`, `1m2.5s`, `350µs` and `00:00:01.5`, in milliseconds. */
function parseTime(text: string): number {
  const [, number, word] = /^([\d.]+) ?([nuμ]s)$/.exec(text) ?? []
  if (word !== undefined) return Number(number) * (unitCalled(word) as CostUnit).milliseconds
  return orNaN(parseDuration, text.replace(CLOCK_TIME, '$1h $2m $3s'))
}

/** As `parseWeight`, for a cost, which it gives in milliseconds. */
export function parseCost(
  cell: string,
  unit: CostUnit,
  decimal: string | undefined,
  mayBeGrouped: boolean,
): number | string {
  if (NO_COST.test(cell)) return UNKNOWN_COST
  if (NGINX_TIMES.test(cell)) return sumOfTimes(cell, unit)
  const text = plainText(cell, decimal, mayBeGrouped)
  if (text === undefined) return ambiguous('cost', cell)
  const cost = PLAIN_NUMBER.test(text) ? Number(text) * unit.milliseconds : parseTime(text)
  return cost <= Number.MAX_SAFE_INTEGER
    ? cost
    : `a cost must be a number, 0 or more, or a time such as 12ms, but got ${describe(cell)}; --cost picks another field`
}

/** Adds up a list of nginx's times, in milliseconds. */
export function sumOfTimes(list: string, unit: CostUnit = SECONDS): number {
  const times = list.match(/[\d.]+/g)
  return times?.reduce((sum, time) => sum + unit.milliseconds * Number(time), 0) ?? UNKNOWN_COST
}

/** Takes out thousands marks, and makes the decimal mark a point. Gives `undefined` where a mark may be either. */
function plainText(cell: string, decimal: string | undefined, mayBeGrouped: boolean): string | undefined {
  let text = cell.normalize('NFKC').replace(/(?<=\d)[\s'’](?=\d{3})/g, '')
  if (decimal === undefined && /^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (mayBeGrouped || text.includes(',')))
    return undefined
  const hasOnePoint = /^\d+\.\d+$/.test(text)
  if (decimal !== ',' && GROUPED_BY_COMMAS.test(text)) text = text.replaceAll(',', '')
  else if (GROUPED_BY_POINTS.test(text) && (decimal === ',' || !hasOnePoint)) text = text.replaceAll('.', '')
  return decimal === '.' ? text : text.replace(',', '.')
}

function ambiguous(flag: Flag, cell: string): string {
  return `the ${flag} ${describe(cell)} may have a decimal mark or a thousands mark; name the decimal mark with --decimal . or --decimal ,`
}

function orNaN(parse: (option: string, text: string) => number, text: string): number {
  try {
    return parse('', text)
  } catch {
    return Number.NaN
  }
}
