// One contender's own bytes per entry, after churn. Keys and values are not counted.
import { caches } from '../lib/contenders.js'
import { retainedBytes } from '../lib/harness.js'
import { keyKinds } from '../lib/keys.js'

/** Small caches are measured many at a time, so that the collector's noise does not count. */
const ALL_ENTRIES = 1_000_000

const [contender, kind, feature, count] = process.argv.slice(2)
const entries = Number(count)
const writes = 3 * entries
const features = {
  plain: { capacity: entries },
  full: { capacity: 10 * entries, entries, ttl: 3_600_000, weigh: () => 10 },
}
const keyOf = keyKinds[kind](writes)
await caches[contender]({ capacity: 1 })
const before = retainedBytes()
const all = []
while (all.length * entries < ALL_ENTRIES) {
  const { get, set } = await caches[contender](features[feature])
  for (let id = 0; id < writes; id++) if (get(keyOf(id)) === undefined) set(keyOf(id), id)
  all.push(get)
}
const bytes = retainedBytes() - before

let held = 0
for (const get of all) for (let id = 0; id < writes; id++) if (get(keyOf(id)) !== undefined) held++
if (held !== ALL_ENTRIES) throw new Error(`${contender} holds ${held} entries`)
console.log(bytes / ALL_ENTRIES)
