// The longest single call of each kind on a SharedCache that is full at about a million entries, in milliseconds.
import { SharedCache } from '../../dist/threads/index.js'

const ENTRIES = 1_000_000
const HOUR = 3_600_000
const VALUE = 'x'.repeat(100)

let now = 0
const cache = SharedCache.builder()
  .maxMemory('160 MiB')
  .shards(Number(process.argv[2]))
  .timeToLive(HOUR)
  .clock(() => now)
  .build()
const results = {}

function time(name, calls, call) {
  let longest = results[name] ?? 0
  for (let n = 0; n < calls; n++) {
    const start = performance.now()
    call(n)
    longest = Math.max(longest, performance.now() - start)
  }
  results[name] = longest
}

const insert = (n) => cache.insert(`user:${n}`, VALUE)
const count = () => [cache.entryCount(), cache.stats(), cache.memoryStats()]
const fill = () => time('insert, filling', ENTRIES, insert)

fill()
if (cache.entryCount() < 0.99 * ENTRIES) throw new Error(`The cache holds only ${cache.entryCount()} entries`)
time('get', ENTRIES, (n) => cache.get(`user:${n}`))
time('insert, evicting', 2 * ENTRIES, (n) => insert(ENTRIES + n))
const entries = cache.iter()
time('a step of iteration', ENTRIES, () => entries.next())
time('counts and statistics', 10, count)
time('runPendingTasks', 1, () => cache.runPendingTasks())

time('invalidateAll', 1, () => cache.invalidateAll())
time('insert after invalidateAll', ENTRIES, insert)
cache.invalidateAll()
time('counts after invalidateAll', 1, count)

fill()
now += HOUR
time('insert after all expire', 1000, insert)
now += HOUR
time('a step of iteration after all expire', 1, () => cache.keys().next())
time('runPendingTasks after all expire', 1, () => cache.runPendingTasks())
console.log(JSON.stringify(results))
