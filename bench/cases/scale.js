// One contender with a given number of integer keys: its time on hits or on misses, or its bytes an entry.
import { caches } from '../lib/contenders.js'
import { retainedBytes, serveTurns } from '../lib/harness.js'
import { uniformIds } from '../lib/keys.js'

// All turns together stay under the churn at which a Map of ten million entries throws.
const TURN = 250_000

const [contender, size, measure] = process.argv.slice(2)
const entries = Number(size)
const ids = uniformIds(entries, 16 * TURN)
await caches[contender]({ capacity: 1 })
const before = retainedBytes()
const { get, set } = await caches[contender]({ capacity: entries })
for (let id = 0; id < entries; id++) set(id, id)

let done = 0
const turns = {
  hits() {
    for (const end = done + TURN; done < end; done++) {
      if (get(ids[done]) !== ids[done]) throw new Error(`${contender} lost an entry`)
    }
  },
  misses() {
    for (const end = done + TURN; done < end; done++)
      if (get(entries + done) === undefined) set(entries + done, 0)
  },
}

if (measure === 'bytes') {
  turns.misses()
  console.log((retainedBytes() - before) / entries)
} else {
  serveTurns(TURN, turns[measure])
}
