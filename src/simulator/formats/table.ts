import { describe } from '../../common/errors.js'
import { lineError } from '../errors.js'
import { NO_DELIMITER, RowSplitter, SPACES } from './cells.js'
import { costUnitOf, type Flag, findField, listOf, parseCost, parseWeight } from './fields.js'
import { type FormatReader, isMost, type ReadOptions, type SampleLine, type Sink } from './format.js'
import { isNumeric, KEY_AND_WEIGHT, type Layout, layoutOf } from './layout.js'

const TIME = /^(\d{4}-\d\d-\d\d([T ]\d|$)|\d\d:\d\d:\d\d|1\d{9}(\d{3})?(\.\d+)?$)/
const TIME_NAME = /^(ts|t)$|time|date/i
const TOTAL = /^((grand )?totals?|sum):?$/i
const DELIMITER_NAMES: Record<string, string> = {
  [SPACES]: 'spaces',
  '\t': 'tabs',
  ',': 'commas',
  ';': 'semicolons',
}

/** The column that a flag gives by number or by name, or else the one with a usual name. */
function findColumn(flag: Flag, asked: string | undefined, layout: Layout): number | undefined {
  const { body, header, width } = layout
  const first = header ?? body[0]
  if (asked !== undefined && /^\d+$/.test(asked) && Number(asked) >= 1 && Number(asked) <= width)
    return Number(asked) - 1
  if (header !== undefined) return findField(flag, asked, header.cells, header)
  if (asked === undefined) return undefined
  throw lineError(
    first.number,
    `it is no header, so --${flag} must be a column from 1 to ${width}, but got ${describe(asked)}; --header says that it is one`,
  )
}

function columnsOf(
  layout: Layout,
  options: ReadOptions,
  cost: number | undefined,
): { key: number; size: number | undefined } {
  const { body, delimiter, header, width } = layout
  const size = options.size === 'none' ? undefined : findColumn('size', options.size, layout)
  const key = findColumn('key', options.key, layout)
  const used = Array.from({ length: width }, (_, at) => at).filter(
    (at) => at !== cost && body.some(({ cells }) => cells[at]),
  )
  const rest = used.filter((column) => column !== size)
  const isPair =
    used.length === 2 &&
    (header === undefined || delimiter === SPACES) &&
    // Bars part the pieces of a key as often as they part columns.
    (delimiter !== '|' || options.delimiter !== undefined) &&
    !TIME_NAME.test(header?.cells[used[1]] ?? '') &&
    options.key === undefined &&
    isMost(body, ({ cells }) => isNumeric(cells[used[1]])) &&
    !used.some((column) => isMost(body, ({ cells }) => TIME.test(cells[column] ?? '')))
  if (isPair && size === undefined && (key ?? used[0]) === used[0]) {
    return { key: used[0], size: options.size === 'none' ? undefined : used[1] }
  }
  if (key !== undefined || rest.length === 1) return { key: key ?? rest[0], size }
  const { cells, number } = header ?? body[0]
  throw lineError(
    number,
    `the key could be any of ${listOf(cells)}; choose its column with --key ${header ? 'NAME' : 'NUMBER'}, or take whole lines with --format keys`,
  )
}

function isSum(value: number | undefined, sum: number): boolean {
  return value !== undefined && Math.abs(value - sum) < sum * 1e-9
}

/** Reads a key a line, `key weight`, CSV and TSV: rows of cells, one of which is the key. */
export function tableReader(sample: SampleLine[], options: ReadOptions, sink: Sink): FormatReader {
  const layout = layoutOf(sample, options)
  const { body, delimiter, header, width } = layout
  if (body.length === 0) return { description: 'a header', firstLine: Number.POSITIVE_INFINITY, read() {} }
  const costColumn = options.cost === 'none' ? undefined : findColumn('cost', options.cost, layout)
  const unit = costUnitOf(header?.cells[costColumn ?? -1] ?? '')
  // The recorder's costs are no sizes, even when they are ignored.
  const { key, size } = columnsOf(layout, options, costColumn ?? findColumn('cost', undefined, layout))
  const isGuessedWhole = delimiter === NO_DELIMITER && options.format === undefined
  const headerKey = width > 1 ? header?.cells[key] : undefined
  const fewestCells = Math.max(key + 1, (size ?? 0) + 1, Math.min(width, 2))
  let sumOfSizes = 0
  let sumOfCosts = 0

  // Two stray quotes turn all the rows between them into one cell.
  const onJoined = (line: number): void => sink.skip(line, 'inside a quoted cell that starts above')
  const splitter = new RowSplitter(delimiter, onJoined, (cells, line) => {
    const text = cells[key]?.trim() ?? ''
    if (text === '' && cells.every((cell) => cell.trim() === '')) return
    if (cells[0][0] === '#' && options.format !== 'keys' && /^#(\s|$)/.test(cells[0]))
      return sink.skip(line, 'a comment')
    if (cells.length < fewestCells || (cells.length > width && cells.slice(width).join('').trim() !== '')) {
      return sink.refuse(
        line,
        `expected ${width} columns, but found ${cells.length}; --format keys takes whole lines as keys, and --delimiter names another delimiter`,
      )
    }
    if (text === '') return sink.refuse(line, 'its key is empty; --key picks another column')
    if (text === headerKey && cells.every((cell, at) => cell.trim() === header?.cells[at]))
      return sink.skip(line, 'the header again')
    if (isGuessedWhole && KEY_AND_WEIGHT.test(text)) {
      return sink.refuse(
        line,
        `${describe(text)} may be a key and a weight, though other lines have none; --format keys takes whole lines as keys`,
      )
    }
    const weight =
      size === undefined ? undefined : parseWeight(cells[size].trim(), options.decimal, delimiter === ';')
    if (typeof weight === 'string') return sink.refuse(line, weight)
    const cost =
      costColumn === undefined
        ? undefined
        : parseCost(cells[costColumn]?.trim() ?? '', unit, options.decimal, delimiter === ';')
    if (typeof cost === 'string') return sink.refuse(line, cost)
    if (isSum(weight, sumOfSizes) && TOTAL.test(text)) return sink.skip(line, 'the total of the sizes above')
    if (isSum(cost, sumOfCosts) && TOTAL.test(text)) return sink.skip(line, 'the total of the costs above')
    sumOfSizes += weight ?? 0
    sumOfCosts += cost || 0
    sink.add(text, weight, cost)
  })

  const nameOf = (column: number): string =>
    header?.cells[column] ? describe(header.cells[column]) : `column ${column + 1}`
  return {
    description:
      width === 1
        ? 'a key a line'
        : `columns parted by ${DELIMITER_NAMES[delimiter] ?? describe(delimiter)}, with the key in ${nameOf(key)} and ${size === undefined ? 'no sizes' : `the size in ${nameOf(size)}`}${costColumn === undefined ? '' : `, and the cost in ${nameOf(costColumn)}, in ${unit.name}`}`,
    firstLine: body[0].number,
    read: (lines, first) => splitter.read(lines, first),
    end: () => splitter.end(),
  }
}
