import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { startServer } from './server.js'
import { connect, eventually, fleetOn, PATIENT, withRedis } from './set-up.js'

withRedis(() => {
  let server
  beforeAll(async () => {
    server = await startServer()
  })
  afterAll(() => server?.stop())

  /** A cache whose inserts wait for `step` between their claim and their commit. */
  async function interruptedBy(prefix, step) {
    const client = await connect('ioredis', server.port)
    const send = client.evalshaBuffer.bind(client)
    vi.spyOn(client, 'evalshaBuffer').mockImplementation(async (...args) => {
      if (args.some(Buffer.isBuffer)) await step()
      return send(...args)
    })
    const cache = TieredCache.builder()
      .store(redisStore(client, { prefix, ...PATIENT }))
      .build()
    onTestFinished(() => cache.close())
    return cache
  }

  test("an insert that loses to its tag's invalidation still drops untagged copies elsewhere", async () => {
    const { join, prefix } = fleetOn('ioredis', server.port)
    const other = await join()
    await other.insert('a', 'old')
    const cache = await interruptedBy(prefix, () => other.invalidateTag('red'))
    await cache.insert('a', 'new', { tags: ['red'] })
    // Messages keep their order, so this one shows that any before it has arrived.
    await other.insert('last', 1)
    await cache.invalidate('last')
    await eventually(() => other.get('last')).toBeUndefined()
    expect(await other.get('a')).toBeUndefined()
  })

  test('an insert that loses to one that fails does not leave the old value', async () => {
    const { join, prefix } = fleetOn('ioredis', server.port)
    await (await join()).insert('a', 'old')
    const client = await connect('ioredis', server.port)
    const send = client.evalshaBuffer.bind(client)
    vi.spyOn(client, 'evalshaBuffer').mockImplementation((...args) =>
      args.some(Buffer.isBuffer) ? Promise.reject(new Error('cut off')) : send(...args),
    )
    // A bare store retries nothing, like a process that ends after its failure.
    const failing = redisStore(client, { prefix, ...PATIENT })
    const cache = await interruptedBy(prefix, async () => {
      await expect(failing.set('a', Buffer.of(1), { timeToLive: 1000, tags: [] })).rejects.toThrow('cut off')
      await eventually(() => client.hexists(`${prefix}:#1:k:a`, 'lease')).toBe(0)
    })
    await cache.insert('a', 'new')
    expect(await (await join()).get('a')).toBeUndefined()
  })
})
