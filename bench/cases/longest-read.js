// One contender's longest single hit, in milliseconds. There is no warm-up: the first reads count too.
import { caches } from '../lib/contenders.js'
import { keyKinds } from '../lib/keys.js'

const READS = 3_000_000

const [contender, kind, count] = process.argv.slice(2)
const entries = Number(count)
const keyOf = keyKinds[kind](entries)
const { get, set } = await caches[contender]({ capacity: entries })
for (let id = 0; id < entries; id++) set(keyOf(id), id)
globalThis.gc()

let longest = 0
for (let read = 0; read < READS; read++) {
  const key = keyOf(read % entries)
  const start = performance.now()
  get(key)
  longest = Math.max(longest, performance.now() - start)
}
console.log(longest)
