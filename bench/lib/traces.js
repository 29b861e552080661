import { execFileSync } from 'node:child_process'
import { createReadStream, existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { readLines } from '../../build/simulator/lines.js'
import { readTrace } from '../../build/simulator/read-trace.js'

const TRACE_FILE = /\.txt(\.gz)?$/
/** For a trace with no reference figures: capacities as shares of its distinct keys' total weight. */
const SHARES = [0.01, 0.05, 0.2]

/**
 * Yields each trace of a folder, `NAME.txt` or `NAME.txt.gz`, as the simulator reads it, with its cases.
 * Capacities and other caches' figures come from the folder's `reference.json`, if it has one.
 */
export async function* tracesIn(folder) {
  const reference = await readReference(join(folder, 'reference.json'))
  const files = readdirSync(folder).filter((file) => TRACE_FILE.test(file))
  if (files.length === 0)
    throw new Error(`${folder} holds no trace: expected files named NAME.txt or NAME.txt.gz`)
  for (const file of files) {
    const name = file.replace(TRACE_FILE, '')
    const path = join(folder, file)
    const { trace, notes } = await readTrace(createReadStream(path)).catch((error) => {
      throw new Error(`${path}: ${error.message}`)
    })
    for (const note of notes) console.error(`${path}: ${note}`)
    const known = reference.filter((row) => row.trace === name)
    const usual = SHARES.map((share) => ({ capacity: Math.ceil(trace.footprint * share) }))
    yield { name, trace, cases: known.length > 0 ? known : usual }
  }
}

/** Yields each case of `tracesIn` with strings for keys, synchronously: the reader runs in a child process. */
export function* traceCases(folder) {
  const script = fileURLToPath(new URL('../cases/traces-as-json.js', import.meta.url))
  const output = execFileSync(process.execPath, [script, folder], { encoding: 'utf8', maxBuffer: Infinity })
  for (const { name, trace, cases } of JSON.parse(output)) {
    const keys = Array.from(trace.keys, (key) => `key:${key}`)
    for (const row of cases) yield { ...row, name, trace: { keys, weights: trace.weights } }
  }
}

async function readReference(path) {
  if (!existsSync(path)) return []
  let text = ''
  for await (const lines of readLines(createReadStream(path))) text += lines.join('')
  return JSON.parse(text)
}
