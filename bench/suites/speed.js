import { caches } from '../lib/contenders.js'
import { geometricMean, printTable, takeTurns, times } from '../lib/harness.js'

const KINDS = ['integers', 'short strings', 'built strings', 'UUIDs']
const WORKLOADS = [
  ...KINDS.map((kind) => ['all hits', kind]),
  ...KINDS.map((kind) => ['Zipf', kind]),
  ['all misses', 'integers'],
  ['all misses', 'built strings'],
]

async function compare(title, contenders, workloads, rounds, company = 'alone') {
  const results = []
  for (const [pattern, kind, feature = 'plain'] of workloads) {
    const nanoseconds = await takeTurns(
      'cases/read-through.js',
      contenders,
      [pattern, kind, feature, company],
      rounds,
    )
    const name = [pattern, kind, ...(feature === 'plain' ? [] : [feature])].join(', ')
    results.push({ name, nanoseconds, ratio: Math.min(...nanoseconds.slice(1)) / nanoseconds[0] })
  }
  const rows = results.map(({ name, nanoseconds, ratio }) => [
    name,
    ...nanoseconds.map((ns) => ns.toFixed(1)),
    times(ratio),
  ])
  const overall = [
    'geometric mean',
    ...contenders.map(() => ''),
    times(geometricMean(results.map(({ ratio }) => ratio))),
  ]
  printTable(title, ['workload', ...contenders, 'over the fastest'], [...rows, overall])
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
