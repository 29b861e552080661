import { describe } from '../../common/errors.js'
import { parseSize } from '../../common/size.js'
import { lineError } from '../errors.js'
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

/** Names compare without regard to case, spaces or punctuation. */
export function normalise(name: string): string {
  return name
    .normalize()
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, '')
}

export function isKnownName(name: string): boolean {
  return [...KEY_NAMES, ...SIZE_NAMES].some((group) => group.includes(normalise(name)))
}

/** The position among `names` of the one that `--key` or `--size` asks for, or else of the usual one, if any. */
export function findField(
  flag: 'key' | 'size',
  asked: string | undefined,
  names: readonly string[],
  line: SampleLine,
): number | undefined {
  if (asked !== undefined && names.filter((name) => name === asked).length === 1) return names.indexOf(asked)
  const usual = flag === 'key' ? KEY_NAMES : SIZE_NAMES
  for (const group of asked === undefined ? usual : [[normalise(asked)]]) {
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
const GROUPED_BY_COMMAS = /^\d{1,3}(,\d{2,3})*,\d{3}(\.\d+)?$/
const GROUPED_BY_POINTS = /^\d{1,3}(\.\d{3})+(,\d+)?$/

/** Reads a size, or gives the problem with it. `mayBeGrouped` says that even `1.234` may mean 1234. */
export function parseWeight(
  cell: string,
  decimal: string | undefined,
  mayBeGrouped: boolean,
): number | string {
  if (/^\d{1,15}$/.test(cell)) return Number(cell)
  let text = cell.normalize('NFKC').replace(/(?<=\d)[\s'’](?=\d{3})/g, '')
  if (decimal === undefined && /^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (mayBeGrouped || text.includes(','))) {
    return `the size ${describe(cell)} may have a decimal mark or a thousands mark; name the decimal mark with --decimal . or --decimal ,`
  }
  const hasOnePoint = /^\d+\.\d+$/.test(text)
  if (decimal !== ',' && GROUPED_BY_COMMAS.test(text)) text = text.replaceAll(',', '')
  else if (GROUPED_BY_POINTS.test(text) && (decimal === ',' || !hasOnePoint)) text = text.replaceAll('.', '')
  if (decimal !== '.') text = text.replace(',', '.')
  const weight = PLAIN_NUMBER.test(text) ? Number(text) : sizeWithUnit(text)
  return weight <= Number.MAX_SAFE_INTEGER
    ? weight
    : `a size must be a number, 0 or more, but got ${describe(cell)}; --size picks another field, and --size none ignores sizes`
}

function sizeWithUnit(text: string): number {
  try {
    return parseSize('size', text)
  } catch {
    return Number.NaN
  }
}
