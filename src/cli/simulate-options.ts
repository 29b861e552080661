import { parseArgs } from 'node:util'
import { describe } from '../common/errors.js'
import { parseSize } from '../common/size.js'
import { POLICY_NAMES, policyNameOf } from '../simulator/catalogue.js'
import { UsageError } from '../simulator/errors.js'
import { FORMATS, type ReadOptions } from '../simulator/formats/format.js'

export const DEFAULT_POLICIES = ['tinyLfu', 'lru', 's3Fifo', 'arc', 'sieve']
const MOST_CAPACITIES = 200
const MOST_JOBS = 256

export const SIMULATE_HELP = `Usage: cezve simulate FILE [--capacity N[,N...]] [--policy NAME[,NAME...]|all]

Replays a trace through the cache (get, and on a miss insert) and prints the hit
ratios. FILE is plain or gzipped; - or no FILE reads standard input. It may hold
a key a line, "key weight", CSV, TSV, JSON Lines, or an nginx or Apache log.

What to run:
  -c, --capacity LIST  Entries (500, 10k), or a total size (64MB) if the trace has
                       sizes. By default, a range that suits the trace
  -p, --policy LIST    Names, "all", or .js files that export a policy. By default
                       ${DEFAULT_POLICIES.join(', ')} and optimal;
                       with costs, also costAware
  -j, --jobs N         Runs side by side; by default one for each core

Output:
      --json           An array of { policy, capacity, hitRatio, byteHitRatio,
                       loadTime }
      --csv            The same rows as CSV
      --chart FILE     Also draw the curves, as SVG

How to read FILE, where the guess is wrong:
      --format NAME    ${FORMATS.join(', ')}
      --key FIELD      The key's column (name, or number from 1) or JSON field;
                       for a log, url or path
      --size FIELD     The same for the size, or none; for a log, bytes
      --cost FIELD     The same for what a miss costs, in milliseconds; for an
                       nginx log, time. Adds each policy's total load time
      --delimiter C    The character between columns, or tab
      --decimal C      The decimal mark in sizes and costs: . or ,
      --header         The first row names the columns
      --no-header      Every row is an access
      --skip-lines N   Leave out the first N lines
      --skip-bad-lines Leave out unreadable lines, and say how many

Policies:
  ${POLICY_NAMES.join(', ').replace(/(.{60,75},) /g, '$1\n  ')}

Exit code: 0 done, 1 a file could not be read or written or a policy failed,
2 wrong usage.
`

export interface SimulateOptions {
  /** `-` is standard input. */
  readonly file: string
  /** As typed, since what they mean depends on the trace. */
  readonly capacities: string[] | undefined
  /** Proper names, and perhaps `all`. */
  readonly policies: string[] | undefined
  readonly jobs: number | undefined
  readonly output: 'table' | 'json' | 'csv'
  readonly chart: string | undefined
  readonly read: ReadOptions
}

