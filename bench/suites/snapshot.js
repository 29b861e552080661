import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { median, printTable, runAlone, runInRounds, times } from '../lib/harness.js'
import { smallEntries, snapshotShapes } from '../lib/snapshot-shapes.js'

export function snapshot({ rounds, entries = 1_000_000 }) {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-bench-'))
  try {
    const rows = Object.keys(smallEntries).map((shape) => {
      const run = (step) => runAlone('cases/snapshot.js', [step, shape, entries, join(folder, 'snapshot')])
      const runs = Array.from({ length: rounds }, () => ({ write: run('write'), read: run('read') }))
      const middle = (figure) => median(runs.map(figure))
      const [{ write }] = runs
      const added = Math.max(write.added, run('hold').added, 0)
      return [
        shape,
        middle(({ write }) => write.insertTime).toFixed(0),
        times(middle(({ write }) => write.time / write.insertTime)),
        times(middle(({ write, read }) => read.time / write.insertTime)),
        middle(({ write }) => write.stall).toFixed(1),
        middle(({ read }) => read.stall).toFixed(1),
        `${((100 * added) / write.cacheBytes).toFixed(1)}%`,
        (write.bytes / entries).toFixed(1),
      ]
    })
    printTable(
      `A snapshot of ${entries} entries, over the time of inserting them`,
      [
        'entries',
        'insert, ms',
        'write',
        'read',
        'write stall, ms',
        'read stall, ms',
        'added memory',
        'bytes an entry',
      ],
      rows,
    )
  } finally {
    rmSync(folder, { recursive: true })
  }
}

export function snapshotGap({ rounds }) {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-bench-'))
  try {
    const rows = Object.entries(snapshotShapes).map(([shape, { entries }]) => {
      const args = [shape, join(folder, 'snapshot')]
      const [write, read, map] = runInRounds('cases/snapshot-gap.js', ['write', 'read', 'map'], args, rounds)
      const middle = (runs, figure) => median(runs.map((run) => run[figure])).toFixed(1)
      const both = (runs) => [middle(runs, 'gap'), middle(runs, 'own')]
      return [`${entries} ${shape}`, ...both(write), ...both(read), middle(map, 'gap')]
    })
    printTable(
      'The longest gap of the event loop during a snapshot, milliseconds',
      ['entries', 'write', 'less the collector', 'read', 'less the collector', 'filling a Map'],
      rows,
    )
  } finally {
    rmSync(folder, { recursive: true })
  }
}
