import { median, printTable, runInRounds } from '../lib/harness.js'

export function longestWrite({ rounds }) {
  const rows = ['integers', 'short strings'].flatMap((kind) => {
    const results = runInRounds('cases/longest-write.js', ['cezve', 'lru-cache'], [kind], rounds)
    return ['churning', 'growing'].map((phase) => {
      const [own, peer] = results.map((runs) => median(runs.map((run) => run[phase])))
      return [`${phase}, ${kind}`, own.toFixed(1), peer.toFixed(1), (own / peer).toFixed(2)]
    })
  })
  printTable(
    'The longest single write at a million entries, milliseconds',
    ['cache', 'cezve', 'lru-cache', 'share'],
    rows,
  )
}

export function longestCall({ rounds }) {
  const setUps = ['maxCapacity', 'timeToLive', 'maxMemory', 'costAware', 'a tag each']
  const results = runInRounds('cases/longest-call.js', setUps, [], rounds)
  const rows = Object.keys(results[0][0]).map((kind) => [
    kind,
    ...results.map((runs) => median(runs.map((run) => run[kind])).toFixed(1)),
  ])
  printTable('The longest single call at a million entries, milliseconds', ['while', ...setUps], rows)
}

export function longestRead({ rounds }) {
  const rows = ['short strings', 'UUIDs'].flatMap((kind) =>
    [50_000, 1_000_000].map((entries) => {
      const results = runInRounds('cases/longest-read.js', ['cezve', 'lru-cache'], [kind, entries], rounds)
      return [`${entries} ${kind}`, ...results.map((runs) => median(runs).toFixed(1))]
    }),
  )
  printTable('The longest single get, from the first on, milliseconds', ['keys', 'cezve', 'lru-cache'], rows)
}

export function massRemoval({ rounds }) {
  const rows = [
    ['expiry', 0],
    ['expiry', 250_000],
    ['invalidateAll', 0],
    ['invalidateEntriesIf', 0],
    ['invalidateEntriesIf', 250_000],
    ['invalidateTag', 0],
    ['invalidateTag', 250_000],
  ].map(([removal, surviving]) => {
    const [stalls] = runInRounds('cases/mass-removal.js', [removal], [surviving], rounds)
    return [removal, surviving, median(stalls).toFixed(1), Math.max(...stalls).toFixed(1)]
  })
  printTable(
    'The longest stall of the event loop when a million entries die at once, milliseconds',
    ['by', 'entries that stay', 'median run', 'worst run'],
    rows,
  )
}
