// One contender on one workload: get, and on a miss set.
import { caches, variants } from '../lib/contenders.js'
import { serveTurns } from '../lib/harness.js'
import { keyKinds, uniformIds, zipfIds } from '../lib/keys.js'

import { neighboursOf } from '../lib/neighbours.js'

const REQUESTS = 1_000_000
const TURN = REQUESTS / 4
const patterns = {
  'all hits': () => ({ keys: 50_000, capacity: 50_000, ids: uniformIds(50_000, REQUESTS) }),
  'popular hits': () => ({ keys: 50_000, capacity: 50_000, ids: zipfIds(50_000, REQUESTS) }),
  'a long loop': () => ({
    keys: TURN,
    capacity: 10_000,
    ids: Int32Array.from({ length: REQUESTS }, (_, at) => at % TURN),
  }),
  Zipf: () => ({ keys: 300_000, capacity: 10_000, ids: zipfIds(300_000, REQUESTS) }),
  // Each pass goes on to keys that were never seen, since TinyLFU would hit on a cycle.
  'all misses': () => ({
    capacity: 10_000,
    ids: Int32Array.from({ length: REQUESTS }, (_, id) => id),
    stride: REQUESTS,
  }),
}
const features = {
  plain: {},
  ttl: { ttl: 3_600_000, isExact: false },
  'exact ttl': { ttl: 3_600_000 },
  weigher: { weigh: () => 1 },
}

const [contender, pattern, kind, feature, company] = process.argv.slice(2)
const { keys, capacity, ids, stride = 0 } = patterns[pattern]()
const keyOf = keyKinds[kind](keys)
const useNeighbours = company === 'crowded' ? await neighboursOf(contender) : undefined
useNeighbours?.()
const { get, set } = await { ...caches, ...variants }[contender]({ capacity, ...features[feature] })

function replay(from, to, offset) {
  for (let at = from; at < to; at++) {
    const id = ids[at] + offset
    const key = keyOf(id)
    const value = get(key)
    if (value === undefined) set(key, id)
    else if (value !== id) throw new Error(`${contender} gave a wrong value`)
  }
}

let done = 0
serveTurns(
  TURN,
  () => {
    for (const end = done + TURN; done < end; done += 1000) {
      const from = done % REQUESTS
      replay(from, from + 1000, stride * Math.floor(done / REQUESTS))
    }
  },
  useNeighbours,
)
