import { randomUUID } from 'node:crypto'
import { untidyValues } from './values.js'

const ignore = () => {}

/** The reported case: a new UUID with a small value, read back at once. */
function insertAndRead(cache, value) {
  const key = randomUUID()
  cache.insert(key, value)
  if (cache.get(key) !== value) throw new Error('An entry was not readable after its insert')
}

/** For each scenario: one step of its work, given the cache, a new value and the step's number. */
export const scenarios = {
  http: { step: insertAndRead, isServed: true, fitsAnyCache: true },
  inserts: { step: insertAndRead, fitsAnyCache: true },
  expiry: {
    configure: (builder) => builder.timeToIdle('3s').evictionListener(ignore),
    step: (cache, value, id) => cache.insert(randomUUID(), value, { timeToLive: 1 + (id % 5000) }),
  },
  loads: {
    configure: (builder) => builder.loadTimeout(20).onError(ignore),
    step(cache, value, id) {
      const never = () => new Promise(ignore)
      const controller = id % 20 === 0 ? new AbortController() : undefined
      const loader = id % 10 === 0 ? never : id % 2 ? async () => value : () => Promise.reject(id)
      for (let caller = 0; caller < 2; caller++)
        cache.getWith(`key:${id}`, loader, { signal: controller?.signal }).catch(ignore)
      controller?.abort(id)
    },
  },
  misses: {
    // Nothing is stored, so the cache never fills.
    duration: '20s',
    step(cache, _value, id) {
      cache.get(randomUUID())
      cache.get({ id })
      cache.invalidate(`absent:${id}`)
      cache.invalidateTag(`tag:${id}`)
      cache.optionallyGetWith(`nothing:${id}`, async () => undefined)
    },
  },
  predicates: {
    step(cache, value, id) {
      cache.insert(id, value, { tags: [`group:${id >> 4}`] })
      if (id % 100 === 0) cache.invalidateTag(`group:${(id >> 4) - 100}`)
      if (id % 5000 === 0) cache.invalidateEntriesIf((key) => key % 97 === id % 97)
    },
  },
  ...Object.fromEntries(
    Object.entries(untidyValues).map(([name, make]) => [
      name,
      { step: (cache, _value, id) => cache.insert(id, make(id)), isUntidy: true },
    ]),
  ),
}
