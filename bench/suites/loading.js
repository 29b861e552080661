import { loadingCaches } from '../lib/contenders.js'
import { printTable, takeTurns, times } from '../lib/harness.js'

export async function loading({ rounds }) {
  const contenders = Object.keys(loadingCaches)
  const rows = []
  for (const outcome of ['hit', 'miss', 'overlapping misses']) {
    const nanoseconds = await takeTurns('cases/loading.js', contenders, [outcome], rounds)
    rows.push([
      outcome,
      ...nanoseconds.map(Math.round),
      times(Math.min(...nanoseconds.slice(1)) / nanoseconds[0]),
    ])
  }
  printTable('Awaited get-or-load, nanoseconds a call', ['call', ...contenders, 'over the fastest'], rows)
}
