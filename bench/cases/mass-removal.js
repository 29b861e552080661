// The longest stall of the event loop, in milliseconds, from when a million entries die until their room is given back.
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises'
import { Cache } from '../../dist/index.js'
import { keyKinds } from '../lib/keys.js'

const DYING = 1_000_000
const HOUR = 3_600_000
const GIVE_UP_MS = 60_000

let now = 0
const removals = {
  expiry: { options: { timeToLive: HOUR }, start: () => (now += HOUR) },
  invalidateAll: { start: (cache) => cache.invalidateAll() },
  invalidateEntriesIf: { start: (cache) => cache.invalidateEntriesIf((_key, dies) => dies) },
  invalidateTag: { options: { tags: ['dying'] }, start: (cache) => cache.invalidateTag('dying') },
}

const { options, start } = removals[process.argv[2]]
const surviving = Number(process.argv[3])
const entries = DYING + surviving
const keyOf = keyKinds['built strings']()
const cache = Cache.builder()
  .maxCapacity(entries)
  .clock(() => now)
  .build()
for (let id = 0; id < entries; id++) {
  // The survivors are spread evenly over the slots.
  const dies = (id * surviving) % entries >= surviving
  cache.insert(keyOf(id), dies, dies ? options : undefined)
}
const fullBytes = cache.memoryStats().overheadBytes
globalThis.gc()
// The collector goes on sweeping for a while, which is no stall of the cache's.
await delay(300)

const began = performance.now()
start(cache)
let longest = 0
let doneAt = Number.POSITIVE_INFINITY
// It goes on for a while after the end is seen, so that no last step is missed.
for (let last = began; last < doneAt + 200; ) {
  await nextTurn()
  longest = Math.max(longest, performance.now() - last)
  if (last - began > GIVE_UP_MS) throw new Error(`${cache.entryCount()} entries are left`)
  const isDone = cache.entryCount() === surviving && cache.memoryStats().overheadBytes < fullBytes / 2
  last = performance.now()
  if (isDone) doneAt = Math.min(doneAt, last)
}
console.log(longest)
