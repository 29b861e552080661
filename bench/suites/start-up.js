import { lowerQuartile, printTable, runInRounds, times } from '../lib/harness.js'

const PROCESSES_PER_ROUND = 15

export function startUp({ rounds }) {
  const contenders = ['cezve', 'lru-cache']
  const urls = ['../../dist/index.js', 'lru-cache'].map((name) => import.meta.resolve(name))
  const runs = runInRounds('cases/start-up.js', contenders, urls, rounds * PROCESSES_PER_ROUND)
  const [own, peer] = runs.map(lowerQuartile)
  printTable(
    'Importing the package and building a cache, milliseconds',
    [...contenders, "over lru-cache's time"],
    [[own.toFixed(1), peer.toFixed(1), times(own / peer)]],
  )
}
