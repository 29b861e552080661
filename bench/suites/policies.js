import { appendFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { mix } from '../../build/common/hash.js'
import { POLICY_NAMES } from '../../build/simulator/catalogue.js'
import { simulate } from '../../build/simulator/simulate.js'
import { geometricMean, mean, median, printTable, runAlone } from '../lib/harness.js'
import { tracesIn } from '../lib/traces.js'

const LINES_PER_WRITE = 100_000

/** Every policy's hit ratio on each trace of a folder, as the mean over that trace's capacities. */
export async function policies({ traces }) {
  if (traces === undefined) {
    console.log('\nThe table of policies needs traces: npm run bench -- policies --traces FOLDER')
    return
  }
  const columns = []
  const gaps = []
  for await (const { name, trace, cases } of tracesIn(traces)) {
    const isWeighted = trace.weights !== undefined
    const results = await simulate(trace, {
      policies: POLICY_NAMES.filter((policy) => !isWeighted || policy !== 'optimal'),
      capacities: cases.map(({ capacity }) => capacity),
    })
    columns.push({ name, isWeighted, results })
    for (const { policy, capacity, hitRatio } of results) {
      const known = cases.find((row) => row.capacity === capacity)[policy]
      if (known !== undefined) gaps.push(Math.abs(known - hitRatio * 100))
    }
  }
  const unweighted = columns.filter(({ isWeighted }) => !isWeighted)
  const overall = { name: 'mean', results: unweighted.flatMap(({ results }) => results) }
  const shown = [overall, ...unweighted, ...columns.filter(({ isWeighted }) => isWeighted)]
  const figureOf = (policy, { results }) =>
    100 * mean(results.filter((result) => result.policy === policy).map(({ hitRatio }) => hitRatio))
  const percent = (figure) => (Number.isFinite(figure) ? figure.toFixed(1) : '')
  printTable(
    'Hit ratio in percent; the mean is of the unweighted cases',
    ['policy', ...shown.map(({ name }) => name)],
    POLICY_NAMES.toSorted((a, b) => figureOf(b, overall) - figureOf(a, overall)).map((policy) => [
      policy,
      ...shown.map((column) => percent(figureOf(policy, column))),
    ]),
  )
  if (gaps.length > 0) {
    console.log(`\nLargest gap to ${gaps.length} reference figures: ${Math.max(...gaps).toFixed(4)} points.`)
  }
}

/** How the simulator's time and peak memory grow with the trace. */
export function simulatorScale({ rounds, accesses = 20_000_000 }) {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-bench-'))
  const path = join(folder, 'trace.txt')
  const rows = []
  let written = 0
  let before
  try {
    for (const length of [accesses / 4, accesses / 2, accesses]) {
      for (; written < length; written += LINES_PER_WRITE) {
        const keys = Array.from({ length: LINES_PER_WRITE }, () => Math.floor(1e6 ** Math.random()))
        appendFileSync(path, `key:${keys.join('\nkey:')}\n`)
      }
      const runs = Array.from({ length: rounds }, () => runAlone('cases/simulator.js', [path]))
      const [reading, replaying, peak] = [0, 1, 2].map((at) => median(runs.map((run) => run[at])))
      rows.push([
        written,
        ((reading * 1e6) / written).toFixed(0),
        ((replaying * 1e6) / written).toFixed(0),
        (peak / 2 ** 20).toFixed(0),
        before === undefined ? '' : ((peak - before.peak) / (written - before.written)).toFixed(1),
      ])
      before = { peak, written }
    }
  } finally {
    rmSync(folder, { recursive: true })
  }
  printTable(
    'The simulator on skewed accesses to a million keys: tinyLfu, lru and optimal at 50,000 entries',
    ['accesses', 'reading, ns each', 'replaying, ns each', 'peak MiB', 'bytes an added access'],
    rows,
  )
}

/** A cost of 1, 10 or 100, by the key's hash. */
const costOf = (key) => 10 ** ((mix(key) >>> 0) % 3)

/** The total cost of the misses over LRU's, on the unweighted traces of a folder. */
export async function loadTime({ traces }) {
  if (traces === undefined) {
    console.log('\nLoad times need traces: npm run bench -- load-time --traces FOLDER')
    return
  }
  const compared = ['tinyLfu', 'costAware']
  const rows = []
  for await (const { name, trace, cases } of tracesIn(traces)) {
    if (trace.weights !== undefined) continue
    const costs = new Float32Array(new SharedArrayBuffer(trace.keys.length * 4))
    for (const [at, key] of trace.keys.entries()) costs[at] = costOf(key)
    const plan = { policies: ['lru', ...compared], capacities: cases.map(({ capacity }) => capacity) }
    const results = await simulate({ ...trace, costs }, plan)
    const timeOf = (name) =>
      geometricMean(results.filter(({ policy }) => policy === name).map((result) => result.loadTime))
    rows.push([name, ...compared.map((policy) => timeOf(policy) / timeOf('lru'))])
  }
  const means = compared.map((_, at) => geometricMean(rows.map((row) => row[at + 1])))
  printTable(
    "Total load time over LRU's, with costs of 1, 10 and 100",
    ['trace', ...compared],
    [...rows, ['geometric mean', ...means]].map(([name, ...ratios]) => [
      name,
      ...ratios.map((r) => r.toFixed(2)),
    ]),
  )
}
