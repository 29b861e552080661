import { printTable, runAlone } from '../lib/harness.js'

export function overhead() {
  const contenders = ['cezve', 'lru-cache']
  const rows = [
    ['a million integer keys', 'integers', 'plain', 1e6],
    ['a million string keys', 'short strings', 'plain', 1e6],
    ['the same, with a time to live and weights', 'short strings', 'full', 1e6],
    ['50,000 UUIDs', 'UUIDs', 'plain', 50_000],
    ['1,000 string keys', 'short strings', 'plain', 1000],
    ['1,000 UUIDs', 'UUIDs', 'plain', 1000],
  ].map(([name, ...args]) => [
    name,
    ...contenders.map((contender) => runAlone('cases/overhead.js', [contender, ...args]).toFixed(1)),
  ])
  printTable("The cache's own bytes per entry, after churn", ['cache', ...contenders], rows)
}
