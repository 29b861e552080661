import { readFileSync } from 'node:fs'
import { cacheMiddleware } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import express from 'express'
import { expect, onTestFinished, test } from 'vitest'
import { startServer } from '../redis/server.js'
import { fleetOn, withRedis } from '../redis/set-up.js'
import { openBoth } from './stored-replays.js'
import { call, fakeClock, listen, until } from './support.js'

const fixture = (name) => JSON.parse(readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8'))

async function fill(storage, entries) {
  for (const { key, tags, record } of entries)
    await storage.insert(key, Buffer.from(record, 'base64'), { tags })
  return storage
}

test('records of version 2 open', async () => {
  const { page, part } = await openBoth(
    await fill(TieredCache.builder().build(), fixture('record-2.json')),
    'anew',
  )
  expect([await page('b'), await part('bytes=3-4', 'de')]).toEqual(['HIT b(kept) b,own', 'HIT ep'])
})

withRedis(() => {
  async function twoStorages(kind) {
    const server = await startServer()
    onTestFinished(() => server.stop())
    const { join } = fleetOn(kind, server.port)
    const entries = async () => (await server.cli('--scan', '--pattern', '*:k:*')).split('\n').filter(Boolean)
    const holdsValue = async (entry) => (await server.cli('hexists', entry, 'v')) === '1'
    const holds = (count) =>
      until(
        async () => (await Promise.all((await entries()).map(holdsValue))).filter(Boolean).length === count,
      )
    return { first: await join(), second: await join(), holds }
  }

  test.each(['ioredis', 'node-redis'])(
    "over %s, one instance replays another's hooks and parts",
    async (kind) => {
      const { first, second, holds } = await twoStorages(kind)
      const [one, other] = [await openBoth(first, 'kept'), await openBoth(second, 'anew')]
      expect([await one.page('a'), await one.part('bytes=2-5', 'en, de')]).toEqual([
        'MISS a(kept) a,own',
        'MISS kept',
      ])
      await holds(2)
      expect([await other.page('b'), await other.part('bytes=3-4', 'de')]).toEqual([
        'HIT b(kept) b,own',
        'HIT ep',
      ])
    },
  )

  test('over Redis, instances share any bytes, and keep users apart', async () => {
    const { first, second, holds } = await twoStorages('ioredis')
    const bytes = Buffer.from(Array.from({ length: 70_000 }, (_, at) => at % 256))
    const clock = fakeClock()
    const start = (storage) => {
      const app = express().use(cacheMiddleware({ storage, clock, timeToLive: '1h' }))
      app.get('/file', (_, response) => response.set('x-list', ['a', 'b']).send(bytes))
      app.get('/news', ({ headers }, response) =>
        response.set('cache-control', 'public, max-age=600').send(headers.cookie),
      )
      return listen(app)
    }
    const urls = [await start(first), await start(second)]
    const get = (at, path, more) => call(urls[at] + path, { headers: { host: 'shop.test', ...more } })
    await get(0, '/file')
    await get(0, '/news', { cookie: 'one' })
    await holds(2)
    clock.advance(601)
    const file = await get(1, '/file')
    expect([file.cache, file.headers['x-list'], file.bytes.equals(bytes)]).toEqual(['HIT', 'a, b', true])
    expect(await get(1, '/news')).toMatchObject({ cache: 'MISS', text: '' })
  })
})
