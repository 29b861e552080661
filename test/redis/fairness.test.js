import { redisStore } from 'cezve/redis'
import { expect, test } from 'vitest'
import { fail } from '../tiers/set-up.js'
import { callsOf, connect, eventually, fleetOn, ownServer, PATIENT, withRedis } from './set-up.js'

withRedis(() => {
  test('the process that was refused a lease gets the next, unless it has left', async () => {
    const server = await ownServer()
    const client = await connect('ioredis', server.port)
    const [busy, waiter] = [redisStore(client, PATIENT), redisStore(client, PATIENT)]
    // One connection sends these in order, so that a busy machine cannot let the turn run out between them.
    const passOver = async (lease) => {
      const [refused, , again] = await Promise.all([
        waiter.claim('a', []),
        lease.release(),
        busy.claim('a', []),
      ])
      expect([refused.lease, again.lease]).toEqual([undefined, undefined])
    }
    for (const store of [busy, waiter]) await (await store.claim('teaches the scripts', [])).lease.release()
    await passOver((await busy.claim('a', [])).lease)
    await (await waiter.claim('a', [])).lease.release()

    await passOver((await busy.claim('a', [])).lease)
    await eventually(async () => (await busy.claim('a', [])).lease).toBeDefined()
    await busy.close()
  })

  test.each([
    ['its own value', () => 'own', 'own'],
    ['the stale value', fail, 'stale'],
  ])('a caller who has seen two loads store nothing gets %s', async (_, loader, expected) => {
    const server = await ownServer()
    const client = await connect('ioredis', server.port)
    const { join, prefix } = fleetOn('ioredis', server.port)
    const clock = { now: Date.now() }
    const cache = await join((builder) =>
      builder
        .leaseWait('1h')
        .staleIfError('1h')
        .clock(() => clock.now),
    )
    await cache.insert('a', 'stale', { timeToLive: '1m' })
    clock.now += 60_000
    // As an earlier release does, which lets nobody have a turn.
    const holdAs = (token) => client.hset(`${prefix}:#1:k:a`, 'lease', token, 'until', Date.now() + 3_600_000)
    await holdAs('first')
    let value
    const call = cache.getWith('a', loader).then((result) => {
      value = result
    })
    for (const token of ['second', 'third']) {
      const claims = await callsOf(server, 'evalsha')
      await eventually(() => callsOf(server, 'evalsha')).toBeGreaterThan(claims + 1)
      expect(value).toBeUndefined()
      await holdAs(token)
    }
    await call
    expect(value).toBe(expected)
  })
})
