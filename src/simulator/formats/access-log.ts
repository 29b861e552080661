import { describe } from '../../common/errors.js'
import { UsageError } from '../errors.js'
import { UNKNOWN_WEIGHT } from '../trace.js'
import { eachLine, type FormatReader, type ReadOptions, type SampleLine, type Sink } from './format.js'

/**
 * The Common Log Format, which the combined format extends: `… [time] "request" status bytes`. Before the
 * time, an IPv6 address may be in brackets, and an empty user name is `""`.
 */
const LOG_LINE = /^(?:[^"]|"")*?\[[^[\]]+\] +"((?:[^"\\]|\\.)*)" +\d{3} +(\d{1,15}|-)(?:\s|$)/
const REQUEST = /^(?:GET|HEAD) +(\S.*?)(?: HTTP\/[\d.]+)?$/
/** Only such a response has the whole object as its body. */
const STATUS_WITH_OBJECT = /" +(?!206|304)\d{3} +[1-9]\d*\s?$/

export function isLogLine({ text }: SampleLine): boolean {
  return LOG_LINE.test(text)
}

/** Reads the GET and HEAD requests of an nginx or Apache access log. */
export function accessLogReader(sample: SampleLine[], options: ReadOptions, sink: Sink): FormatReader {
  const { key = 'url', size = 'none' } = options
  if (key !== 'url' && key !== 'path')
    throw new UsageError(`--key must be url or path for an access log, but got ${describe(key)}`)
  if (size !== 'bytes' && size !== 'none')
    throw new UsageError(`--size must be bytes or none for an access log, but got ${describe(size)}`)
  return {
    description: `an access log, by ${key}, ${size === 'none' ? 'without sizes (--size bytes adds them)' : 'with sizes'}`,
    firstLine: (sample.find(isLogLine) ?? sample[0]).number,
    read: eachLine((text, line) => {
      const entry = LOG_LINE.exec(text)
      if (entry === null)
        return sink.refuse(line, `${describe(text)} is not in the common or combined log format`)
      const url = REQUEST.exec(entry[1])?.[1]
      if (url === undefined) return sink.skip(line, 'not a GET or HEAD request')
      const weight = STATUS_WITH_OBJECT.test(entry[0]) ? Number(entry[2]) : UNKNOWN_WEIGHT
      sink.add(key === 'path' ? url.split('?')[0] : url, size === 'none' ? undefined : weight)
    }),
  }
}
