import { DEFAULT_POLICY, OPTIMAL } from './catalogue.js'
import type { Result } from './replay.js'
import type { Trace } from './trace.js'

/** A lead over the default that is no larger than this is no reason to change. */
const NEGLIGIBLE_LEAD = 0.005
/** The same, as a share of the default's load time. */
const NEGLIGIBLE_SAVING = 0.01
/** A gain in hit ratio that is not worth more memory. */
const LITTLE_GAIN = 0.02

/** One policy's results, from the smallest capacity up. */
export interface Curve {
  readonly policy: string
  readonly results: Result[]
  readonly mean: number
}

/** Each policy's curve, the highest first. */
export function curvesOf(all: readonly Result[]): Curve[] {
  return Array.from(new Set(all.map(({ policy }) => policy)), (policy) => {
    const results = all.filter((result) => result.policy === policy).sort((a, b) => a.capacity - b.capacity)
    return {
      policy,
      results,
      mean: results.reduce((sum, { hitRatio }) => sum + hitRatio, 0) / results.length,
    }
  }).sort((a, b) => b.mean - a.mean)
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US')
}

function percent(ratio: number): string {
  return (ratio * 100).toFixed(2)
}

function tableOf(title: string, curves: Curve[], cellOf: (result: Result) => string): string {
  const rows = [
    ['policy', ...curves[0].results.map(({ capacity }) => formatCount(capacity))],
    ...curves.map(({ policy, results }) => [policy, ...results.map(cellOf)]),
  ]
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)))
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column])
  return [title, ...rows.map((row) => row.map(pad).join('  '))].join('\n')
}

/** The hit ratios, with a row for each policy and a column for each capacity, and the advice. */
export function formatReport(trace: Trace, results: readonly Result[]): string {
  const curves = curvesOf(results)
  const unit = trace.weights === undefined ? 'entries' : 'total size'
  const tables = [tableOf(`Hit ratio (%) by capacity (${unit})`, curves, ({ hitRatio }) => percent(hitRatio))]
  if (trace.weights !== undefined) {
    tables.push(
      tableOf(`Byte hit ratio (%) by capacity (${unit})`, curves, ({ byteHitRatio }) =>
        percent(byteHitRatio ?? 0),
      ),
    )
  }
  const timed = quickestFirst(curves)
  if (timed.length > 0)
    tables.push(
      tableOf(`Load time (s) by capacity (${unit})`, timed, ({ loadTime = 0 }) =>
        (loadTime / 1000).toFixed(3),
      ),
    )
  return `${[...tables, adviceOf(trace, curves)].join('\n\n')}\n`
}

export function formatCsv(results: readonly Result[]): string {
  const quote = (cell: unknown): string =>
    /[",\r\n]/.test(String(cell)) ? `"${String(cell).replaceAll('"', '""')}"` : String(cell)
  const columns = [...new Set(results.flatMap((result) => Object.keys(result)))] as (keyof Result)[]
  const rows = [columns, ...results.map((result) => columns.map((column) => result[column] ?? ''))]
  return rows.map((row) => `${row.map(quote).join(',')}\n`).join('')
}

function adviceOf(trace: Trace, curves: Curve[]): string {
  if (trace.keyCount === trace.keys.length)
    return 'Advice: no key comes twice, so no cache helps; check that the key is the right field.'
  const timed = quickestFirst(curves)
  if (timed.length > 1) return adviceByLoadTime(trace, timed)
  const real = curves.filter(({ policy }) => policy !== OPTIMAL)
  const [best = curves[0]] = real
  const standard = real.find(({ policy }) => policy === DEFAULT_POLICY)
  const lead = best.mean - (standard?.mean ?? 0)
  let chosen = best
  let choice = `${best.policy} is best`
  if (real.length < 2) {
    choice = `only ${best.policy} was tried`
  } else if (standard !== undefined && lead <= NEGLIGIBLE_LEAD) {
    chosen = standard
    choice = `keep the default, ${DEFAULT_POLICY}, which is ${lead === 0 ? 'best' : `within ${NEGLIGIBLE_LEAD * 100} points of the best, ${best.policy}`}`
  } else if (standard !== undefined) {
    choice += `, ${(lead * 100).toFixed(1)} points above the default on average`
  }
  return `Advice: ${choice}; ${sizeAdviceOf(trace, chosen)}.`
}

/** The geometric mean over the capacities, so that the smallest, with its many misses, does not decide alone. */
function meanLoadTimeOf({ results }: Curve): number {
  return Math.exp(results.reduce((sum, { loadTime = 0 }) => sum + Math.log(loadTime), 0) / results.length)
}

/** The curves that have load times. The bound on the hit ratio is no bound on those, so `optimal` has none. */
function quickestFirst(curves: Curve[]): Curve[] {
  return curves
    .filter(({ results }) => results[0].loadTime !== undefined)
    .sort((a, b) => meanLoadTimeOf(a) - meanLoadTimeOf(b))
}

function adviceByLoadTime(trace: Trace, curves: Curve[]): string {
  const [best] = curves
  const standard = curves.find(({ policy }) => policy === DEFAULT_POLICY)
  const saving = standard === undefined ? 1 : 1 - meanLoadTimeOf(best) / meanLoadTimeOf(standard)
  if (standard !== undefined && !(saving > NEGLIGIBLE_SAVING)) {
    const reason = `no policy saves over ${NEGLIGIBLE_SAVING * 100}% of its load time`
    return `Advice: keep the default, ${DEFAULT_POLICY}, as ${reason}; ${sizeAdviceOf(trace, standard)}.`
  }
  const margin =
    standard === undefined ? '' : `, ${(saving * 100).toFixed(0)}% less than the default on average`
  return `Advice: ${best.policy} has the least load time${margin}; ${sizeAdviceOf(trace, best)}.`
}

function sizeAdviceOf({ keyCount, keys }: Trace, { results }: Curve): string {
  // Even a cache without a bound misses each key once.
  const ceiling = 1 - keyCount / keys.length
  const at = ({ capacity, hitRatio }: Result): string => `${formatCount(capacity)} (${percent(hitRatio)}%)`
  const limit = `no size gets over ${percent(ceiling)}%`
  const enough = results.find(({ hitRatio }) => ceiling - hitRatio <= LITTLE_GAIN)
  if (enough !== undefined) return `past a capacity of ${at(enough)} more memory buys little, as ${limit}`
  const largest = results.at(-1) as Result
  const level = results.find(({ hitRatio }) => largest.hitRatio - hitRatio <= LITTLE_GAIN) as Result
  return level === largest
    ? `a capacity over ${at(largest)} would still gain, though ${limit}`
    : `from ${at(level)} to ${at(largest)} more memory buys little, but a larger cache could reach ${percent(ceiling)}%`
}
