import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { connect as connectSocket, createServer } from 'node:net'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { range, settle } from '../support/helpers.js'
import { HOST } from './server.js'
import { connect, eventually, fleetOn, ownServer, PATIENT, withoutLocal, withRedis } from './set-up.js'

const pending = (cache) => cache.stats().tiers.redis.pendingInvalidations

/** A way to the server whose present connections can fall silent without closing, as behind a firewall. */
async function relayTo(port) {
  const sockets = []
  const relay = createServer((near) => {
    const far = connectSocket(port, HOST)
    sockets.push(...[near, far].map((socket) => socket.on('error', () => {})))
    near.pipe(far).pipe(near)
  })
  await once(relay.listen(0, HOST), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    relay.close()
  })
  const silenceAllButFirst = () => sockets.slice(2).map((socket) => socket.unpipe())
  return { port: relay.address().port, silenceAllButFirst }
}

withRedis(() => {
  describe.each(['ioredis', 'node-redis'])('on %s', (kind) => {
    test('with Redis frozen, loaders serve, few commands are sent, and use resumes by itself', async () => {
      const server = await ownServer()
      const { join, errors } = fleetOn(kind, server.port)
      const [cache, other] = [await join(withoutLocal, { timeout: 150 }), await join(withoutLocal)]
      await other.insert('a', 'invalidated')
      await other.insert('b', 'kept')
      await server.cli('config', 'resetstat')
      server.freeze()
      for (const i of range(300)) expect(await cache.getWith(`${i}`, () => i)).toBe(i)
      await expect(cache.invalidate('a')).rejects.toThrow('circuit breaker is open')
      expect(errors.join()).toContain('did not answer within 150 ms')
      server.thaw()
      await eventually(() => pending(cache)).toBe(0)
      const reads = Number(/cmdstat_hget:calls=(\d+)/.exec(await server.cli('info', 'commandstats'))[1])
      expect(reads).toBeLessThan(10)
      expect(await other.get('a')).toBeUndefined()
      await eventually(() => cache.get('b')).toBe('kept')
    })

    test('an insert that timed out does not land after a later invalidation', async () => {
      const server = await ownServer()
      const { join } = fleetOn(kind, server.port)
      const [cache, other] = [await join(withoutLocal, { timeout: 150 }), await join(withoutLocal)]
      await other.insert('teaches the scripts', 1)
      server.freeze()
      await expect(cache.insert('a', 'late')).rejects.toThrow('did not take a change')
      const invalidation = other.invalidate('a')
      server.thaw()
      await invalidation
      expect(await other.get('a')).toBeUndefined()
      await eventually(() => pending(cache)).toBe(0)
    })

    test('with Redis killed, loaders serve; once it is back, nothing invalidated is served', async () => {
      const server = await ownServer({ appendonly: 'yes', appendfsync: 'always' })
      const { join } = fleetOn(kind, server.port)
      const [cache, other] = [await join(), await join()]
      for (const key of ['by key', 'by tag', 'kept']) await other.insert(key, 'old', { tags: [key] })
      await server.kill()
      await eventually(() => cache.stats().tiers.redis.errors).toBeGreaterThan(0)
      await eventually(() => cache.get('kept').then(() => cache.stats().tiers.redis.errors)).toBeGreaterThan(
        2,
      )
      expect(await cache.getWith('new', () => 'loaded')).toBe('loaded')
      await expect(cache.invalidate('by key')).rejects.toThrow('not connected')
      await expect(cache.invalidateTag('by tag')).rejects.toThrow('not connected')
      await server.start()
      await eventually(() => cache.get('kept')).toBe('old')
      expect([await cache.get('by key'), await cache.get('by tag')]).toEqual([undefined, undefined])
      await eventually(() => Promise.all([other.get('by key'), other.get('by tag')])).toEqual([
        undefined,
        undefined,
      ])
      await eventually(() => pending(cache)).toBe(0)
    })

    test('a burst of writes goes out a few at a time', async () => {
      const server = await ownServer()
      const client = await connect(kind, server.port)
      const store = redisStore(client, PATIENT)
      await store.delete('start')
      const send = vi.spyOn(client, 'sendCommand')
      server.freeze()
      const options = { timeToLive: 60_000, tags: [] }
      const writes = range(600).map((i) =>
        i % 2 ? store.delete(`${i}`) : store.set(`${i}`, Buffer.of(1), options),
      )
      await settle()
      expect(send).toHaveBeenCalledTimes(256)
      server.thaw()
      await Promise.all(writes)
      expect(await server.cli('dbsize')).toBe('300')
    })

    test('when the channel drops and returns, local copies go', async () => {
      const server = await ownServer()
      const { join, prefix, errors } = fleetOn(kind, server.port)
      const cache = await join()
      await cache.insert('a', 'old')
      await server.cli('del', `${prefix}:#1:k:a`)
      expect(await cache.get('a')).toBe('old')
      await server.cli('client', 'kill', 'type', 'pubsub')
      await eventually(() => cache.get('a')).toBeUndefined()
      expect(errors).toEqual([expect.stringContaining("did not report other processes' changes")])
    })

    test('a channel that falls silent is replaced', async () => {
      const server = await ownServer()
      const relay = await relayTo(server.port)
      const { join, prefix } = fleetOn(kind, relay.port, { heartbeat: 200 })
      const cache = await join()
      await cache.insert('a', 'old')
      relay.silenceAllButFirst()
      await server.cli('del', `${prefix}:#1:k:a`)
      await eventually(() => cache.get('a')).toBeUndefined()
    })

    test("close ends the store's own connection, and leaves the client open", async () => {
      const server = await ownServer()
      const client = await connect(kind, server.port)
      const build = () => TieredCache.builder().store(redisStore(client, PATIENT)).build()
      await build().close()
      const cache = build()
      await cache.insert('a', 1)
      await cache.close()
      await eventually(() => server.cli('info', 'clients')).toContain('connected_clients:2\r')
      expect(await client.ping()).toBe('PONG')
    })
  })

  test('a reply that came while the event loop was blocked is no timeout', async () => {
    const server = await ownServer()
    const client = await connect('ioredis', server.port)
    const store = redisStore(client, { timeout: 50 })
    await store.get('start').catch(() => {})
    const reply = store.get('a')
    // Redis answers in turn, so when this returns the reply is in the socket.
    execFileSync('redis-cli', ['-h', HOST, '-p', `${server.port}`, '-r', '2', '-i', '0.06', 'ping'])
    expect(await reply).toBeUndefined()
  })

  test('commands share one timer, and each keeps its own deadline', async () => {
    const server = await ownServer()
    const store = redisStore(await connect('ioredis', server.port), PATIENT)
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
    onTestFinished(() => vi.useRealTimers())
    for (const i of range(20)) await store.get(`${i}`)
    expect(vi.getTimerCount()).toBe(1)
    server.freeze()
    const timedOut = []
    const seen = []
    for (const i of range(5)) {
      await vi.advanceTimersByTimeAsync(25_000)
      await settle()
      if (i < 2) store.get('a').catch(({ name }) => timedOut.push(name))
      seen.push(timedOut.length)
    }
    expect([seen, timedOut[0]]).toEqual([[0, 0, 0, 1, 2], 'TimeoutError'])
  })

  test('a claim that is granted after its deadline is given back', async () => {
    const server = await ownServer()
    const client = await connect('ioredis', server.port)
    const [hasty, patient] = [redisStore(client, { timeout: 50, lease: '1h' }), redisStore(client, PATIENT)]
    await (await patient.claim('teaches the scripts', [])).lease.release()
    server.freeze()
    await expect(hasty.claim('a', [])).rejects.toThrow('did not answer')
    server.thaw()
    await eventually(async () => (await patient.claim('a', [])).lease).toBeDefined()
    await patient.close()
  })

  test('an insert whose lease ran out rejects', async () => {
    const server = await ownServer()
    const client = await connect('ioredis', server.port)
    const store = redisStore(client, { ...PATIENT, lease: 20 })
    const send = client.evalshaBuffer.bind(client)
    vi.spyOn(client, 'evalshaBuffer').mockImplementation((...args) =>
      new Promise((resolve) => setTimeout(resolve, 40)).then(() => send(...args)),
    )
    await expect(store.set('a', Buffer.of(1), { timeToLive: 1000, tags: [] })).rejects.toThrow('(lease)')
  })
})
