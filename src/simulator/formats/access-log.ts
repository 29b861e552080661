import { describe } from '../../common/errors.js'
import { UsageError } from '../errors.js'
import { UNKNOWN_WEIGHT } from '../trace.js'
import { FURTHER_TIMES, NGINX_TIME, sumOfTimes } from './fields.js'
import { eachLine, type FormatReader, type ReadOptions, type SampleLine, type Sink } from './format.js'

/**
 * The Common Log Format, which the combined format extends: `… [time] "request" status bytes`. Before the
 * time, an IPv6 address may be in brackets, and an empty user name is `""`.
 */
const LOG_LINE = /^(?:[^"]|"")*?\[[^[\]]+\] +"((?:[^"\\]|\\.)*)" +\d{3} +(\d{1,15}|-)(?:\s|$)/
const REQUEST = /^(?:GET|HEAD) +(\S.*?)(?: HTTP\/[\d.]+)?$/
/** Only such a response has the whole object as its body. */
const STATUS_WITH_OBJECT = /" +(?!206|304)\d{3} +[1-9]\d*\s?$/
/** The field is empty for a request that went to no server. */
const TIMES = `${NGINX_TIME}${FURTHER_TIMES}*|(?<=")(?=")`
const REFERRER_AND_AGENT = /^\s*"(?:[^"\\]|\\.)*" +"(?:[^"\\]|\\.)*"/
const REQUEST_TIME_NAMES = ['time', 'request_time', 'rt']

/** What finds a time in the end of a line: the field `name=`, or for the request's time also the first bare one. */
function timePatterns(name: string): RegExp[] {
  if (!/^\w+$/.test(name))
    throw new UsageError(
      `--cost must be time, the name in a field such as urt=0.120, or none for an access log, but got ${describe(name)}`,
    )
  const named = (names: string): RegExp => new RegExp(`(?:^|\\s)(?:${names})[=:]"?(${TIMES})(?![\\d.])`)
  if (!REQUEST_TIME_NAMES.includes(name)) return [named(name)]
  return [named(REQUEST_TIME_NAMES.join('|')), /(?:^|\s)"?(\d+\.\d{3})"?(?=\s|$)/]
}

/** In milliseconds. */
function timeIn(ending: string, patterns: RegExp[]): number | undefined {
  const fields = ending.replace(REFERRER_AND_AGENT, '')
  const times = patterns.map((pattern) => pattern.exec(fields)?.[1]).find((found) => found !== undefined)
  return times === undefined ? undefined : sumOfTimes(times)
}

export function isLogLine({ text }: SampleLine): boolean {
  return LOG_LINE.test(text)
}

/** Reads the GET and HEAD requests of an nginx or Apache access log. */
export function accessLogReader(sample: SampleLine[], options: ReadOptions, sink: Sink): FormatReader {
  const { key = 'url', size = 'none', cost = 'none' } = options
  const patterns = cost === 'none' ? undefined : timePatterns(cost)
  if (key !== 'url' && key !== 'path')
    throw new UsageError(`--key must be url or path for an access log, but got ${describe(key)}`)
  if (size !== 'bytes' && size !== 'none')
    throw new UsageError(`--size must be bytes or none for an access log, but got ${describe(size)}`)
  return {
    description: `an access log, by ${key}, ${size === 'none' ? 'without sizes (--size bytes adds them)' : 'with sizes'}${patterns ? ', and with times for costs' : ''}`,
    firstLine: (sample.find(isLogLine) ?? sample[0]).number,
    read: eachLine((text, line) => {
      const entry = LOG_LINE.exec(text)
      if (entry === null)
        return sink.refuse(line, `${describe(text)} is not in the common or combined log format`)
      const url = REQUEST.exec(entry[1])?.[1]
      if (url === undefined) return sink.skip(line, 'not a GET or HEAD request')
      const weight = STATUS_WITH_OBJECT.test(entry[0]) ? Number(entry[2]) : UNKNOWN_WEIGHT
      const time = patterns && timeIn(text.slice(entry[0].length), patterns)
      if (patterns && time === undefined)
        return sink.refuse(
          line,
          `it has no ${describe(cost)} in seconds with three decimals, as nginx writes $request_time`,
        )
      sink.add(key === 'path' ? url.split('?')[0] : url, size === 'none' ? undefined : weight, time)
    }),
  }
}
