/* Works out from a file's first lines how its columns are parted, and where its title and header are. */
import { cellsOf, NO_DELIMITER, SPACES } from './cells.js'
import { isKnownName, normalise } from './fields.js'
import { isMost, type ReadOptions, type SampleLine } from './format.js'

interface Row extends SampleLine {
  readonly cells: string[]
}

export interface Layout {
  readonly delimiter: string
  readonly width: number
  readonly header: Row | undefined
  /** The sampled rows below the title and the header. */
  readonly body: Row[]
}

/** Semicolons come before commas, as the files that have them use commas in numbers. */
const DELIMITERS = ['\t', ';', ',', '|']
const MOST_LINES_ABOVE = 10
const TAB_OR_GROUPED_SIZE = /\t|[;,]\d{1,3}\s\d{3}\s*$/
export const KEY_AND_WEIGHT = /^\S*[^\s,;|]\s+\d[\d.,]*$/

export function isNumeric(cell: string | undefined): boolean {
  return cell !== undefined && /^[+-]?\.?\d[\d.,]*(e[+-]?\d+)?$/i.test(cell)
}

/** The commonest number of cells; among equals, that of the later rows, as titles come first. */
function usualWidth(rows: string[][]): number {
  const counts = new Map<number, number>()
  let usual = 1
  for (const { length } of rows) {
    counts.set(length, (counts.get(length) ?? 0) + 1)
    if ((counts.get(length) as number) >= (counts.get(usual) ?? 0)) usual = length
  }
  return usual
}

function delimiterOf(sample: SampleLine[], { delimiter, format }: ReadOptions): string {
  if (format === 'keys') return NO_DELIMITER
  if (delimiter !== undefined) return delimiter
  if (format === 'tsv') return '\t'
  if (format === 'spaces') return SPACES
  const declared = /^sep=(.)$/i.exec(sample[0].text)
  if (declared !== null) return declared[1]
  const lines = sample.slice(Math.min(sample.length >> 1, MOST_LINES_ABOVE)).map(({ text }) => text)
  const parts = (candidate: string): boolean => isMost(lines, (text) => cellsOf(text, candidate).length > 1)
  if (format === 'csv') return DELIMITERS.find(parts) ?? ','
  const top = sample.slice(0, MOST_LINES_ABOVE)
  const named = DELIMITERS.find(
    (candidate) => parts(candidate) && top.some(({ text }) => cellsOf(text, candidate).some(isKnownName)),
  )
  if (named !== undefined) return named
  const isKeyAndWeight = isMost(
    lines,
    (text) => KEY_AND_WEIGHT.test(text.trim()) && !TAB_OR_GROUPED_SIZE.test(text),
  )
  if (isKeyAndWeight) return SPACES
  const found = DELIMITERS.find(parts)
  if (found !== undefined) return found
  // Keys that are phrases have spaces too, but not the same number in each.
  const rows = lines.map((text) => cellsOf(text, SPACES))
  const width = usualWidth(rows)
  return width > 1 && rows.filter(({ length }) => length === width).length >= rows.length * 0.9
    ? SPACES
    : NO_DELIMITER
}

export function layoutOf(sample: SampleLine[], options: ReadOptions): Layout {
  const delimiter = delimiterOf(sample, options)
  const rows = sample
    .map((line) => ({ ...line, cells: cellsOf(line.text, delimiter) }))
    .filter(({ cells }) => cells.some((cell) => cell !== ''))
  const typical = rows.slice(Math.min(rows.length >> 1, MOST_LINES_ABOVE))
  const width = usualWidth(typical.map(({ cells }) => cells))
  const isTitle = titleTest(typical, width, delimiter)
  const isHeader = headerTest(rows, typical, options)

  let start = 0
  const limit = Math.min(rows.length - 1, MOST_LINES_ABOVE)
  // With --no-header every line counts, and --skip-lines says where they start.
  if (options.header === false || rows.length === 0)
    return { delimiter, width, header: undefined, body: rows }
  for (; start < limit && !namesColumns(rows[start], options, width); start++) {
    // A title can have as many words as there are columns; what follows it gives it away.
    const isAboveMore = isHeader(rows[start]) && (isTitle(rows[start + 1]) || isHeader(rows[start + 1]))
    if (!isTitle(rows[start]) && !(isAboveMore && options.header === undefined)) break
  }
  const header = options.header === true || isHeader(rows[start]) ? rows[start++] : undefined
  return { delimiter, width: Math.max(width, header?.cells.length ?? 0), header, body: rows.slice(start) }
}

function titleTest(typical: Row[], width: number, delimiter: string): (row: Row) => boolean {
  const filled = ({ cells }: Row): number => cells.filter((cell) => cell !== '').length
  const hasHashKeys = typical.some(({ text }) => /^#\S/.test(text))
  const hasPhrases = typical.some(({ cells }) => /\s/.test(cells[0]))
  const hasSeveral = isMost(typical, (row) => filled(row) > 1)
  return (row) => {
    if ((!hasHashKeys && row.text.startsWith('#')) || /^sep=.$/i.test(row.text)) return true
    if (!hasSeveral) return !hasPhrases && /\s/.test(row.cells[0]) && !KEY_AND_WEIGHT.test(row.text.trim())
    return filled(row) === 1 || (delimiter === SPACES ? row.cells.length !== width : row.cells.length < width)
  }
}

function namesColumns({ cells }: Row, { key, size, cost }: ReadOptions, width: number): boolean {
  const asked = [key, size, cost].filter((name) => name !== undefined && !isNumeric(name)) as string[]
  const isName = (cell: string): boolean =>
    isKnownName(cell) || asked.some((name) => normalise(name) === normalise(cell))
  const isLoneAmongMany = width > 2 && cells.filter((cell) => cell !== '').length === 1
  return cells.length === width && !isLoneAmongMany && !cells.some(isNumeric) && cells.some(isName)
}

/** A header names a known column, or has a word above a column of numbers; and it is unlike the rows below. */
function headerTest(rows: Row[], typical: Row[], options: ReadOptions): (row: Row) => boolean {
  return (row) => {
    const { cells } = row
    const others = typical.filter((other) => other.text !== row.text)
    const isAboveNumbers = (cell: string, column: number): boolean =>
      /\p{L}/u.test(cell) &&
      !isNumeric(cell) &&
      others.length >= (cells.length === 1 ? 3 : 1) &&
      others.filter((other) => isNumeric(other.cells[column])).length >= others.length * 0.9
    const isLoneKey = cells.length === 1 && rows.some((other) => other !== row && other.text === row.text)
    return !isLoneKey && (namesColumns(row, options, cells.length) || cells.some(isAboveNumbers))
  }
}
