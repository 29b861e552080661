import { fork } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join as joinPath } from 'node:path'
import { DiskCache, diskStore } from 'cezve/disk'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { manualLoader, range } from '../support/helpers.js'
import { fail } from '../tiers/set-up.js'
import { storeSuite } from '../tiers/store-suite.js'
import { startCluster, startServer } from './server.js'
import { connect, eventually, fleetOn, PATIENT, withoutLocal, withRedis } from './set-up.js'

const RED = { tags: ['red'] }
const CHANGES = [
  ['invalidate', (cache) => cache.invalidate('a'), undefined],
  ['invalidateTag', (cache) => cache.invalidateTag('red'), undefined],
  ['invalidateAll', (cache) => cache.invalidateAll(), undefined],
  ['insert', (cache) => cache.insert('a', 'new'), 'new'],
]

async function startInstance(settings) {
  const child = fork(new URL('instance.js', import.meta.url), [JSON.stringify(settings)], { execArgv: [] })
  onTestFinished(() => child.kill('SIGKILL'))
  await once(child, 'message')
  const instance = { child, loads: 0, values: undefined, exit: once(child, 'exit') }
  child.on('message', (message) => {
    if (message === 'loading') instance.loads++
    else instance.values = message.values
  })
  return instance
}

withRedis(() => {
  let server
  let cluster
  beforeAll(async () => {
    ;[server, cluster] = await Promise.all([startServer(), startCluster()])
  })
  afterAll(() => Promise.all([server?.stop(), cluster?.stop()]))
  const portOf = (kind) => (kind.endsWith('cluster') ? cluster : server).port

  for (const [kind, options] of [
    ['ioredis'],
    ['ioredis', { keyPrefix: 'app*:', enableAutoPipelining: true, stringNumbers: true }],
    ['node-redis'],
    ['node-redis', { RESP: 3 }],
    ['ioredis cluster'],
    ['node-redis cluster'],
  ]) {
    storeSuite(`redisStore on ${kind} ${Object.keys(options ?? {})}`, {
      open: async () =>
        redisStore(await connect(kind, portOf(kind), options), { prefix: randomUUID(), ...PATIENT }),
      capabilities: ['claim', 'deleteTag'],
    })
  }

  describe.each(['ioredis', 'node-redis', 'ioredis cluster', 'node-redis cluster'])(
    'a fleet on %s',
    (kind) => {
      const fleet = (options) => fleetOn(kind, portOf(kind), options)

      test.each(CHANGES)("%s reaches the others' local caches", async (_, change, left) => {
        const { join, errors } = fleet()
        const [writer, reader] = [await join(), await join()]
        await reader.insert('a', 'old', RED)
        expect(await reader.get('a')).toBe('old')
        expect(reader.stats().tiers.local.hits).toBe(1)
        await change(writer)
        await eventually(() => reader.get('a')).toBe(left)
        expect(errors).toEqual([])
      })

      test.each(CHANGES)("%s fences another's running load", async (_, change, left) => {
        const { join } = fleet()
        const [slow, other] = [await join(), await join(withoutLocal)]
        const load = () => change(other).then(() => 'old')
        expect(await slow.getWith('a', load, RED)).toBe('old')
        expect([await other.get('a'), await slow.get('a')]).toEqual([left, left])
      })

      test('bulk loads that overlap, in opposite orders, load each key once', async () => {
        const { join } = fleet()
        const caches = [await join(), await join()]
        const keys = range(200).map(String)
        const loader = vi.fn(async (missing) => new Map(missing.map((key) => [key, key])))
        const results = await Promise.all([
          caches[0].getAllWith(keys, loader, RED),
          caches[1].getAllWith(keys.toReversed(), loader, RED),
        ])
        expect(results.map((result) => [...result.values()])).toEqual([keys, keys.toReversed()])
        expect(loader.mock.calls.flatMap(([asked]) => asked).sort()).toEqual(keys.toSorted())
      })

      test('invalidateTag and invalidateAll reach more entries than one scan gives', async () => {
        const cache = await fleet().join(withoutLocal)
        const keys = range(1300).map(String)
        const count = async () =>
          (await Promise.all(keys.map((key) => cache.get(key)))).filter(Boolean).length
        await Promise.all(keys.map((key, at) => cache.insert(key, 1, at < 700 ? RED : {})))
        await cache.invalidateTag('red')
        expect(await count()).toBe(600)
        await cache.invalidateAll()
        expect(await count()).toBe(0)
      })
    },
  )

  test('4 processes of 250 callers each load a cold key once, and then end by themselves', async () => {
    const options = { prefix: randomUUID(), ...PATIENT }
    const kinds = ['ioredis cluster', 'node-redis cluster', 'ioredis cluster', 'node-redis cluster']
    const instances = await Promise.all(
      kinds.map((kind) => startInstance({ kind, port: cluster.port, options, callers: 250 })),
    )
    for (const { child } of instances) child.send('go')
    await eventually(() => instances.some(({ loads }) => loads > 0)).toBe(true)
    instances.find(({ loads }) => loads > 0).child.send('loaded')
    await eventually(() => instances.flatMap(({ values }) => values ?? [])).toEqual(
      Array(1000).fill('loaded'),
    )
    expect(instances.map(({ loads }) => loads).sort()).toEqual([0, 0, 0, 1])
    expect(await Promise.all(instances.map(({ exit }) => exit))).toEqual(Array(4).fill([0, null]))
  })

  test('a lease is renewed while its holder lives, and taken over when it dies', async () => {
    const { join, prefix } = fleetOn('ioredis', server.port)
    const options = { prefix, ...PATIENT, lease: '3s' }
    const holder = await startInstance({ kind: 'ioredis', port: server.port, options, callers: 1 })
    const [cache, client] = [
      await join((builder) => builder.leaseWait('1h')),
      await connect('ioredis', server.port),
    ]
    holder.child.send('go')
    await eventually(() => holder.loads).toBe(1)
    const leaseEnd = async () => Number(await client.hget(`${prefix}:#1:k:cold`, 'until'))
    const firstEnd = await leaseEnd()
    const loader = vi.fn(() => 'taken over')
    const waiting = cache.getWith('cold', loader)
    await eventually(leaseEnd).toBeGreaterThan(firstEnd)
    expect(loader).not.toHaveBeenCalled()
    holder.child.kill('SIGKILL')
    expect([await waiting, await (await join()).get('cold')]).toEqual(['taken over', 'taken over'])
  })

  test.each([
    ['fails', ({ loader }) => loader.calls[0].reject(new Error('no source'))],
    ['finds nothing', ({ loader }) => loader.calls[0].resolve(undefined)],
    ['is aborted', ({ controller }) => controller.abort()],
    ['is closed', ({ cache }) => cache.close()],
  ])('a load that %s hands its lease on at once', async (_, end) => {
    const { join } = fleetOn('ioredis', server.port, { lease: '1h' })
    const [cache, other] = [await join(), await join((builder) => builder.leaseWait('1h'))]
    const [loader, controller] = [manualLoader(), new AbortController()]
    cache.optionallyGetWith('a', loader, { signal: controller.signal }).catch(() => {})
    await eventually(() => loader.calls.length).toBe(1)
    const waiting = other.getWith('a', () => 'next')
    await end({ cache, loader, controller })
    expect(await waiting).toBe('next')
  })

  test('a load that gains a tag after its claim is kept out of Redis', async () => {
    const { join } = fleetOn('ioredis', server.port)
    const [cache, other] = [await join(), await join()]
    const loader = manualLoader()
    const first = cache.getWith('a', loader)
    await eventually(() => loader.calls.length).toBe(1)
    const joined = cache.getWith('a', fail, RED)
    loader.calls[0].resolve('value')
    expect([await first, await joined, await cache.get('a')]).toEqual(['value', 'value', 'value'])
    expect(await other.getWith('a', () => 'own')).toBe('own')
  })

  test('invalidations reach a disk tier in front of Redis', async () => {
    const folder = await mkdtemp(joinPath(tmpdir(), 'cezve-tiers-'))
    const disk = await DiskCache.open(folder, { maxSize: '1 MiB' })
    onTestFinished(() => rm(folder, { recursive: true, maxRetries: 5 }))
    const { join, prefix } = fleetOn('ioredis', server.port)
    const redis = redisStore(await connect('ioredis', server.port), { prefix, ...PATIENT })
    const cache = withoutLocal(TieredCache.builder()).store(diskStore(disk)).store(redis).build()
    onTestFinished(() => cache.close())
    const writer = await join()
    await writer.insert('a', 'old', RED)
    const diskHits = () => cache.getWith('a', fail, RED).then(() => cache.stats().tiers.disk.hits)
    await eventually(diskHits).toBeGreaterThan(0)
    await writer.invalidateTag('red')
    await eventually(() => cache.get('a')).toBeUndefined()
  })

  test('after leaseWait a caller loads for itself, and leaves Redis to the holder', async () => {
    const { join } = fleetOn('ioredis', server.port)
    const [holder, impatient] = [await join(), await join((builder) => builder.leaseWait(20))]
    const load = async () => `not ${await impatient.getWith('a', () => 'own')}`
    await holder.getWith('a', load)
    expect(await (await join()).getWith('a', fail)).toBe('not own')
  })

  test('one process refreshes for all, and the others drop their copies', async () => {
    const clock = { now: Date.now() }
    const { join } = fleetOn('ioredis', server.port)
    const configure = (builder) => builder.refreshAfter('1m').clock(() => clock.now)
    const caches = [await join(configure), await join(configure), await join(configure)]
    for (const cache of caches) await cache.getWith('a', () => 'old')
    clock.now += 60_000
    const loader = vi.fn(() => 'new')
    expect(await Promise.all(caches.slice(1).map((cache) => cache.getWith('a', loader)))).toEqual([
      'old',
      'old',
    ])
    for (const cache of caches) await eventually(() => cache.get('a')).toBe('new')
    expect(loader).toHaveBeenCalledOnce()
  })

  test('a refreshed value that has expired takes the old one from Redis and from the others', async () => {
    const clock = { now: Date.now() }
    const { join } = fleetOn('ioredis', server.port)
    const configure = (builder) => builder.refreshAfter('1m').clock(() => clock.now)
    const caches = [await join(configure), await join(configure)]
    for (const cache of caches) await cache.getWith('a', () => 'old')
    clock.now += 60_000
    await caches[0].getWith('a', () => 'new', { timeToLive: () => 0 })
    for (const cache of caches) await eventually(() => cache.get('a')).toBeUndefined()
  })

  test.each(['ioredis cluster', 'node-redis cluster'])(
    'a frozen node of an %s leaves the others in use',
    async (kind) => {
      const { join, prefix } = fleetOn(kind, cluster.port)
      const keys = range(30).map((i) => (i % 2 === 0 ? `ç${i}` : `key {${i}}`))
      const writer = await join()
      await Promise.all(keys.map((key) => writer.insert(key, 'stored')))
      const cache = await join(withoutLocal, { timeout: 500 })
      const frozen = cluster.nodes[2]
      const onFrozen = await frozen.cli('--scan', '--pattern', `${prefix}*`)
      const expected = keys.map((key) =>
        onFrozen.split('\n').includes(`${prefix}:#1:k:${key}`) ? 'loaded' : 'stored',
      )
      const readAll = () => Promise.all(keys.map((key) => cache.getWith(key, () => 'loaded')))
      frozen.freeze()
      try {
        await eventually(readAll).toEqual(expected)
        const lost = keys[expected.indexOf('loaded')]
        await expect(cache.invalidate(lost)).rejects.toThrow('circuit breaker is open')
      } finally {
        frozen.thaw()
      }
      await eventually(() => cache.stats().tiers.redis.pendingInvalidations).toBe(0)
      await eventually(() => cache.get(keys[expected.lastIndexOf('loaded')])).toBe('stored')
    },
  )
})
