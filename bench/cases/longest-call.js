// The longest single call of each kind in the life of one cache of a million entries, in milliseconds.
// The collector's pauses are given apart: they depend on the whole heap, and would hit any call.
import { Cache } from '../../dist/index.js'
import { costAware } from '../../dist/policies/index.js'
import { watchCollector } from '../lib/collector.js'
import { keyKinds } from '../lib/keys.js'

const ENTRIES = 1_000_000
const HOUR = 3_600_000
/** Shorter calls are not kept. */
const NOTABLE_MS = 0.2

const bounded = () => Cache.builder().maxCapacity(ENTRIES)
const setUps = {
  maxCapacity: { builder: bounded() },
  timeToLive: { builder: bounded().timeToLive(HOUR) },
  maxMemory: { builder: Cache.builder().maxMemory('90MB').timeToLive(HOUR) },
  costAware: { builder: bounded().evictionPolicy(costAware()) },
  'a tag each': { builder: bounded(), optionsFor: (key) => ({ tags: [key] }) },
}

const { builder, optionsFor } = setUps[process.argv[2]]
const keyOf = keyKinds['short strings'](3 * ENTRIES)
globalThis.gc()
const cache = builder.build()

const collector = watchCollector()

const calls = []
function time(kind, from, to, call) {
  for (let id = from; id < to; id++) {
    const key = keyOf(id)
    const start = performance.now()
    call(key, id)
    const duration = performance.now() - start
    if (duration > NOTABLE_MS || id === from) calls.push({ kind, start, duration })
  }
}

const insert = (key, id) => cache.insert(key, id, optionsFor?.(key))
time('growing', 0, ENTRIES, insert)
time('churning', ENTRIES, 3 * ENTRIES, insert)
time('reading', 0, ENTRIES, (key) => cache.get(key))
const entries = cache.iter()
time('iterating', 0, ENTRIES, () => entries.next())
time('a first lifetime and tag', 0, 1, (key, id) => cache.insert(key, id, { timeToLive: HOUR, tags: ['t'] }))
time('emptying', 0, 3 * ENTRIES, (key) => cache.invalidate(key))
// The machine has pauses of its own.
time('only writing JSON', 0, 3 * ENTRIES, (key, id) => JSON.stringify({ key, id }))

const pausedIn = await collector.stop()
const longest = {}
for (const { kind, start, duration } of calls) {
  const own = duration - pausedIn(start, start + duration)
  longest[kind] = Math.max(longest[kind] ?? 0, own)
}
longest['with the collector'] = calls.reduce((most, { duration }) => Math.max(most, duration), 0)
console.log(JSON.stringify(longest))
