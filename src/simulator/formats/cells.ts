import { CsvError, parse } from 'csv-parse/sync'
import { lineError } from '../errors.js'
import { LONGEST_LINE } from '../lines.js'

/** Stands for any run of spaces and tabs. */
export const SPACES = ' '
/** A line holds no line break, so this leaves it whole. */
export const NO_DELIMITER = '\n'

function parseQuoted(lines: string[], delimiter: string, mostRows = -1): string[][] {
  return parse(`${lines.join('\n')}\n`, {
    delimiter,
    to: mostRows,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    trim: delimiter !== '\t',
  })
}

function splitPlain(text: string, delimiter: string): string[] {
  if (delimiter === NO_DELIMITER) return [unquote(text.trim())]
  if (delimiter !== SPACES) return text.split(delimiter)
  return text.includes('"')
    ? (text.match(/"[^"]*"(?!\S)|\S+/g) as string[]).map(unquote)
    : text.trim().split(/\s+/)
}

function unquote(cell: string): string {
  return cell.length > 2 && cell[0] === '"' && cell.endsWith('"') ? cell.slice(1, -1) : cell
}

function needsParser(text: string, delimiter: string): boolean {
  return delimiter !== SPACES && delimiter !== NO_DELIMITER && text.includes('"')
}

/** The trimmed cells of one line, as well as they can be told without the lines around it. */
export function cellsOf(text: string, delimiter: string): string[] {
  let cells = splitPlain(text, delimiter)
  try {
    if (needsParser(text, delimiter)) cells = parseQuoted([text], delimiter)[0]
  } catch (error) {
    if (!(error instanceof CsvError)) throw error
  }
  return cells.map((cell) => cell.trim())
}

/** Splits batches of lines into rows of cells. A quoted cell may span lines, and so batches; `onJoined` hears of each. */
export class RowSplitter {
  private unclosed: string[] = []
  private unclosedFrom = 0

  constructor(
    private readonly delimiter: string,
    private readonly onJoined: (line: number) => void,
    private readonly onRow: (cells: string[], line: number) => void,
  ) {}

  read(lines: string[], first: number): void {
    const { delimiter, onRow } = this
    if (this.unclosed.length > 0) this.readQuoted(this.unclosed.concat(lines), this.unclosedFrom)
    else if (lines.some((text) => needsParser(text, delimiter))) this.readQuoted(lines, first)
    else for (let at = 0; at < lines.length; at++) onRow(splitPlain(lines[at], delimiter), first + at)
  }

  end(): void {
    if (this.unclosed.length === 0) return
    throw lineError(
      this.unclosedFrom,
      'a quote is never closed; if quotes mean nothing in this file, try --format keys or --format spaces',
    )
  }

  private readQuoted(lines: string[], first: number): void {
    let rows: string[][]
    this.unclosed = []
    try {
      rows = parseQuoted(lines, this.delimiter)
    } catch (error) {
      if (!(error instanceof CsvError)) throw error
      if (error.code !== 'CSV_QUOTE_NOT_CLOSED') {
        throw lineError(
          first + Number(error.lines) - 1,
          'text follows a closing quote; --delimiter or --format may settle it',
        )
      }
      rows = error.records === 0 ? [] : parseQuoted(lines, this.delimiter, Number(error.records))
    }
    let line = first
    for (const cells of rows) {
      this.onRow(cells, line)
      const end = line + (rows.length === lines.length ? 1 : cells.join('').split('\n').length)
      while (++line < end) this.onJoined(line)
    }
    this.unclosed = lines.slice(line - first)
    this.unclosedFrom = line
    if (this.unclosed.join('\n').length > LONGEST_LINE) this.end()
  }
}
