import { range } from '../support/helpers.js'

const CHANGES = [
  (cache, key) => cache.invalidate(key),
  (cache, key) => cache.insert(key, 'new', { tags: [`new ${key}`] }),
  (cache, key) => cache.invalidateTag(`of ${key}`),
]

/** Stores `'old'` under so many keys, each with a tag of its own, and gives the keys. */
export async function fillWithOld(cache, count, keyOf = String) {
  const keys = range(count).map(keyOf)
  await Promise.all(keys.map((key) => cache.insert(key, 'old', { tags: [`of ${key}`] })))
  return keys
}

/**
 * Changes one key after another, in each way in turn, until `stop()` or the last key. Each is changed once only, so
 * that no later change can make up for one that was lost. `after` runs when a change has resolved.
 */
export function keepChanging(cache, keys, after) {
  const changed = []
  const failures = []
  let isStopped = false
  const done = (async () => {
    for (const [at, key] of keys.entries()) {
      if (isStopped) break
      await CHANGES[at % CHANGES.length](cache, key).catch((error) => failures.push(error.message))
      changed.push(key)
      await after(key)
    }
  })()
  const stop = () => {
    isStopped = true
    return done
  }
  return { changed, failures, stop, done }
}

/** The keys for which the cache gives `'old'`. */
export async function oldAmong(cache, keys) {
  const values = await Promise.all(keys.map((key) => cache.get(key)))
  return keys.filter((_, at) => values[at] === 'old')
}
