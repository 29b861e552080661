// One contender as a service sets it up: entries live an hour, and the event loop turns between bursts of requests.
import { serveTurns } from '../lib/harness.js'
import { flat, seededRandom } from '../lib/keys.js'

const REQUESTS = 200_000
const BURST = 5000
const ENTRIES = 20_000
const HOUR = 3_600_000
/** What an entry takes, as each cache counts it, so that both hold about as many. */
const RETAINED_BYTES = 400
const JSON_LENGTH = 130

const rowOf = (key) => ({
  key,
  name: 'Ada Example',
  plan: 'basic',
  seats: 3,
  roles: ['reader', 'writer'],
  address: { city: 'Lund', zip: '22100' },
})
const load = async (key) => rowOf(key)

const contenders = {
  async cezve(setUp) {
    const builder = (await import('../../dist/index.js')).Cache.builder().timeToLive(HOUR)
    if (setUp === 'coarse clock') builder.coarseClock('1ms')
    if (setUp === 'bytes') builder.maxMemory(ENTRIES * RETAINED_BYTES)
    else builder.maxCapacity(ENTRIES)
    const cache = builder.build()
    if (setUp === 'awaited') return (key) => cache.getWith(key, load)
    return (key) => cache.get(key) ?? cache.insert(key, rowOf(key))
  },
  async 'lru-cache'(setUp) {
    const { LRUCache } = await import('lru-cache')
    const byBytes = { maxSize: ENTRIES * JSON_LENGTH, sizeCalculation: (row) => JSON.stringify(row).length }
    const bound = setUp === 'bytes' ? byBytes : { max: ENTRIES }
    const cache = new LRUCache({ ...bound, ttl: HOUR, fetchMethod: load })
    if (setUp === 'awaited') return (key) => cache.fetch(key)
    return (key) => cache.get(key) ?? cache.set(key, rowOf(key))
  },
}

const [contender, pattern, setUp] = process.argv.slice(2)
const keyCount = pattern === 'all hits' ? 5000 : 200_000
const keys = Array.from({ length: keyCount }, (_, id) => flat(`account/${id * 7919}/profile`))
const request = await contenders[contender](setUp)
const random = seededRandom(7)

let order
serveTurns(
  REQUESTS,
  async () => {
    for (let at = 0; at < REQUESTS; ) {
      const end = at + BURST
      if (setUp === 'awaited') for (; at < end; at++) await request(order[at])
      else for (; at < end; at++) request(order[at])
      await new Promise(setImmediate)
    }
  },
  () => {
    order = Array.from({ length: REQUESTS }, () => keys[Math.floor(keyCount ** random())])
  },
)
