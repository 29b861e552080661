// One step of a warm restart: "write" fills a cache and writes it to a file, "read" reads that file,
// and "hold" reads it while it watches the memory retained.
import { createReadStream, createWriteStream } from 'node:fs'
import { Writable } from 'node:stream'
import { Cache } from '../../dist/index.js'
import { readSnapshot, writeSnapshot } from '../../dist/snapshot/index.js'
import { retainedBytes } from '../lib/harness.js'
import { smallEntries } from '../lib/snapshot-shapes.js'

const [step, shape, count, path] = process.argv.slice(2)
const entries = Number(count)
const { entry, configure } = smallEntries[shape]
const cache = configure(Cache.builder(), entries).build()

/** Keys and values are made beforehand, so that only the inserts are timed. */
function fill() {
  const pairs = Array.from({ length: entries }, (_, n) => entry(n))
  globalThis.gc()
  const start = performance.now()
  for (const [key, value] of pairs) cache.insert(key, value)
  return performance.now() - start
}

/** The stall is the longest gap between two turns of the event loop, garbage collection included. */
async function timed(work) {
  retainedBytes()
  const start = performance.now()
  let last = start
  let stall = 0
  let next
  const tick = () => {
    const now = performance.now()
    stall = Math.max(stall, now - last)
    last = now
    next = setImmediate(tick)
  }
  tick()
  const result = await work()
  clearImmediate(next)
  const end = performance.now()
  return { ...result, time: end - start, stall: Math.max(stall, end - last) }
}

/** The most that is retained at any of about ten points of `work`, which calls its argument for each chunk. */
async function mostRetained(work) {
  let most = 0
  let chunks = 0
  await work(() => {
    if (chunks++ % Math.ceil(entries / 10_000) === 0) most = Math.max(most, retainedBytes())
  })
  return most
}

const steps = {
  async write() {
    const insertTime = fill()
    const result = await timed(() => writeSnapshot(cache, createWriteStream(path)))
    const sink = (onChunk) => new Writable({ write: (_chunk, _encoding, done) => done(void onChunk()) })
    const most = await mostRetained((onChunk) => writeSnapshot(cache, sink(onChunk)))
    return {
      ...result,
      insertTime,
      added: most - retainedBytes(),
      cacheBytes: cache.memoryStats().totalBytes,
    }
  },
  async read() {
    return timed(() => readSnapshot(cache, createReadStream(path)))
  },
  async hold() {
    async function* watched(onChunk) {
      for await (const chunk of createReadStream(path)) {
        onChunk()
        yield chunk
      }
      for (let last = 0; last < entries / 10_000; last++) onChunk()
    }
    const most = await mostRetained((onChunk) => readSnapshot(cache, watched(onChunk)))
    return { added: most - retainedBytes() }
  },
}

const result = await steps[step]()
if (cache.entryCount() !== entries)
  throw new Error(`The cache has ${cache.entryCount()} of ${entries} entries`)
console.log(JSON.stringify(result))
