import { once } from 'node:events'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { Cache } from 'cezve'
import { cacheHandler } from 'cezve/http'
import { exportToOpenTelemetry, exportToPrometheus } from 'cezve/metrics'
import { TieredCache } from 'cezve/tiers'
import { AggregatorRegistry, Gauge, Registry } from 'prom-client'
import { describe, expect, test, vi } from 'vitest'
import * as otherRoot from '../../build/index.js'
import * as otherCopy from '../../build/metrics/index.js'
import { collect } from '../support/helpers.js'

const thisCopy = { exportToOpenTelemetry, exportToPrometheus }

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

// Each gives `add`, and `scrape`, which gives the values by `name|label|label`, in OpenTelemetry's names.
function prometheus() {
  const registry = new Registry()
  const shorten = (name) => name.replace(/^cezve_|_total$|_bytes$/g, '').replace('seconds', 'time')
  return {
    add: (cache, options, copy = thisCopy) => copy.exportToPrometheus(cache, registry, options),
    scrape: async () =>
      Object.fromEntries(
        (await registry.getMetricsAsJSON()).flatMap(({ name, values }) =>
          values.map(({ labels, value }) => [[shorten(name), ...Object.values(labels)].join('|'), value]),
        ),
      ),
  }
}

function openTelemetry() {
  const reader = new Reader()
  const provider = new MeterProvider({ readers: [reader] })
  return {
    add: (cache, options, copy = thisCopy) =>
      copy.exportToOpenTelemetry(cache, provider.getMeter('test'), options),
    async scrape() {
      const { resourceMetrics, errors } = await reader.collect()
      expect(errors).toEqual([])
      return Object.fromEntries(
        (resourceMetrics.scopeMetrics[0]?.metrics ?? []).flatMap(({ descriptor, dataPoints }) =>
          dataPoints.map(({ attributes, value }) => [
            [descriptor.name.replace('cezve.', ''), ...Object.values(attributes)].join('|'),
            value,
          ]),
        ),
      )
    },
  }
}

const named = (name) => Cache.builder().name(name).build()

describe.each([prometheus, openTelemetry].map((make) => [make.name, make]))('%s', (_, make) => {
  test('shows what each cache has done', async () => {
    const { add, scrape } = make()
    const users = Cache.builder()
      .name('users')
      .maxCapacity(4)
      .weigher(() => 2)
      .build()
    const pages = Cache.builder().maxMemory('1 MiB').build()
    add(users)
    add(pages, { name: 'pages' })
    await Promise.all([1, 1, 2, 3].map((key) => users.getWith(key, async () => key)))
    await users.getWith(4, () => Promise.reject(new Error('down'))).catch(() => {})
    users.get(3)
    pages.insert('a', 'page')
    expect(await scrape()).toMatchObject({
      'hits|users': 1,
      'misses|users': 5,
      'loads|users': 4,
      'load_failures|users': 1,
      'coalesced|users': 1,
      'load_time|users': users.stats().totalLoadTime / 1000,
      'saved_load_time|users': users.stats().totalLoadTime / 4 / 1000,
      'removals|users|size': 1,
      'removals|users|expired': 0,
      'entries|users': 2,
      'weighted_size|users': 4,
      'max_capacity|users': 4,
      'hits|pages': 0,
      'memory|pages|payload': pages.memoryStats().payloadBytes,
      'memory|pages|overhead': pages.memoryStats().overheadBytes,
      'max_memory|pages': 2 ** 20,
    })
    users.get(3)
    expect((await scrape())['hits|users']).toBe(2)
  })

  test('asks anything with stats(), and only when scraped', async () => {
    const { add, scrape } = make()
    const source = { stats: vi.fn(async () => ({ hits: 3 })) }
    add(source, { name: 'other' })
    expect(source.stats).not.toHaveBeenCalled()
    expect(await scrape()).toEqual({ 'hits|other': 3 })
  })

  test('lets a dropped cache be collected', async () => {
    const { add, scrape } = make()
    const dropped = new WeakRef(named('dropped'))
    const stop = add(dropped.deref())
    await collect()
    expect(dropped.deref()).toBeUndefined()
    expect(await scrape()).toEqual({})
    stop()
  })

  test('a name is taken until its export is stopped', async () => {
    const { add, scrape } = make()
    const [first, second] = [named('a'), named('a')]
    const stop = add(first)
    expect(() => add(second)).toThrow('named "a" are exported there already')
    stop()
    expect(await scrape()).toEqual({})
    add(second)
    stop()
    second.get(1)
    expect((await scrape())['misses|a']).toBe(1)
  })

  test.each([
    ['a Cache', () => named('a')],
    ['a TieredCache', () => TieredCache.builder().name('a').build()],
    ["another copy's Cache", () => otherRoot.Cache.builder().name('a').build()],
  ])('%s gives up its name when it is closed', async (_, build) => {
    const { add, scrape } = make()
    const [first, second] = [build(), build()]
    const stop = add(first)
    await first.get('key')
    await first.close()
    expect((await scrape())['misses|a'], 'the last counts, for a flush at shutdown').toBe(1)
    add(second)
    stop()
    for (const key of 'xyz') await second.get(key)
    expect((await scrape())['misses|a']).toBe(3)
    expect(() => add(first)).toThrow('exported there already')
  })

  test('two copies of the package share it, and its names', async () => {
    const { add, scrape } = make()
    const [users, pages] = [named('users'), named('pages')]
    add(users)
    add(pages, {}, otherCopy)
    expect(() => add(named('users'), {}, otherCopy)).toThrow('exported there already')
    users.close()
    const reloaded = named('users')
    add(reloaded, {}, otherCopy)
    reloaded.get(1)
    expect(await scrape()).toMatchObject({ 'misses|users': 1, 'misses|pages': pages.stats().misses })
  })

  test('a source that throws gives a warning, and spoils no other', async () => {
    const { add, scrape } = make()
    const sources = [{ stats: () => Promise.reject(new Error('closed')) }, { stats: () => ({ hits: 1 }) }]
    for (const [at, source] of sources.entries()) add(source, { name: `${at}` })
    const warned = once(process, 'warning')
    expect(await scrape()).toEqual({ 'hits|1': 1 })
    expect((await warned)[0].cause.message).toBe('closed')
  })

  test('bad arguments are refused', () => {
    const { add } = make()
    expect(() => add(Cache.builder().build())).toThrow('name must be')
    expect(() => add({})).toThrow('cache must be')
    expect(() => add(named('a'), { prefix: 'my app' })).toThrow('prefix must be')
    expect(() => add(named('a'), { label: 'x' })).toThrow('"label"')
  })
})

