// The fixture is what Redis held and published after `writeAll`, with the server's times and the sender fixed.
import { readFileSync } from 'node:fs'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest'
import { startServer } from './server.js'
import { connect, eventually, PATIENT, withRedis } from './set-up.js'

const FIXTURE = new URL('fixtures/keyspace-v1.json', import.meta.url)
const fixture = JSON.parse(readFileSync(FIXTURE, 'utf8'))
const VALUE = { born: new Date(0) }
const KEYS = ['ada', 'bob', 'odd \ud800']
const YEAR_2100 = '4102444800000'
const SENDER = 'another-process'

withRedis(() => {
  let server
  beforeAll(async () => {
    server = await startServer()
  })
  beforeEach(() => server.cli('flushall'))
  afterAll(() => server?.stop())

  async function open() {
    const client = await connect('ioredis', server.port)
    const store = redisStore(client, { prefix: 'fixture#', ...PATIENT })
    const builder = TieredCache.builder().clock(() => 1_700_000_000_000)
    const cache = builder.store(store).build()
    onTestFinished(() => cache.close())
    return { client, store, cache }
  }

  async function writeAll({ cache, store }) {
    await cache.invalidateAll()
    await cache.invalidateTag('admins')
    await cache.insert('ada', VALUE, { tags: ['admins'], timeToLive: '1h' })
    await cache.insert('bob', VALUE)
    await cache.insert('odd \ud800', VALUE, { tags: ['odd \udc00'] })
    await store.claim('loading', ['admins'])
  }

  async function dump(client) {
    const [hashes, sortedSets, expiring] = [{}, {}, []]
    for (const key of (await client.keys('*')).sort()) {
      if ((await client.pttl(key)) > 0) expiring.push(key)
      if ((await client.type(key)) === 'zset') {
        const members = await client.zrangebyscore(key, Date.now(), '+inf')
        sortedSets[key] = Object.fromEntries(members.sort().map((member) => [member, YEAR_2100]))
        continue
      }
      const { v, lease, until, ...tags } = await client.hgetall(key)
      hashes[key] = tags
      if (v) tags.v = (await client.hgetBuffer(key, 'v')).toString('base64')
      if (lease && Number(until) > Date.now()) Object.assign(tags, { lease: `${SENDER}.0`, until: YEAR_2100 })
    }
    return { hashes, sortedSets, expiring }
  }

  async function restore(client) {
    for (const [key, { v, ...fields }] of Object.entries(fixture.hashes))
      await client.hset(key, v ? { ...fields, v: Buffer.from(v, 'base64') } : fields)
    for (const [key, members] of Object.entries(fixture.sortedSets))
      for (const [member, score] of Object.entries(members)) await client.zadd(key, score, member)
  }

  test('writes the keys and messages of version 1', async () => {
    const listener = await connect('ioredis', server.port)
    const messages = []
    listener.on('pmessage', (_, channel, text) =>
      messages.push([channel, text.replace(/"[^"]+"/, `"${SENDER}"`)]),
    )
    await listener.psubscribe('*')
    const opened = await open()
    await writeAll(opened)
    await eventually(() => messages.length).toBe(5)
    expect({ ...(await dump(opened.client)), messages }).toEqual(fixture)
  })

  test('opens the entries, leases and tags of version 1', async () => {
    const { client, store, cache } = await open()
    await restore(client)
    const readAll = () => Promise.all(KEYS.map((key) => cache.get(key)))
    expect(await readAll()).toEqual([VALUE, VALUE, VALUE])
    expect((await store.claim('loading', [])).lease).toBeUndefined()
    await cache.invalidateTag('admins')
    await cache.invalidateTag('odd \udc00')
    expect(await readAll()).toEqual([undefined, VALUE, undefined])
    expect(await client.keys('*')).toEqual(['fixture%23:#1:k:bob'])
  })

  test.each([
    ['all', 0, []],
    ['a tag', 1, ['bob', 'odd \ud800']],
    ['a key', 3, ['ada', 'odd \ud800']],
    ['a key with a lone surrogate', 4, ['ada', 'bob']],
  ])('hears the version 1 message for %s', async (_, at, left) => {
    const { client, cache } = await open()
    await restore(client)
    for (const key of KEYS) await cache.get(key)
    await client.flushall()
    await client.publish(...fixture.messages[at])
    const held = async () => {
      const values = await Promise.all(KEYS.map((key) => cache.get(key)))
      return KEYS.filter((_, index) => values[index] !== undefined)
    }
    await eventually(held).toEqual(left)
  })
})
