// One contender's longest single write, in milliseconds: while it grows to a million entries, and under churn.
import { caches } from '../lib/contenders.js'
import { keyKinds } from '../lib/keys.js'

const ENTRIES = 1_000_000
// Enough for a Map to rehash several times, and for TinyLFU to halve its sketch.
const CHURN = 12 * ENTRIES
const KEYS = 4 * ENTRIES

const [contender, kind] = process.argv.slice(2)
const keyOf = keyKinds[kind](KEYS)
globalThis.gc()
const { set } = await caches[contender]({ capacity: ENTRIES })

function longestWrite(from, to) {
  let longest = 0
  for (let id = from; id < to; id++) {
    const key = keyOf(id % KEYS)
    const start = performance.now()
    set(key, id)
    longest = Math.max(longest, performance.now() - start)
  }
  return longest
}

const growing = longestWrite(0, ENTRIES)
console.log(JSON.stringify({ growing, churning: longestWrite(ENTRIES, ENTRIES + CHURN) }))
