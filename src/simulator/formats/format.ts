import { lineError } from '../errors.js'
import { TraceBuilder } from '../trace.js'

export const FORMATS = ['keys', 'spaces', 'csv', 'tsv', 'jsonl', 'log'] as const

/** The flags that say how to read a trace. What is left out is worked out from its first lines. */
export interface ReadOptions {
  readonly format?: (typeof FORMATS)[number] | undefined
  readonly key?: string | undefined
  /** `'none'` ignores any sizes. */
  readonly size?: string | undefined
  /** `'none'` ignores any costs. */
  readonly cost?: string | undefined
  readonly delimiter?: string | undefined
  readonly decimal?: '.' | ',' | undefined
  readonly header?: boolean | undefined
  readonly skipLines?: number | undefined
  readonly skipBadLines?: boolean | undefined
}

/** One of a file's first lines that is not blank, with its number from 1. */
export interface SampleLine {
  readonly number: number
  readonly text: string
}

/** Turns the lines of one format into accesses. */
export interface FormatReader {
  /** What it takes the file for, so that the user can check. */
  readonly description: string
  /** The number of the first line that holds an access. */
  readonly firstLine: number
  /** Reads the lines from number `first` on. */
  read(lines: string[], first: number): void
  end?(): void
}

/** Takes a reader's accesses, and accounts for every line that gave none. */
export class Sink extends TraceBuilder {
  private readonly skipped = new Map<string, { count: number; firstLine: number }>()

  constructor(private readonly skipsBadLines: boolean) {
    super()
  }

  get notes(): string[] {
    const notes = Array.from(this.skipped, ([reason, { count, firstLine }]) =>
      count === 1
        ? `left out line ${firstLine}: ${reason}`
        : `left out ${count} lines, from line ${firstLine}: ${reason}`,
    )
    if (this.weightless === 0) return notes
    const accesses = this.weightless === 1 ? '1 access has' : `${this.weightless} accesses have`
    return [
      ...notes,
      `${accesses} a size of 0, and such entries are never evicted; --size none ignores sizes`,
    ]
  }

  skip(line: number, reason: string): void {
    const known = this.skipped.get(reason)
    if (known === undefined) this.skipped.set(reason, { count: 1, firstLine: line })
    else known.count++
  }

  refuse(line: number, problem: string): void {
    if (!this.skipsBadLines) throw lineError(line, `${problem} (--skip-bad-lines leaves such lines out)`)
    this.skip(line, 'unreadable')
  }
}

/** A `read` for a format with one access a line. It gets each line trimmed, and none that is blank. */
export function eachLine(readLine: (text: string, line: number) => void): FormatReader['read'] {
  return (lines, first) => {
    for (let at = 0; at < lines.length; at++) {
      const text = lines[at].trim()
      if (text !== '') readLine(text, first + at)
    }
  }
}

export function isMost<Item>(items: readonly Item[], test: (item: Item) => boolean): boolean {
  return items.filter(test).length > items.length / 2
}
