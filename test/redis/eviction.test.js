import { readFileSync } from 'node:fs'
import { redisStore } from 'cezve/redis'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { range } from '../support/helpers.js'
import { fail } from '../tiers/set-up.js'
import { fillWithOld, oldAmong } from './changes.js'
import { startCluster } from './server.js'
import {
  callsOf,
  connect,
  eventually,
  fleetOn,
  IS_THOROUGH,
  ownServer,
  PATIENT,
  slowTest,
  withoutLocal,
  withRedis,
} from './set-up.js'

const ROOMY = { maxmemory: '1gb', 'maxmemory-policy': 'volatile-lru' }
const POLICIES = IS_THOROUGH
  ? [
      'volatile-ttl',
      ...['lru', 'lfu', 'random'].flatMap((order) => [`volatile-${order}`, `allkeys-${order}`]),
    ]
  : ['volatile-lru', 'allkeys-random']
const RED = { tags: ['red'] }

async function setUp(settings, kind = 'ioredis') {
  const server = await ownServer(settings)
  const { join } = fleetOn(kind, server.port, { prefix: 'p' })
  const client = await connect('ioredis', server.port)
  // Redis chooses its victims by chance. These are the ones that hurt.
  const evict = async (pattern) =>
    expect(await client.del(await client.keys(`p:#1:${pattern}`))).toBeGreaterThan(0)
  return { server, client, join, evict, cache: await join(withoutLocal) }
}

/** Writes until Redis has evicted some tag's list before its entry, twice, and invalidates all tags each time. */
async function expectNoOldValueAfterEvictions(cache, client) {
  const filler = Buffer.alloc(50_000)
  for (const round of range(2)) {
    const keyOf = (at) => `${round}.${at}`
    const hasOrphan = async (keys) => {
      const exists = (name) => client.exists(`p:#1:${name}`)
      const found = await Promise.all(
        keys.map((key) => Promise.all([exists(`k:${key}`), exists(`t:of ${key}`)])),
      )
      return found.some(([entry, list]) => entry > list)
    }
    let keys = []
    for (let written = 0; !(await hasOrphan(keys)); written++) {
      expect(written).toBeLessThan(5000)
      if ((await oldAmong(cache, keys)).length < 10) keys = await fillWithOld(cache, 40, keyOf)
      await cache.insert(`filler ${written}`, filler, { timeToLive: '100d' }).catch(() => {})
    }
    await Promise.all(keys.map((key) => cache.invalidateTag(`of ${key}`)))
    expect(await oldAmong(cache, keys)).toEqual([])
  }
}

