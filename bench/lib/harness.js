import { execFileSync, fork } from 'node:child_process'
import { cpus } from 'node:os'
import { fileURLToPath } from 'node:url'

const NODE_FLAGS = ['--expose-gc', '--max-old-space-size=8192']
const WARM_UP_TURNS = 4
const TIMED_TURNS = 9

function pathOf(script) {
  return fileURLToPath(new URL(`../${script}`, import.meta.url))
}

/** Runs `bench/<script>` in a process of its own, and gives the JSON that it prints. */
export function runAlone(script, args) {
  const output = execFileSync(process.execPath, [...NODE_FLAGS, pathOf(script), ...args.map(String)], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  return JSON.parse(output)
}

/** As `runAlone`, for each contender in turn and in each round. Gives each contender's results. */
export function runInRounds(script, contenders, args, rounds) {
  const results = contenders.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [at, name] of contenders.entries()) results[at].push(runAlone(script, [name, ...args]))
  }
  return results
}

/**
 * Gives the lower quartile of each contender's nanoseconds an operation. Each runs `bench/<script>` in a
 * process of its own. They take short turns, one at a time, so that a slow spell of the machine hits them all alike.
 * Every round starts new processes, as V8 does not compile a program the same way twice.
 */
export async function takeTurns(script, contenders, args, rounds) {
  const results = contenders.map(() => [])
  for (let round = 0; round < rounds; round++) {
    const children = contenders.map((name) => fork(pathOf(script), [name, ...args], { execArgv: NODE_FLAGS }))
    try {
      await Promise.all(children.map(nextMessage))
      for (let turn = 0; turn < WARM_UP_TURNS + TIMED_TURNS; turn++) {
        for (let step = 0; step < children.length; step++) {
          const at = (turn + step) % children.length
          children[at].send('go')
          const nanoseconds = await nextMessage(children[at])
          if (turn >= WARM_UP_TURNS) results[at].push(nanoseconds)
        }
      }
    } finally {
      for (const child of children) child.kill()
    }
  }
  return results.map(lowerQuartile)
}

function nextMessage(child) {
  return new Promise((resolve, reject) => {
    const onExit = (code) => reject(new Error(`A contender exited with code ${code}`))
    child.once('exit', onExit)
    child.once('message', (message) => {
      child.off('exit', onExit)
      resolve(message)
    })
  })
}

/** The contender's side of `takeTurns`: `turn` does `operations` operations each time it is called. */
export function serveTurns(operations, turn, beforeTurn) {
  process.on('message', async () => {
    beforeTurn?.()
    const start = performance.now()
    await turn()
    process.send(((performance.now() - start) * 1e6) / operations)
  })
  // Otherwise the keys lie scattered among the garbage of their making, until a contender happens to allocate.
  globalThis.gc()
  process.send('ready')
}

/** The bytes that the process retains, after collection. Needs `--expose-gc`. */
export function retainedBytes() {
  for (let i = 0; i < 4; i++) globalThis.gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1]
}

/** Noise only ever adds time, and some processes run at half speed throughout, so a median would jump about. */
export function lowerQuartile(times) {
  return times.toSorted((a, b) => a - b)[times.length >> 2]
}

export function mean(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length
}

export function geometricMean(values) {
  return Math.exp(mean(values.map(Math.log)))
}

export function times(ratio) {
  return `${ratio.toFixed(2)}x`
}

export function machine() {
  return `Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0]?.model.trim()}`
}

/** Prints a Markdown table, aligned so that it also reads well in a terminal. */
export function printTable(title, header, rows) {
  const text = [header, ...rows].map((row) => row.map(String))
  const widths = header.map((_, column) => Math.max(3, ...text.map((row) => row[column].length)))
  const pad = (cell, column) => (column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column]))
  const line = (cells) => `| ${cells.join(' | ')} |`
  const rule = widths.map((width, column) => (column === 0 ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`))
  const [head, ...body] = text.map((row) => line(row.map(pad)))
  console.log([`\n${title}\n`, head, line(rule), ...body].join('\n'))
}
