import { Cache } from '../../dist/index.js'
import { SharedCache } from '../../dist/threads/index.js'
import { mean, median, printTable, runInRounds, takeTurns, times } from '../lib/harness.js'
import { traceCases } from '../lib/traces.js'

export async function threadsReads({ rounds }) {
  const rows = []
  for (const form of ['string', 'Buffer', 'Uint8Array']) {
    const [asked, one, two] = await takeTurns(
      'cases/thread-reads.js',
      ['postMessage', '1', '2'],
      [form],
      rounds,
    )
    rows.push([form, ...[asked, one, two].map((ns) => ns.toFixed(0)), times(asked / one), times(one / two)])
  }
  printTable(
    'A hit on a 100-byte value from a worker, nanoseconds',
    ['value', 'lru-cache by postMessage', 'one thread', 'two threads', 'over postMessage', 'two over one'],
    rows,
  )
}

export function threadsLongestCall({ rounds }) {
  const results = runInRounds('cases/thread-longest-call.js', [16, 1], [], rounds)
  printTable(
    'The longest single call on a SharedCache of a million entries with a lifetime, milliseconds',
    ['call', '16 shards', 'one shard'],
    Object.keys(results[0][0]).map((call) => [
      call,
      ...results.map((runs) => median(runs.map((run) => run[call])).toFixed(1)),
    ]),
  )
}

/** Gives the hit ratio in percent. Key and value together always have `entryBytes`. */
function replay(cache, keys, entryBytes) {
  const filler = 'x'.repeat(entryBytes)
  for (const key of keys) if (cache.get(key) === undefined) cache.insert(key, filler.slice(key.length))
  return 100 * cache.stats().hitRatio
}

export function threadsHitRatio({ traces }) {
  if (traces === undefined) {
    console.log('\nHit ratios need traces: npm run bench -- threads-hit-ratio --traces FOLDER')
    return
  }
  const results = []
  for (const { name, capacity, trace } of traceCases(traces)) {
    if (trace.weights !== undefined) continue
    const ratios = [
      [400, 1],
      [1000, 4],
    ].flatMap(([entryBytes, shards]) => {
      const bytes = Math.max(
        Math.round(capacity * (entryBytes + 32) * 1.08) + 12_000,
        2 ** 15 * Math.max(shards, 2),
      )
      const shared = SharedCache.builder().maxMemory(bytes).shards(shards).build()
      const ratio = replay(shared, trace.keys, entryBytes)
      return [ratio, replay(Cache.builder().maxCapacity(shared.entryCount()).build(), trace.keys, entryBytes)]
    })
    results.push({ name, capacity, ratios })
  }
  if (results.length === 0) return
  const means = results[0].ratios.map((_, column) => mean(results.map(({ ratios }) => ratios[column])))
  printTable(
    'Hit ratio in percent, against a Cache with as many entries',
    ['trace', 'entries, about', 'one shard', 'Cache', 'four shards', 'Cache'],
    [...results, { name: 'mean', capacity: '', ratios: means }].map(({ name, capacity, ratios }) => [
      name,
      capacity,
      ...ratios.map((ratio) => ratio.toFixed(1)),
    ]),
  )
}

export function threadsSpace() {
  const maxMemory = 2 ** 24
  const mixes = {
    '100 B': () => 100,
    '1 KB': () => 1000,
    '10 KB': () => 10_000,
    '100 B to 10 KB, even': () => 100 + Math.random() * 9900,
    '100 B to 10 KB, mostly small': () => 100 * 100 ** Math.random(),
  }
  const source = Buffer.alloc(10_000)
  const rows = Object.entries(mixes).map(([name, sizeOf]) => {
    const cache = SharedCache.builder().maxMemory(maxMemory).build()
    for (let n = 0, written = 0; written < 5 * maxMemory; n++) {
      const value = source.subarray(0, sizeOf())
      cache.insert(`user:${n}`, value)
      written += value.length
    }
    let payload = 0
    for (const [key, value] of cache) payload += key.length + value.length
    return [name, cache.entryCount(), `${((100 * payload) / maxMemory).toFixed(1)}%`]
  })
  printTable(
    'Keys and values held by a full SharedCache of 16 MiB',
    ['values', 'entries', 'of maxMemory'],
    rows,
  )
}
