import { describe } from '../../common/errors.js'
import { lineError } from '../errors.js'
import { costUnitOf, findField, listOf, parseCost, parseWeight } from './fields.js'
import { eachLine, type FormatReader, type ReadOptions, type SampleLine, type Sink } from './format.js'

type Path = readonly string[]

const DEEPEST_FIELD = 4
/** A string, which is left alone, or an integer that a double may not hold exactly. */
const STRING_OR_LONG_INTEGER = /"(?:[^"\\]|\\.)*"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g

function parseObject(text: string): object | undefined {
  if (!text.startsWith('{')) return undefined
  try {
    // This comes first, as the search below takes quadratic time on a string that is never closed.
    const record = JSON.parse(text)
    if (!/\d{16}/.test(text)) return record
    // Distinct 64-bit ids would otherwise round to one key.
    return JSON.parse(
      text.replace(STRING_OR_LONG_INTEGER, (token) => (token.startsWith('"') ? token : `"${token}"`)),
    )
  } catch {
    return undefined
  }
}

export function isJsonLine({ text }: SampleLine): boolean {
  return /^\s*\{\s*"/.test(text)
}

function pathsOf(value: unknown, path: Path): Path[] {
  if (typeof value !== 'object' || value === null || path.length === DEEPEST_FIELD) return []
  return Object.entries(value).flatMap(([name, inner]) => [
    [...path, name],
    ...pathsOf(inner, [...path, name]),
  ])
}

function valueAt(record: object, path: Path): unknown {
  return path.reduce<unknown>((value, name) => (value as Record<string, unknown> | undefined)?.[name], record)
}

/** Reads one JSON object a line. A nested field is named with dots. */
export function jsonLinesReader(sample: SampleLine[], options: ReadOptions, sink: Sink): FormatReader {
  const first = sample.find(isJsonLine) ?? sample[0]
  const paths = sample.flatMap(({ text }) => pathsOf(parseObject(text.trim()), []))
  const fields = new Map(paths.map((path) => [path.join('.'), path]))
  const names = [...fields.keys()]
  if (names.length === 0)
    throw lineError(
      first.number,
      `${describe(first.text)} is not a JSON object on one line; --format names another format`,
    )
  const keyAt = findField('key', options.key, names, first) ?? (names.length === 1 ? 0 : undefined)
  if (keyAt === undefined)
    throw lineError(first.number, `the key could be any of ${listOf(names)}; choose one with --key`)
  const sizeAt = options.size === 'none' ? undefined : findField('size', options.size, names, first)
  const costAt = options.cost === 'none' ? undefined : findField('cost', options.cost, names, first)
  const costName = costAt === undefined ? '' : names[costAt]
  const costPath = costAt === undefined ? undefined : fields.get(costName)
  const unit = costUnitOf(costName)
  const keyPath = fields.get(names[keyAt]) as Path
  const sizePath = sizeAt === undefined ? undefined : fields.get(names[sizeAt])
  return {
    description: `JSON Lines, with the key in ${describe(names[keyAt])} and ${sizeAt === undefined ? 'no sizes' : `the size in ${describe(names[sizeAt])}`}${costPath ? `, and the cost in ${describe(costName)}, in ${unit.name}` : ''}`,
    firstLine: first.number,
    read: eachLine((text, line) => {
      const record = parseObject(text)
      if (record === undefined) return sink.refuse(line, `${describe(text)} is not a JSON object`)
      const key = valueAt(record, keyPath) ?? undefined
      if (key === undefined)
        return sink.refuse(line, `it has no ${describe(names[keyAt])}; --key picks another field`)
      const size = sizePath && textOf(valueAt(record, sizePath) ?? '')
      const weight = size === undefined ? undefined : parseWeight(size, options.decimal, false)
      if (typeof weight === 'string') return sink.refuse(line, weight)
      const cost =
        costPath && parseCost(textOf(valueAt(record, costPath) ?? ''), unit, options.decimal, false)
      if (typeof cost === 'string') return sink.refuse(line, cost)
      sink.add(textOf(key), weight, cost)
    }),
  }
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value)
}
