import { createReadStream, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import { loadPolicy, OPTIMAL, POLICY_NAMES } from '../simulator/catalogue.js'
import { drawChart } from '../simulator/chart.js'
import { TraceError, UsageError } from '../simulator/errors.js'
import { type Reading, readTrace } from '../simulator/read-trace.js'
import { formatCount, formatCsv, formatReport } from '../simulator/report.js'
import { defaultCapacities, type Plan, simulate } from '../simulator/simulate.js'
import type { Trace } from '../simulator/trace.js'
import {
  DEFAULT_POLICIES,
  parseCapacity,
  parseSimulateOptions,
  SIMULATE_HELP,
  type SimulateOptions,
} from './simulate-options.js'

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
  Z_BUF_ERROR: 'its gzip data ends too soon',
  Z_DATA_ERROR: 'its gzip data is damaged',
}

/** Runs `cezve simulate`, and gives the exit code. */
export async function runSimulateCommand(args: string[]): Promise<number> {
  try {
    const options = parseSimulateOptions(args)
    if (options === undefined) process.stdout.write(SIMULATE_HELP)
    else await run(options)
    return 0
  } catch (error) {
    showProgress('')
    if (!(error instanceof UsageError)) throw error
    process.stderr.write(`cezve simulate: ${error.message}\nSee cezve simulate --help.\n`)
    return 2
  }
}

async function run(options: SimulateOptions): Promise<void> {
  const name = options.file === '-' ? 'standard input' : options.file
  for (const policy of options.policies ?? [])
    if (policy !== 'all' && policy !== OPTIMAL) await loadPolicy(policy)
  const { trace, description, notes } = await read(name, options)
  for (const note of notes) process.stderr.write(`cezve: ${name}: ${note}\n`)

  const results = await simulate(trace, planOf(trace, options), (done, total) =>
    showProgress(`Replaying: ${done} of ${total} runs done`),
  )
  showProgress('')
  if (options.output === 'json') {
    process.stdout.write(`${JSON.stringify(results, undefined, 2)}\n`)
  } else if (options.output === 'csv') {
    process.stdout.write(formatCsv(results))
  } else {
    const size = trace.weights === undefined ? '' : ` of total size ${formatCount(trace.footprint)}`
    const summary = `${formatCount(trace.keys.length)} accesses to ${formatCount(trace.keyCount)} keys${size}`
    process.stdout.write(`${summary}, read as ${description}\n\n${formatReport(trace, results)}`)
  }
  if (options.chart === undefined) return
  try {
    writeFileSync(options.chart, drawChart(basename(name), trace.weights ? 'total size' : 'entries', results))
  } catch (error) {
    throw aboutFile(options.chart, error)
  }
}

async function read(name: string, options: SimulateOptions): Promise<Reading> {
  const source = options.file === '-' ? process.stdin : createReadStream(options.file)
  try {
    return await readTrace(source, options.read, (lines) =>
      showProgress(`Reading: ${(lines / 1e6).toFixed(1)} million lines`),
    )
  } catch (error) {
    throw error instanceof UsageError ? error : aboutFile(name, error)
  } finally {
    source.destroy()
    showProgress('')
  }
}

function aboutFile(name: string, error: unknown): TraceError {
  const { code = '', message } = error as NodeJS.ErrnoException
  return new TraceError(`${name}: ${FILE_PROBLEMS[code] ?? message}`, { cause: error })
}

function planOf(trace: Trace, { capacities, jobs, policies }: SimulateOptions): Plan {
  const isWeighted = trace.weights !== undefined
  if (isWeighted && policies?.includes(OPTIMAL)) {
    throw new UsageError(
      'optimal is for traces without sizes; leave it out, or ignore the sizes with --size none',
    )
  }
  const names = policies?.flatMap((name) => (name === 'all' ? POLICY_NAMES : name)) ?? [
    ...DEFAULT_POLICIES,
    ...(trace.costs ? ['costAware'] : []),
    OPTIMAL,
  ]
  const sizes = capacities?.map((typed) => parseCapacity(typed, isWeighted)) ?? defaultCapacities(trace)
  return {
    policies: [...new Set(names)].filter((name) => !isWeighted || name !== OPTIMAL),
    capacities: [...new Set(sizes)],
    jobs,
  }
}

let shownProgress = ''

/** Rewrites one line of a terminal. A log or a pipe gets nothing. */
function showProgress(text: string): void {
  if (!process.stderr.isTTY || text === shownProgress) return
  shownProgress = text
  process.stderr.write(`\r\x1b[K${text}`)
}