describe('a prom-client registry', () => {
  const cache = named('a "b"\n')

  test.each([
    [Registry.PROMETHEUS_CONTENT_TYPE, 'app_hits_total'],
    [Registry.OPENMETRICS_CONTENT_TYPE, 'app_hits'],
  ])('writes %s', async (contentType, family) => {
    const registry = new Registry(contentType)
    registry.setDefaultLabels({ zone: 'z' })
    exportToPrometheus(cache, registry, { prefix: 'app' })
    registry.resetMetrics()
    await registry.metrics()
    expect(await registry.metrics()).toContain(
      `# TYPE ${family} counter\napp_hits_total{cache="a \\"b\\"\\n",zone="z"} 0\n`,
    )
  })

  test('can be summed over workers', async () => {
    const registry = new Registry()
    const source = { stats: () => ({ hits: 2 }) }
    exportToPrometheus(source, registry, { name: 'a' })
    const workers = [await registry.getMetricsAsJSON(), await registry.getMetricsAsJSON()]
    expect(await AggregatorRegistry.aggregate(workers).metrics()).toContain('cezve_hits_total{cache="a"} 4')
  })

  test('can be cleared and used again', async () => {
    const registry = new Registry()
    exportToPrometheus(cache, registry)
    registry.clear()
    exportToPrometheus(cache, registry)
    expect(await registry.metrics()).toContain('cezve_entries{')
  })

  test('that has one of the names is left as it was', () => {
    const registry = new Registry()
    new Gauge({ name: 'cezve_entries', help: 'Taken', registers: [registry] })
    expect(() => exportToPrometheus(cache, registry)).toThrow('another metric named cezve_entries')
    expect(registry.getMetricsAsArray()).toHaveLength(1)
  })
})

test.each([prometheus, openTelemetry])('an HTTP cache is a source, with its entries', async (start) => {
  const { add, scrape } = start()
  const handle = cacheHandler(() => new Response('page'), { timeToLive: '1h' })
  add(handle, { name: 'pages' })
  for (let calls = 0; calls < 3; calls++) await (await handle(new Request('http://127.0.0.1/'))).text()
  expect(await scrape()).toEqual({
    'hits|pages': 2,
    'misses|pages': 1,
    'coalesced|pages': 0,
    'entries|pages': 1,
    'weighted_size|pages': handle.weightedSize(),
  })
})

test('the wrong kind of target is refused', () => {
  expect(() => exportToPrometheus(named('a'), {})).toThrow('registry must be')
  expect(() => exportToOpenTelemetry(named('a'), new MeterProvider())).toThrow('meter must be')
})

test("a tiered cache is exported under its builder's name", async () => {
  const registry = new Registry()
  const cache = TieredCache.builder().name('users').build()
  exportToPrometheus(cache, registry)
  await cache.getWith('ada', () => 1)
  expect(await registry.metrics()).toContain('cezve_loads_total{cache="users"} 1')
  await cache.close()
})
