// Checks that maxMemory settles near its bound for each kind of value, in a process for each.
// Usage: npm run soak:values -- [--limit SIZE] [--turnovers N] [CASE...]
import { spawnSync } from 'node:child_process'
import { parseArgs } from 'node:util'
import { formatSize, parseSize } from '../build/common/size.js'
import { settle } from './soak/settle.js'
import { tidyRow, untidyValues } from './soak/values.js'

const ANY_VALUE = [0.7, 1.15]
const TIDY_VALUE = [0.92, 1.05]

const { 'private-fields': sealed, 'assigned-columns': columns, closures } = untidyValues
const kept = []
const growBetween = (first, last, length) => (id) => {
  if (id >= first && id < last) kept.push(new Array(length).fill(id))
}
const changeAt = (change, before, after) => (id) => (id < change ? before : after)(id)

// A case with growth runs on for several major collections after it, as a figure cannot be tested until then.
const CASES = {
  tidy: { values: [tidyRow], range: TIDY_VALUE },
  ...Object.fromEntries(Object.entries(untidyValues).map(([name, make]) => [name, { values: [make] }])),
  'tidy-beside-growth': { values: [tidyRow], beside: growBetween(0, 400_000, 40) },
  'tidy-beside-fast-growth': {
    values: [tidyRow],
    beside: growBetween(0, 100_000, 180),
    leastWrites: 9_000_000,
  },
  'tidy-beside-growth-then-quiet': { values: [tidyRow], beside: growBetween(0, 200_000, 60), isQuiet: true },
  'untidy-beside-growth': { values: [sealed], beside: growBetween(0, 100_000, 180), leastWrites: 2_500_000 },
  'untidy-then-growth': {
    values: [columns],
    beside: growBetween(150_000, 250_000, 180),
    leastWrites: 2_500_000,
  },
  'untidy-in-a-quiet-program': { values: [sealed], isQuiet: true },
  'tidy-and-untidy-caches': { values: [tidyRow, closures], turnovers: 3 },
  'two-untidy-caches': { values: [sealed, closures] },
  'tidy-then-untidy': { values: [changeAt(500_000, tidyRow, sealed)], isLru: true, leastWrites: 900_000 },
  'untidy-then-tidy': { values: [changeAt(150_000, sealed, tidyRow)], isLru: true, leastWrites: 1_500_000 },
}

const { values: flags, positionals } = parseArgs({
  options: { limit: { type: 'string', default: '48 MiB' }, turnovers: { type: 'string', default: '8' } },
  allowPositionals: true,
})
const unknown = positionals.find((name) => !Object.hasOwn(CASES, name))
if (unknown !== undefined) {
  console.error(`A case must be one of ${Object.keys(CASES).join(', ')}, but got "${unknown}"`)
  process.exit(2)
}

if (positionals.length === 1 && globalThis.gc) {
  const { range: [least, most] = ANY_VALUE, ...setUp } = CASES[positionals[0]]
  const results = await settle(parseSize('--limit', flags.limit), {
    turnovers: Number(flags.turnovers),
    ...setUp,
  })
  for (const { share, factor, peakBytes } of results) {
    const holds = share >= least && share <= most
    const verdict = holds ? 'ok' : `NOT FROM ${least} TO ${most}`
    console.log(
      `${positionals[0].padEnd(30)} ${share.toFixed(2)} of the bound, factor ${factor.toFixed(1)}, highest live heap ${formatSize(peakBytes)}: ${verdict}`,
    )
    if (!holds) process.exitCode = 1
  }
} else {
  for (const name of positionals.length > 0 ? positionals : Object.keys(CASES)) {
    const args = ['--expose-gc', '--no-warnings', ...process.execArgv, import.meta.filename, name]
    for (const [flag, value] of Object.entries(flags)) args.push(`--${flag}`, value)
    if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) process.exitCode = 1
  }
}
