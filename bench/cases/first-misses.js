// One contender's first misses in a new process, before V8 has compiled it, in milliseconds.
import { caches } from '../lib/contenders.js'
import { keyKinds } from '../lib/keys.js'

const MISSES = 300_000

const keyOf = keyKinds['short strings'](MISSES)
const { get, set } = await caches[process.argv[2]]({ capacity: 10_000 })
globalThis.gc()

const start = performance.now()
for (let id = 0; id < MISSES; id++) if (get(keyOf(id)) === undefined) set(keyOf(id), id)
console.log(performance.now() - start)
