// What each subpath must do in every runtime, with nothing of Node's. A check throws if it fails.
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { Cache, lru, memoize } from 'cezve'
import { keyvStore } from 'cezve/keyv'
import { LRUCache } from 'cezve/lru-cache'
import { exportToOpenTelemetry } from 'cezve/metrics'
import { same } from './report.js'

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds))

async function loads() {
  const cache = Cache.builder().maxCapacity(10).evictionPolicy(lru()).loadTimeout('1m').build()
  const failing = cache.getWith('a', () => Promise.reject(new Error('down'))).catch(({ message }) => message)
  same(await Promise.all([failing, cache.getWith('a', () => 1), cache.getWith('a', () => 2)]), ['down', 1, 1])
  same([...(await cache.getAllWith(['a', 'b'], () => new Map([['b', 2]])))], Object.entries({ a: 1, b: 2 }))

  const controller = new AbortController()
  const left = cache.getWith('c', () => sleep(1), { signal: controller.signal })
  controller.abort('gone')
  same(await left.catch(String), 'gone')
  const double = memoize((number) => ({ twice: number * 2 }), Cache.builder().maxCapacity(10))
  same(new Set([double(2), double(2)]).size, 1)
}

function bounds() {
  const cache = Cache.builder().maxMemory('256 KiB').build()
  for (let at = 0; at < 3000; at++) {
    cache.insert(`${'long key '.repeat(40)}${at}`, {
      at,
      bytes: new Uint8Array(99),
      map: new Map([[at, new Date()]]),
    })
  }
  same(cache.entryCount() > 10 && cache.entryCount() < 600, true)
  same(cache.memoryStats().payloadBytes <= 256 * 1024, true)
}

async function expiry() {
  const causes = []
  const builder = Cache.builder()
    .timeToLive(5)
    .evictionListener((_key, _value, cause) => causes.push(cause))
  const cache = builder.build()
  cache.insert('a', 1)
  for (let tries = 0; causes.length === 0 && tries < 500; tries++) await sleep(20)
  same([causes, cache.get('a') === undefined], [['expired'], true])
}

export const portable = {
  async cezve() {
    await loads()
    bounds()
    await expiry()
  },
  async 'cezve/lru-cache'() {
    const cache = new LRUCache({ max: 2, ttl: 60_000, fetchMethod: async (key) => key.length })
    same([await cache.fetch('four'), cache.set('a', 1).set('b', 2).size], [4, 2])
  },
  async 'cezve/keyv'() {
    const store = keyvStore(Cache.builder().maxCapacity(2).build())
    await store.set('a', 'value', 60_000)
    same(await store.get('a'), 'value')
  },
  async 'cezve/metrics'() {
    const cache = Cache.builder().name('users').build()
    cache.get('a')
    const reader = new (class extends MetricReader {})()
    exportToOpenTelemetry(cache, new MeterProvider({ readers: [reader] }).getMeter('app'))
    const [{ metrics }] = (await reader.collect()).resourceMetrics.scopeMetrics
    same(metrics.find(({ descriptor }) => descriptor.name.includes('misses')).dataPoints[0].value, 1)
  },
}
