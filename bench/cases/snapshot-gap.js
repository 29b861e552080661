// The longest gap between two turns of the event loop, in milliseconds, in one step: "write" writes a cache to a
// file, and "read" reads that file. "map" only puts the same entries into a Map, a few at each turn.
import { createReadStream, createWriteStream } from 'node:fs'
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises'
import { Cache } from '../../dist/index.js'
import { readSnapshot, writeSnapshot } from '../../dist/snapshot/index.js'
import { watchCollector } from '../lib/collector.js'
import { snapshotShapes } from '../lib/snapshot-shapes.js'

const [step, shape, path] = process.argv.slice(2)
const { entries, entry, configure } = snapshotShapes[shape]
const cache = configure(Cache.builder(), entries).build()
if (step === 'write') for (let n = 0; n < entries; n++) cache.insert(...entry(n))

const steps = {
  write: async () => (await writeSnapshot(cache, createWriteStream(path))).written,
  read: async () => (await readSnapshot(cache, createReadStream(path))).restored,
  async map() {
    const map = new Map()
    for (let n = 0; n < entries; n++) {
      map.set(...entry(n))
      if (n % Math.ceil(entries / 2000) === 0) await nextTurn()
    }
    return map.size
  },
}

globalThis.gc()
// The collector goes on sweeping for a while, which is no gap of the snapshot's.
await delay(300)
const collector = watchCollector()

const gaps = []
let last = performance.now()
let next
function tick() {
  const now = performance.now()
  if (now - last > 0.5) gaps.push({ start: last, end: now })
  last = now
  next = setImmediate(tick)
}
tick()
const done = await steps[step]()
await nextTurn()
clearImmediate(next)
if (done !== entries) throw new Error(`Only ${done} of ${entries} entries were handled`)

const pausedIn = await collector.stop()
const longest = (measure) => gaps.reduce((most, gap) => Math.max(most, measure(gap)), 0)
console.log(
  JSON.stringify({
    gap: longest(({ start, end }) => end - start),
    own: longest(({ start, end }) => end - start - pausedIn(start, end)),
  }),
)
