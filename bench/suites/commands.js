import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { DiskCache } from '../../dist/disk/index.js'
import { lowerQuartile, printTable, times } from '../lib/harness.js'

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const PROCESSES_PER_ROUND = 15
const OTHER_RESULTS = [0, 1000]
// Either would add the same time to both sides, and so flatter the ratio.
const { NODE_OPTIONS, NODE_EXTRA_CA_CERTS, ...env } = process.env

function timeNode(args) {
  const start = performance.now()
  const output = execFileSync(process.execPath, args, { env, encoding: 'utf8' })
  return { milliseconds: performance.now() - start, output }
}

/** Stores the result of a command that prints something new each time, so that a miss cannot pass for a hit. */
async function prepareHit(folder, others) {
  const command = [process.execPath, '-p', 'crypto.randomUUID()']
  const args = [MAIN, 'run', '--ttl', '1h', '--cache-dir', folder, '--', ...command]
  const { output } = timeNode(args)
  const disk = await DiskCache.open(join(folder, 'cezve-commands'))
  for (let at = 0; at < others; at++) await disk.insert(`other ${at}`, `output ${at}`)
  return { name: `cezve run, beside ${others} other results`, args, output, runs: [] }
}

export async function commands({ rounds }) {
  const root = mkdtempSync(join(tmpdir(), 'cezve-bench-'))
  try {
    const contenders = [{ name: 'node -e 0', args: ['-e', '0'], output: '', runs: [] }]
    for (const others of OTHER_RESULTS) contenders.push(await prepareHit(join(root, String(others)), others))
    for (let turn = 0; turn < rounds * PROCESSES_PER_ROUND; turn++) {
      for (const contender of contenders) {
        const { milliseconds, output } = timeNode(contender.args)
        if (output !== contender.output) throw new Error(`${contender.name} was not a hit`)
        contender.runs.push(milliseconds)
      }
    }
    const results = contenders.map(({ runs }) => lowerQuartile(runs))
    printTable(
      'A hit of the command line, from the start of the process to its end',
      ['process', 'milliseconds', 'over node -e 0'],
      contenders.map(({ name }, at) => [name, results[at].toFixed(1), times(results[at] / results[0])]),
    )
  } finally {
    rmSync(root, { recursive: true })
  }
}