withRedis(() => {
  test.each(POLICIES)('a full server with %s brings no old value back', async (policy) => {
    const { cache, client } = await setUp({ maxmemory: '3mb', 'maxmemory-policy': policy })
    await expectNoOldValueAfterEvictions(cache, client)
  })

  slowTest('nor does a full cluster', async () => {
    const cluster = await startCluster({ settings: { maxmemory: '4mb', 'maxmemory-policy': 'allkeys-lru' } })
    onTestFinished(cluster.stop)
    const cache = await fleetOn('node-redis 6 cluster', cluster.port, { prefix: 'p' }).join(withoutLocal)
    await expectNoOldValueAfterEvictions(cache, await connect('ioredis cluster', cluster.port))
  })

  describe.each(['ioredis', 'node-redis 6'])('on %s', (kind) => {
    test('one scan makes the backup, which then stands in for lost lists, until it is lost itself', async () => {
      const { server, cache, join, evict } = await setUp(ROOMY, kind)
      const other = await join(withoutLocal)
      const tags = ['red', 'odd \ud800', '"],!~', '']
      const step = async (lost) => {
        for (const tag of tags) await other.insert(`a ${tag}`, 'old', { tags: [tag] })
        await evict(lost)
        // This makes a list again, with only a part of its entries.
        await other.insert('b', 'old', RED)
        await other.insert('kept', 'old', { tags: ['red too'] })
        await server.cli('config', 'resetstat')
        await Promise.all(tags.map((tag) => cache.invalidateTag(tag)))
        expect(await oldAmong(other, [...tags.map((tag) => `a ${tag}`), 'b', 'kept'])).toEqual(['kept'])
        return callsOf(server, 'scan')
      }
      expect(await step('[tu]:*')).toBeGreaterThan(0)
      expect(await step('[tu]:*')).toBe(0)
      expect(await step('[tub]:*')).toBeGreaterThan(0)
    })
  })

  test('the backup gives more entries than one page, and fences a running load', async () => {
    const { cache, join, evict } = await setUp(ROOMY)
    const other = await join(withoutLocal)
    const keys = range(1100).map(String)
    await Promise.all(keys.map((key) => cache.insert(key, 'old', RED)))
    await cache.invalidateTag('unused')
    const load = async () => {
      await evict('t:*')
      await other.invalidateTag('red')
      return 'old'
    }
    await cache.getWith('loading', load, RED)
    expect(await oldAmong(other, [...keys, 'loading'])).toEqual([])
  })

  test('an entry with many tags goes into the backup with one command for each part', async () => {
    const { server, cache, evict } = await setUp(ROOMY)
    const tags = range(200).map((at) => `product ${at}`)
    await cache.invalidateTag('makes the backup')
    await cache.insert('teaches the scripts', 1, RED)
    await server.cli('config', 'resetstat')
    await cache.insert('a', 'old', { tags })
    // With two for each tag, a burst of such writes passes the limit on unanswered commands.
    expect(await callsOf(server, 'evalsha')).toBe(2 + 200 + 16)
    await evict('t:*')
    await cache.invalidateTag(tags.at(-1))
    expect([await cache.get('a'), await callsOf(server, 'scan')]).toEqual([undefined, 0])
  })

  test('a server that cannot evict gets no scan and no backup', async () => {
    const { server, cache } = await setUp({ maxmemory: '1gb' })
    await cache.insert('a', 1, RED)
    await cache.invalidateTag('red')
    expect([await callsOf(server, 'scan'), await server.cli('dbsize')]).toEqual([0, '0'])
  })

  test.each([
    ['invalidate', (cache) => cache.invalidate('a')],
    ['an insert with other tags', (cache) => cache.insert('a', 2)],
    ['the invalidation of another tag', (cache) => cache.invalidateTag('blue')],
    ['invalidateAll', (cache) => cache.invalidateAll()],
    [
      'a load that fails',
      (cache) => cache.invalidate('a').then(() => cache.getWith('a', fail, RED).catch(() => {})),
    ],
  ])('%s leaves no listing', async (_, change) => {
    const { client, cache } = await setUp(ROOMY)
    await cache.invalidateTag('makes the backup')
    await cache.insert('a', 1, { tags: ['red', 'blue'] })
    const listings = async () => {
      const members = await Promise.all(
        (await client.keys('p:#1:[tb]:*')).map((key) => client.zrange(key, 0, -1)),
      )
      return members.flat().filter((member) => member !== '!whole')
    }
    expect(await listings()).toHaveLength(4)
    await change(cache)
    await eventually(listings).toEqual([])
  })

  test.each(['before', 'after'])(
    'an entry that is written again %s it is found to be gone stays listed',
    async (when) => {
      const { server, cache: other } = await setUp()
      const client = await connect('ioredis', server.port)
      const store = redisStore(client, { prefix: 'p', ...PATIENT })
      await other.insert('a', 'first', RED)
      const ask = client.hexistsBuffer.bind(client)
      vi.spyOn(client, 'hexistsBuffer').mockImplementation(async (...args) => {
        const early = when === 'after' ? await ask(...args) : undefined
        await other.insert('a', 'second', RED)
        return early ?? ask(...args)
      })
      await store.delete('a')
      expect(await other.get('a')).toBe('second')
      await other.invalidateTag('red')
      expect(await other.get('a')).toBeUndefined()
    },
  )

  test('an entry that is written again with the same deadline, between two invalidations of its tag, stays listed', async () => {
    const { server, cache: other } = await setUp()
    const client = await connect('ioredis', server.port)
    const store = redisStore(client, { prefix: 'p', ...PATIENT })
    const deadline = Date.now() + 3_600_000
    const write = () => other.insert('a', 'old', { ...RED, timeToLive: () => deadline - Date.now() })
    const send = client.evalshaBuffer.bind(client)
    // After it has deleted the entry, and before it removes the listing.
    vi.spyOn(client, 'evalshaBuffer').mockImplementation(async (...args) => {
      const reply = await send(...args)
      if (args[2] === 'p:#1:k:a') await other.invalidateTag('red').then(write)
      return reply
    })
    // The two writes' deadlines fall on the same millisecond of the server's clock only now and then.
    for (const _ of range(20)) {
      await write()
      await store.deleteTag('red')
      await other.invalidateTag('red')
      expect(await other.get('a')).toBeUndefined()
    }
  })

  test('the listings of evicted entries go as others are written', async () => {
    const { client, cache, evict } = await setUp()
    await Promise.all(range(600).map((at) => cache.insert(`${at}`, 1, RED)))
    await evict('k:*')
    const writeSome = async () => {
      await Promise.all(range(20).map((at) => cache.insert(`live ${at}`, 1, RED)))
      return client.zcard('p:#1:t:red')
    }
    await eventually(writeSome).toBeLessThan(100)
  })

  test('opens and writes the backup of version 1', async () => {
    const fixture = JSON.parse(readFileSync(new URL('fixtures/tag-backup-v1.json', import.meta.url), 'utf8'))
    const { server, client, cache, evict } = await setUp(ROOMY)
    await cache.insert('ada', 'old', { tags: ['admins'] })
    await cache.insert('odd \ud800', 'old', { tags: ['odd \udc00'] })
    await cache.invalidateTag('unused')
    const versionless = (members) => members.map((member) => member.replace(/\d{16}$/, ''))
    for (const [key, members] of Object.entries(fixture))
      expect(versionless(await client.zrange(key, 0, -1))).toEqual(versionless(members))

    await evict('[tub]:*')
    for (const [key, members] of Object.entries(fixture))
      await client.zadd(key, ...members.flatMap((each) => [0, each]))
    await server.cli('config', 'resetstat')
    await cache.invalidateTag('admins')
    await cache.invalidateTag('odd \udc00')
    expect([await oldAmong(cache, ['ada', 'odd \ud800']), await callsOf(server, 'scan')]).toEqual([[], 0])
  })
})