const FLAGS = {
  capacity: { type: 'string', short: 'c', multiple: true },
  policy: { type: 'string', short: 'p', multiple: true },
  jobs: { type: 'string', short: 'j' },
  json: { type: 'boolean' },
  csv: { type: 'boolean' },
  chart: { type: 'string' },
  format: { type: 'string' },
  key: { type: 'string' },
  size: { type: 'string' },
  cost: { type: 'string' },
  delimiter: { type: 'string' },
  decimal: { type: 'string' },
  header: { type: 'boolean' },
  'no-header': { type: 'boolean' },
  'skip-lines': { type: 'string' },
  'skip-bad-lines': { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

function wrongFlag(flag: string, value: string, accepted: string): UsageError {
  return new UsageError(`--${flag} must be ${accepted}, but got ${describe(value)}`)
}

function oneOf<Choice extends string>(
  flag: string,
  value: string | undefined,
  choices: readonly Choice[],
): Choice | undefined {
  if (value === undefined || choices.includes(value as Choice)) return value as Choice | undefined
  throw wrongFlag(flag, value, `one of ${choices.map(describe).join(', ')}`)
}

function wholeNumber(
  flag: string,
  value: string | undefined,
  least: number,
  most: number,
): number | undefined {
  if (value === undefined) return undefined
  if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value)
  throw wrongFlag(flag, value, `a whole number from ${least} to ${most}`)
}

function itemsOf(lists: string[] | undefined): string[] | undefined {
  return lists?.flatMap((list) => list.split(',')).map((item) => item.trim())
}

function delimiterOf(typed: string | undefined): string | undefined {
  if (typed === 'tab' || typed === '\\t') return '\t'
  if (typed === undefined || /^[^"\r\n]$/.test(typed)) return typed
  throw wrongFlag('delimiter', typed, 'one character, or tab')
}

/** In a count of entries `k` is 1000; in a total size the units are those of `maxMemory`. */
export function parseCapacity(typed: string, isWeighted: boolean): number {
  const [, amount, unit] =
    /^((?:[1-9]\d*|0)(?:\.\d+)?(?:e\d+)?)\s*([a-z]*)$/.exec(typed.toLowerCase().replaceAll('_', '')) ?? []
  let capacity = Number(amount)
  if (unit && !isWeighted && /^[km]$/.test(unit)) {
    capacity = Math.round(capacity * (unit === 'k' ? 1e3 : 1e6))
  } else if (unit && /^(b|[kmgt](i?b)?)$/.test(unit) && !amount.includes('e')) {
    if (!isWeighted)
      throw wrongFlag('capacity', typed, 'a number of entries, as the trace has no sizes (--size names them)')
    capacity = parseSize('--capacity', amount + unit)
  } else if (unit) {
    capacity = Number.NaN
  }
  if (Number.isSafeInteger(capacity) && capacity > 0) return capacity
  throw wrongFlag(
    'capacity',
    typed,
    'whole numbers above 0 with commas between them, such as 500,10k or 64MB',
  )
}

/** Gives `undefined` when help is asked for. */
export function parseSimulateOptions(args: string[]): SimulateOptions | undefined {
  const { values, positionals } = parseFlags(args)
  if (values.help) return undefined
  if (positionals.length > 1)
    throw new UsageError(`it takes one FILE, but got ${positionals.map(describe).join(', ')}`)
  if (positionals.length === 0 && process.stdin.isTTY)
    throw new UsageError('it needs a FILE, or a trace on standard input')
  if (values.json && values.csv) throw new UsageError('--json and --csv exclude each other')
  if (values.header && values['no-header'])
    throw new UsageError('--header and --no-header exclude each other')
  if (values.chart !== undefined && !/\.svg$/i.test(values.chart))
    throw wrongFlag('chart', values.chart, 'a path that ends in .svg')
  const capacities = itemsOf(values.capacity)
  if (capacities !== undefined && capacities.length > MOST_CAPACITIES) {
    throw new UsageError(`--capacity takes at most ${MOST_CAPACITIES} values, but got ${capacities.length}`)
  }
  // A slip is refused now, not after a long trace has been read.
  for (const typed of capacities ?? []) parseCapacity(typed, true)
  return {
    file: positionals[0] ?? '-',
    capacities,
    policies: itemsOf(values.policy)?.map((typed) =>
      typed.toLowerCase() === 'all' ? 'all' : policyNameOf(typed),
    ),
    jobs: wholeNumber('jobs', values.jobs, 1, MOST_JOBS),
    output: values.json ? 'json' : values.csv ? 'csv' : 'table',
    chart: values.chart,
    read: {
      format: oneOf('format', values.format, FORMATS),
      key: values.key,
      size: values.size,
      cost: values.cost,
      delimiter: delimiterOf(values.delimiter),
      decimal: oneOf('decimal', values.decimal, ['.', ',']),
      header: values['no-header'] ? false : values.header,
      skipLines: wholeNumber('skip-lines', values['skip-lines'], 0, 1_000_000),
      skipBadLines: values['skip-bad-lines'],
    },
  }
}

function parseFlags(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof FLAGS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: FLAGS, allowPositionals: true })
  } catch (error) {
    throw new UsageError((error as Error).message.replace(/\. To specify a positional.*/s, ''))
  }
}
