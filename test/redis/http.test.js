import { cachedFetch, cacheHandler } from 'cezve/http'
import { describe, expect, onTestFinished, test } from 'vitest'
import { startServer } from './server.js'
import { eventually, fleetOn, withRedis } from './set-up.js'

const PAGE = 'http://127.0.0.1/page?token=secret'

async function summary(pending) {
  const response = await pending
  return `${response.headers.get('x-cache-status')} ${await response.text()}`
}

/** Two instances on one Redis and one origin, each made by `create(origin, options)`. */
async function setUp(kind, create) {
  const server = await startServer()
  onTestFinished(() => server.stop())
  let count = 0
  const headers = { 'cache-control': 'max-age=600', vary: 'x-user', 'cache-tag': 'list' }
  const origin = async () => new Response(`body ${++count}`, { headers })
  const { join } = fleetOn(kind, server.port)
  const storages = [await join(), await join()]
  const errors = []
  const instances = storages.map((storage) =>
    create(origin, { storage, onError: (error) => errors.push(error) }),
  )
  return { server, instances, storages, errors }
}

withRedis(() => {
  describe.each(['ioredis', 'node-redis'])('HTTP storage on %s', (kind) => {
    const asUser = (user, init) => ({ headers: { 'x-user': user }, ...init })

    test('clients share responses by variant, and Redis sees no URL or request header', async () => {
      const create = (fetch, options) => cachedFetch({ fetch, ...options })
      const { server, instances, errors } = await setUp(kind, create)
      const [first, second] = instances
      const stored = (user) => summary(second(PAGE, asUser(user, { cache: 'only-if-cached' })))
      expect(await summary(first(PAGE, asUser('secret ada')))).toBe('MISS body 1')
      await eventually(() => stored('secret ada')).toBe('HIT body 1')
      expect(await summary(first(PAGE, asUser('secret bob')))).toBe('MISS body 2')
      await eventually(() => stored('secret bob')).toBe('HIT body 2')
      expect(await stored('secret ada')).toBe('HIT body 1')

      const entry = await server.cli('--scan', '--pattern', '*:k:*')
      const held = `${await server.cli('--scan')} ${await server.cli('hgetall', entry)}`
      expect(held).toContain('body 2')
      expect(held).not.toContain('secret')
      expect(Number(await server.cli('pttl', entry))).toBeGreaterThan(0)
      expect(errors).toEqual([])
    })

    test.each([
      ['invalidate', (handler) => handler.invalidate(PAGE)],
      ['invalidateTag', (handler) => handler.invalidateTag('list')],
      ['invalidateAll', (handler) => handler.invalidateAll()],
      ['a POST', (handler) => summary(handler(new Request(PAGE, { method: 'POST' })))],
    ])("%s on one server reaches the other's local copy, and no other entry", async (_, change) => {
      const { server, instances, storages, errors } = await setUp(kind, cacheHandler)
      const get = (handler) => summary(handler(new Request(PAGE)))
      expect(await get(instances[0])).toBe('MISS body 1')
      await server.waitFor(/^1$/, 'hexists', await entryOf(server), 'v')
      expect(await get(instances[1])).toBe('HIT body 1')
      await storages[0].insert('mine', Buffer.of(1))
      await change(instances[0])
      await eventually(() => get(instances[1])).toMatch(/^MISS body [23]$/)
      expect([await storages[1].get('mine'), errors]).toEqual([Buffer.of(1), []])
    })

    test('with Redis killed, requests are served and an invalidation rejects', async () => {
      const { server, instances, storages } = await setUp(kind, cacheHandler)
      const get = () => summary(instances[0](new Request(PAGE)))
      await server.kill()
      await eventually(() => storages[0].stats().tiers.redis.errors).toBeGreaterThan(0)
      expect([await get(), await get()]).toEqual(['MISS body 1', 'HIT body 1'])
      await expect(instances[0].invalidate(PAGE)).rejects.toThrow('did not take a change')
      expect(await get()).toBe('MISS body 2')
      await server.start()
      await eventually(() => storages[0].stats().tiers.redis.pendingInvalidations).toBe(0)
    })
  })
})

async function entryOf(server) {
  await server.waitFor(/:k:/, '--scan')
  return server.cli('--scan', '--pattern', '*:k:*')
}
