import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { Redis } from 'ioredis'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { range, settle } from '../support/helpers.js'
import { fullMapStore } from '../tiers/map-store.js'
import { fail } from '../tiers/set-up.js'
import { HOST, startServer } from './server.js'
import { connect, eventually, fleetOn, PATIENT, withRedis } from './set-up.js'

const FOREVER = { timeToLive: Number.POSITIVE_INFINITY, tags: [] }

test('redisStore refuses bad arguments', () => {
  const client = { duplicate() {}, unref() {}, isReady: false }
  expect(() => redisStore('localhost')).toThrow('client must be an ioredis')
  expect(() => redisStore(Promise.resolve(client))).toThrow('but got a promise')
  expect(() => redisStore(client, { prefix: '' })).toThrow('prefix must be')
  expect(() => redisStore(client, { timeout: 'Infinity' })).toThrow('timeout must be a duration from 1 ms')
  expect(() => redisStore(client, { ttl: 1 })).toThrow('"ttl"')
  const builder = TieredCache.builder().store(redisStore(client))
  const cache = builder.build()
  onTestFinished(() => cache.close())
  expect(() => builder.build()).toThrow('serves one cache')
})

withRedis(() => {
  let server
  beforeAll(async () => {
    server = await startServer()
  })
  afterAll(() => server?.stop())
  const open = (client, options) => {
    const cache = TieredCache.builder()
      .store(redisStore(client, { ...PATIENT, ...options }))
      .build()
    onTestFinished(() => cache.close())
    return cache
  }

  test('clearing one prefix leaves those that it starts or matches', async () => {
    const client = await connect('ioredis', server.port)
    const prefixes = ['u', 'u*', 'u?', '[u]', 'u\\', 'us', 'u:', 'u:#1:k', 'u:%231:k', 'u:#1:k:a']
    const stores = prefixes.map((prefix) => redisStore(client, { prefix, ...PATIENT }))
    for (const cleared of stores) {
      await Promise.all(stores.map((store) => store.set('a', Buffer.of(1), FOREVER)))
      await cleared.clear()
      const left = await Promise.all(stores.map((store) => store.get('a')))
      expect(stores.filter((_, at) => left[at] === undefined)).toEqual([cleared])
    }
  })

  test('works for a user with the documented permissions, which have no KEYS or FLUSHDB', async () => {
    const docs = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8')
    expect(await server.cli(.../^ACL SETUSER .*$/m.exec(docs)[0].split(' '))).toBe('OK')
    const client = await connect('ioredis', server.port, { username: 'cache', password: 'secret' })
    const [cache, other] = [open(client, { prefix: 'users' }), open(client, { prefix: 'users' })]
    await other.getWith('a', () => 1, { tags: ['red'], timeToLive: '1m' })
    await expect(cache.getWith('b', fail)).rejects.toThrow('no source')
    await cache.insert('b', 2)
    await cache.invalidateTag('red')
    await cache.invalidate('c')
    await cache.invalidateAll()
    await eventually(() => other.get('a')).toBeUndefined()
    expect(await server.cli('acl', 'log')).toBe('')
  })

  test('leaves nothing behind: entries, leases and the lists of tags expire', async () => {
    const { join, prefix } = fleetOn('ioredis', server.port, { lease: 100 })
    const cache = await join()
    const options = (i) => ({ timeToLive: 20, tags: ['shared', `own ${i}`] })
    await Promise.allSettled(range(30).map((i) => cache.getWith(`${i}`, i % 2 ? fail : () => i, options(i))))
    expect(cache.stats().loads).toBe(30)
    await eventually(() => server.cli('--scan', '--pattern', `${prefix}*`)).toBe('')
  })

  test("a tag's list drops expired entries, and ends even if they have no lifetime", async () => {
    const { join, prefix } = fleetOn('ioredis', server.port)
    const [cache, brief] = [await join(), await join(undefined, { lease: 50 })]
    const client = await connect('ioredis', server.port)
    const listAgain = () =>
      cache.insert('endless', 1, { tags: ['red'] }).then(() => client.zcard(`${prefix}:#1:t:red`))
    await listAgain()
    await brief.getWith('brief', () => 1, { tags: ['red'], timeToLive: 1 })
    await eventually(listAgain).toBe(1)
    const ends = await Promise.all(
      ['k:endless', 't:red'].map((name) => client.pexpiretime(`${prefix}:#1:${name}`)),
    )
    expect(ends[0]).toBeGreaterThan(Date.now())
    expect(ends[1]).toBeGreaterThan(ends[0])
  })

  test('a hit is one command, and a bulk read sends all of its commands before any reply', async () => {
    const client = await connect('ioredis', server.port)
    const [writer, cache] = [open(client, { prefix: 'trips' }), open(client, { prefix: 'trips' })]
    const keys = range(50).map(String)
    const all = (missing) => new Map(missing.map((key) => [key, 1]))
    await writer.getAllWith(['single', ...keys], all, { tags: ['red'] })
    await cache.get('start')
    const send = vi.spyOn(client, 'sendCommand')
    expect(await cache.getWith('single', fail)).toBe(1)
    expect(send).toHaveBeenCalledOnce()
    server.freeze()
    const bulk = cache.getAllWith(keys, fail)
    await settle()
    server.thaw()
    expect(send).toHaveBeenCalledTimes(51)
    expect((await bulk).size).toBe(50)
    expect(send).toHaveBeenCalledTimes(51)
  })

  test.each([false, true])(
    'waits for a client that is still connecting (lazyConnect: %s)',
    async (lazyConnect) => {
      const client = new Redis({ host: HOST, port: server.port, lazyConnect })
      onTestFinished(() => client.disconnect())
      const cache = open(client, { prefix: `early ${lazyConnect}` })
      await cache.insert('a', 1)
      expect([await cache.get('a'), cache.stats().tiers.local.hits]).toEqual([1, 1])
    },
  )

  test('a store behind Redis fills it under a lease', async () => {
    const far = fullMapStore()
    await TieredCache.builder().store(far).build().insert('a', 'far')
    const { join } = fleetOn('ioredis', server.port)
    const cache = await join((builder) => builder.store(far))
    expect([await cache.getWith('a', fail), await (await join()).get('a')]).toEqual(['far', 'far'])
  })

  test('the example runs two instances on one Redis', async () => {
    const example = fileURLToPath(new URL('../../examples/redis/two-instances.js', import.meta.url))
    const { stdout } = await promisify(execFile)(process.execPath, [example, HOST, server.port])
    expect(stdout).toMatch(/10, 10, 10, 10; database queries: 1\n.*the second gives 12/)
  })
})
