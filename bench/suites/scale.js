import { caches } from '../lib/contenders.js'
import { printTable, runAlone, takeTurns, times } from '../lib/harness.js'

const SIZES = [1_000_000, 10_000_000]

export async function scale({ rounds }) {
  const contenders = Object.keys(caches)
  const rows = []
  for (const measure of ['hits', 'misses', 'bytes']) {
    const figures = []
    for (const size of SIZES) {
      figures.push(
        measure === 'bytes'
          ? contenders.map((contender) => runAlone('cases/scale.js', [contender, size, measure]))
          : await takeTurns('cases/scale.js', contenders, [size, measure], rounds),
      )
    }
    const [small, large] = figures
    rows.push(
      [`${measure}, 1 million`, ...small.map((figure) => figure.toFixed(1))],
      [`${measure}, 10 million`, ...large.map((figure) => figure.toFixed(1))],
      [`${measure}, growth`, ...large.map((figure, at) => times(figure / small[at]))],
    )
  }
  printTable('Nanoseconds a request and bytes an entry, by number of entries', ['', ...contenders], rows)
}
