import { caches } from '../lib/contenders.js'
import { geometricMean, median, printTable, runInRounds, takeTurns, times } from '../lib/harness.js'

const KINDS = ['integers', 'short strings', 'built strings', 'UUIDs']
const WORKLOADS = [
  ...KINDS.map((kind) => ['all hits', kind]),
  ...KINDS.map((kind) => ['popular hits', kind]),
  ...KINDS.map((kind) => ['Zipf', kind]),
  ['all misses', 'integers'],
  ['all misses', 'built strings'],
  ['a long loop', 'short strings'],
]

/** Each round is a run of its own, in new processes. Prints the median run and the range of all. */
async function compareOn(script, title, contenders, workloads, rounds) {
  const rows = []
  const ratiosByWorkload = []
  for (const { name, args } of workloads) {
    const runs = []
    for (let round = 0; round < rounds; round++) runs.push(await takeTurns(script, contenders, args, 1))
    const ratios = runs.map(([own, ...peers]) => Math.min(...peers) / own)
    ratiosByWorkload.push(ratios)
    rows.push([name, ...runs[ratios.indexOf(median(ratios))].map((ns) => ns.toFixed(1)), ...spreadOf(ratios)])
  }
  const means = Array.from({ length: rounds }, (_, round) =>
    geometricMean(ratiosByWorkload.map((ratios) => ratios[round])),
  )
  rows.push(['geometric mean', ...contenders.map(() => ''), ...spreadOf(means)])
  printTable(title, ['workload', ...contenders, 'over the fastest', 'range'], rows)
}

function spreadOf(ratios) {
  return [times(median(ratios)), `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`]
}

function compare(title, contenders, workloads, rounds, company = 'alone') {
  const named = workloads.map(([pattern, kind, feature = 'plain']) => ({
    name: [pattern, kind, ...(feature === 'plain' ? [] : [feature])].join(', '),
    args: [pattern, kind, feature, company],
  }))
  return compareOn('cases/read-through.js', title, contenders, named, rounds)
}

export function speed({ rounds }) {
  return compare('Read-through, nanoseconds a request', Object.keys(caches), WORKLOADS, rounds)
}

export function crowded({ rounds }) {
  const title = 'Read-through beside six other kinds of cache, nanoseconds a request'
  return compare(title, Object.keys(caches), WORKLOADS, rounds, 'crowded')
}

export function longKeys({ rounds }) {
  const workloads = ['all hits', 'Zipf'].flatMap((pattern) =>
    ['built long strings', 'paths', 'two-part paths'].map((kind) => [pattern, kind]),
  )
  return compare(
    'Read-through on other long keys, nanoseconds a request',
    Object.keys(caches),
    workloads,
    rounds,
  )
}

export function costAwareSpeed({ rounds }) {
  const workloads = [
    ['all hits', 'short strings'],
    ['all misses', 'integers'],
  ]
  return compare(
    'costAware beside the default, nanoseconds a request',
    ['cezve with costAware', 'cezve'],
    workloads,
    rounds,
  )
}

export function features({ rounds }) {
  const workloads = ['ttl', 'exact ttl', 'weigher'].flatMap((feature) =>
    ['all hits', 'Zipf'].map((pattern) => [pattern, 'short strings', feature]),
  )
  return compare(
    'Read-through with a time to live or a weigher, nanoseconds a request',
    ['cezve', 'lru-cache'],
    workloads,
    rounds,
  )
}

export function lruAdapter({ rounds }) {
  const workloads = ['plain', 'ttl', 'weigher'].flatMap((feature) =>
    ['all hits', 'Zipf'].map((pattern) => [pattern, 'short strings', feature]),
  )
  const title = 'Read-through with the LRUCache adapter, nanoseconds a request'
  return compare(title, ['cezve/lru-cache', 'lru-cache'], workloads, rounds)
}

export function service({ rounds }) {
  const workloads = ['lifetime', 'coarse clock', 'awaited', 'bytes'].flatMap((setUp) =>
    ['all hits', 'mixed'].map((pattern) => ({ name: `${pattern}, ${setUp}`, args: [pattern, setUp] })),
  )
  const title = "A service's set-ups, nanoseconds a request"
  return compareOn('cases/service.js', title, ['cezve', 'lru-cache'], workloads, rounds)
}

export function firstMisses({ rounds }) {
  const contenders = Object.keys(caches)
  const [own, ...peers] = runInRounds('cases/first-misses.js', contenders, [], rounds)
  const ratios = own.map((time, round) => Math.min(...peers.map((runs) => runs[round])) / time)
  printTable(
    'The first 300,000 misses of a new process, milliseconds',
    [...contenders, 'over the fastest', 'range'],
    [[...[own, ...peers].map((runs) => median(runs).toFixed(1)), ...spreadOf(ratios)]],
  )
}
