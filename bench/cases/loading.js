// One contender's awaited get-or-load, on hits or on misses.
import { loadingCaches } from '../lib/contenders.js'
import { serveTurns } from '../lib/harness.js'
import { keyKinds } from '../lib/keys.js'

const CAPACITY = 10_000
const AT_ONCE = 100

const [contender, outcome] = process.argv.slice(2)
const keyOf = outcome === 'hit' ? keyKinds['short strings'](CAPACITY) : keyKinds['built strings']()
// Enough that a turn is not mostly the refilling of the processor's caches after the last contender's.
const CALLS = outcome === 'hit' ? 100_000 : 20_000
let loads = 0
const getOrLoad = await loadingCaches[contender](CAPACITY, async (key) => {
  loads++
  return key
})

let calls = 0
async function call(count) {
  for (let i = 0; i < count; i++) {
    const key = keyOf(outcome === 'hit' ? calls++ % CAPACITY : calls++)
    if ((await getOrLoad(key)) !== key) throw new Error(`${contender} gave a wrong value`)
  }
}

const callers = outcome === 'overlapping misses' ? AT_ONCE : 1
serveTurns(CALLS, async () => {
  await Promise.all(Array.from({ length: callers }, () => call(CALLS / callers)))
  if (loads !== (outcome === 'hit' ? CAPACITY : calls))
    throw new Error(`${contender} loaded ${loads} times in ${calls} calls`)
})
