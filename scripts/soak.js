// Loads a cache, clears it, and does both again, while measuring what the process really retains.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { formatSize } from '../build/common/size.js'
import { chart } from './soak/chart.js'
import { contenders } from './soak/contenders.js'
import { driveDirectly, driveOverHttp } from './soak/drivers.js'
import { readFlags } from './soak/flags.js'
import { scenarios } from './soak/scenarios.js'

const MOST_WHEN_FULL = 1.05
/** Values that hide memory are over the bound until a collection shows it, so they are judged once settled. */
const MOST_WHEN_SETTLED = 1.15
const MOST_AFTER_CLEAR = 0.05
/** For what the process gains that is not the cache's: compiled code, sockets, requests and loads in flight. */
const ALLOWANCE = 2 ** 20
const WARM_UP_STEPS = 20_000
const CLEAR_SECONDS = 3

const flags = readFlags()
const { step, configure = (builder) => builder, isServed, isUntidy } = scenarios[flags.scenario]
const drive = isServed ? driveOverHttp : driveDirectly
const build = () => contenders[flags.contender](flags.limit, configure)

let cache = build()
let steps = 0
function takeStep() {
  steps++
  step(cache, String(steps).padStart(flags.valueSize, '.').slice(-flags.valueSize), steps)
}

/** Without `--expose-gc`, as under a profiler, garbage is counted too and there is no verdict. */
function measure() {
  // The buffers that one collection frees are not subtracted until the next.
  globalThis.gc?.()
  globalThis.gc?.()
  return process.memoryUsage()
}

await drive(takeStep, { ...flags, steps: WARM_UP_STEPS })
cache.close?.()
cache = build()
steps = 0
const baseline = measure()
const start = performance.now()
const samples = []

function sample(phase) {
  const { heapUsed, arrayBuffers, rss } = measure()
  const retained = heapUsed + arrayBuffers - baseline.heapUsed - baseline.arrayBuffers
  const { totalBytes, payloadBytes, overheadBytes, correctionFactor } = cache.memoryStats() ?? {}
  const seconds = Math.round(performance.now() - start) / 1000
  const entries = cache.entryCount()
  samples.push({
    seconds,
    phase,
    steps,
    entries,
    retained,
    totalBytes,
    payloadBytes,
    overheadBytes,
    heapUsed,
    arrayBuffers,
    rss,
    correctionFactor,
  })
  const progress = `${seconds.toFixed(0).padStart(4)} s  ${phase.padEnd(5)}  ${steps} steps, ${entries} entries, ${formatSize(Math.max(retained, 0))} retained, RSS ${formatSize(rss)}`
  process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${progress}` : `${progress}\n`)
}

/** Samples about once a second while `work` runs; less often where collecting would take most of the time. */
async function runPhase(phase, work) {
  let timer
  const tick = () => {
    const before = performance.now()
    sample(phase)
    timer = setTimeout(tick, Math.max(1000, 3 * (performance.now() - before)))
  }
  tick()
  await work()
  clearTimeout(timer)
  sample(phase)
  return samples.at(-1)
}

function load() {
  if ((flags.seconds ?? flags.steps) !== undefined) return drive(takeStep, flags)
  const first = steps
  const isDone = () => steps - first > Math.max((1 + flags.turnovers) * cache.entryCount(), WARM_UP_STEPS)
  return drive(takeStep, { ...flags, isDone })
}

const afterLoads = []
const afterClears = []
for (let round = 0; round < 2; round++) {
  afterLoads.push((await runPhase('load', load)).retained)
  // No runPendingTasks: the memory has to come back by itself.
  const clear = () => sleep(CLEAR_SECONDS * 1000 * (1 + cache.entryCount() / 2e6), cache.invalidateAll())
  afterClears.push((await runPhase('clear', clear)).retained)
}

const name = join(flags.out, `soak-${flags.scenario}-${flags.contender}`)
const title = `${flags.scenario}, ${flags.contender}: a limit of ${formatSize(flags.limit)}, ${steps.toLocaleString('en')} steps`
mkdirSync(flags.out, { recursive: true })
writeFileSync(
  `${name}.csv`,
  [Object.keys(samples[0]), ...samples.map(Object.values), []].map((row) => row.join(',')).join('\n'),
)
writeFileSync(`${name}.svg`, chart(title, samples, flags.limit))

const most = (field) => Math.max(...samples.map((each) => each[field]))
const checks = [
  isUntidy
    ? ['Retained once settled', afterLoads.at(-1), MOST_WHEN_SETTLED, 'THE BOUND BROKE']
    : ['Most retained', most('retained'), MOST_WHEN_FULL, 'THE BOUND BROKE'],
  ['Retained after a clear', Math.max(...afterClears, 0), MOST_AFTER_CLEAR, 'MEMORY DID NOT COME BACK'],
]
console.log(
  `\n${title}\nMost RSS: ${formatSize(most('rss'))}\nHighest live heap: ${formatSize(most('heapUsed'))}`,
)
for (const [subject, bytes, share, failure] of globalThis.gc ? checks : []) {
  const holds = bytes <= flags.limit * share + ALLOWANCE
  console.log(
    `${subject}: ${formatSize(bytes)}, ${(bytes / flags.limit).toFixed(2)} of the limit: ${holds ? 'ok' : failure}`,
  )
  if (!holds) process.exitCode = 1
}
if (most('retained') < flags.limit * 0.8)
  console.log('The cache never filled, so this run says little about the bound.')
console.log(`Both include what the process itself gained, for which ${formatSize(ALLOWANCE)} is allowed.`)
console.log(`Wrote ${name}.csv and ${name}.svg`)
