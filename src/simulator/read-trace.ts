import { lineError, TraceError } from './errors.js'
import { accessLogReader, isLogLine } from './formats/access-log.js'
import { type FormatReader, isMost, type ReadOptions, type SampleLine, Sink } from './formats/format.js'
import { isJsonLine, jsonLinesReader } from './formats/json-lines.js'
import { tableReader } from './formats/table.js'
import { peek, readLines } from './lines.js'
import type { Trace } from './trace.js'

const SAMPLED_LINES = 200

export interface Reading {
  readonly trace: Trace
  /** What the input was taken for. */
  readonly description: string
  /** One sentence for each kind of line that was left out, or that may mislead. */
  readonly notes: string[]
}

/** The first lines that are not blank, and all the batches again. */
async function takeSample(
  source: AsyncIterable<string[]>,
  skipLines: number,
): Promise<[SampleLine[], AsyncIterable<string[]>]> {
  const sample: SampleLine[] = []
  let number = 0
  const [, batches] = await peek(source, (seen) => {
    for (const text of seen.at(-1) ?? []) {
      if (++number > skipLines && text.trim() !== '' && sample.push({ number, text }) === SAMPLED_LINES)
        return true
    }
    return false
  })
  return [sample, batches]
}

function readerFor(sample: SampleLine[], options: ReadOptions, sink: Sink): FormatReader {
  const isOpen = options.format === undefined && options.delimiter === undefined
  if (isOpen && /^\s*\[\s*(\{|"|$)/.test(sample[0].text)) {
    throw lineError(
      sample[0].number,
      "it starts a JSON array; give one object a line, as jq -c '.[]' writes them, or name a --format",
    )
  }
  const below = sample.slice(Math.min(sample.length >> 1, 10))
  if (options.format === 'jsonl' || (isOpen && isMost(below, isJsonLine)))
    return jsonLinesReader(sample, options, sink)
  if (options.format === 'log' || (isOpen && isMost(below, isLogLine)))
    return accessLogReader(sample, options, sink)
  return tableReader(sample, options, sink)
}

/** Reads a trace in any of the known formats, in one pass. `onProgress` hears how many lines it has read. */
export async function readTrace(
  source: AsyncIterable<Buffer>,
  options: ReadOptions = {},
  onProgress?: (lines: number) => void,
): Promise<Reading> {
  const [sample, batches] = await takeSample(readLines(source), options.skipLines ?? 0)
  if (sample.length === 0) throw new TraceError('it holds no access')
  const sink = new Sink(options.skipBadLines ?? false)
  const reader = readerFor(sample, options, sink)
  for (const { number } of sample) {
    if (number < reader.firstLine) sink.skip(number, 'a title or a header')
  }
  let count = 0
  for await (const lines of batches) {
    const above = Math.max(reader.firstLine - 1 - count, 0)
    if (above < lines.length) reader.read(above === 0 ? lines : lines.slice(above), count + above + 1)
    count += lines.length
    onProgress?.(count)
  }
  reader.end?.()
  const trace = sink.build()
  if (trace.keys.length === 0) throw new TraceError(['it holds no access', ...sink.notes].join('; '))
  return { trace, description: reader.description, notes: sink.notes }
}
