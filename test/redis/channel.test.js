import { once } from 'node:events'
import { connect as connectSocket, createServer } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { HOST } from './server.js'
import { callsOf, eventually, fleetOn, ownServer, withoutLocal, withRedis } from './set-up.js'

const APP = { username: 'app', password: 'secret' }
const pending = (cache) => cache.stats().tiers.redis.pendingInvalidations

/** A way to the server that can lose the published messages, and passes on all replies. */
async function lossyRelayTo(port) {
  const state = { isDeaf: false, connections: 0 }
  const sockets = []
  const relay = createServer((near) => {
    state.connections++
    const far = connectSocket(port, HOST)
    sockets.push(...[near, far].map((socket) => socket.on('error', () => {})))
    near
      .pipe(far)
      .on('data', (data) => (state.isDeaf && data.includes('$7\r\nmessage\r\n')) || near.write(data))
  })
  await once(relay.listen(0, HOST), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    relay.close()
  })
  return Object.assign(state, { port: relay.address().port })
}

withRedis(() => {
  describe.each(['ioredis 6', 'node-redis 6'])('on %s', (kind) => {
    test('a connection that answers and hears nothing is reported once, and replaced until one hears', async () => {
      const server = await ownServer()
      const relay = await lossyRelayTo(server.port)
      const { join, prefix, errors } = fleetOn(kind, relay.port, { heartbeat: 250 })
      const cache = await join()
      await cache.insert('a', 'old')
      relay.isDeaf = true
      const afterTwoMoreConnections = () =>
        eventually(() => relay.connections).toBeGreaterThanOrEqual(relay.connections + 2)
      // A busy machine may have missed a heartbeat before, so a report alone does not show that this outage began.
      await afterTwoMoreConnections()
      const reports = cache.stats().tiers.redis.errors
      await server.cli('del', `${prefix}:#1:k:a`)
      await afterTwoMoreConnections()
      expect(cache.stats().tiers.redis.errors).toBe(reports)
      expect(errors.at(-1)).toContain('no message came through Redis within 250 ms')
      relay.isDeaf = false
      await eventually(() => cache.get('a')).toBeUndefined()
    })
  })

  test('a user with the right to only the one channel gets its proof there, and disturbs nobody', async () => {
    const server = await ownServer()
    await server.cli('acl', 'setuser', 'app', 'on', '>secret', '~*', '+@all', '&p:#1:changes')
    const narrow = fleetOn('ioredis', server.port, { prefix: 'p', heartbeat: 100 }, APP)
    const cache = await narrow.join()
    const other = await fleetOn('ioredis', server.port, { prefix: 'p' }).join()
    await other.getWith('a', () => 1)
    await eventually(() => callsOf(server, 'publish')).toBeGreaterThan(2)
    expect([await other.get('a'), other.stats().tiers.local.hits]).toEqual([1, 1])
    await eventually(() => cache.get('a')).toBe(1)
    await other.insert('a', 2)
    await eventually(() => cache.get('a')).toBe(2)
  })

  test.each([
    ['invalidateAll', (cache) => cache.invalidateAll()],
    ['invalidateTag', (cache) => cache.invalidateTag('red')],
    ['invalidate', (cache) => cache.invalidate('a')],
    ['insert', (cache) => cache.insert('a', 'new')],
  ])('without channel rights, %s rejects, and only its message is retried', async (_, change) => {
    const server = await ownServer()
    await server.cli('acl', 'setuser', 'app', 'on', '>secret', '~*', '+@all')
    const mute = await fleetOn('ioredis', server.port, { prefix: 'p' }, APP).join(withoutLocal)
    const { join } = fleetOn('ioredis', server.port, { prefix: 'p' })
    const [reader, direct] = [await join(), await join(withoutLocal)]
    await reader.insert('a', 'old', { tags: ['red'] })
    await expect(change(mute)).rejects.toThrow('other processes were not told')
    expect(await direct.get('a')).not.toBe('old')

    await direct.invalidate('b')
    await server.cli('del', 'p:#1:k:a')
    await direct.getWith('a', () => 'later', { tags: ['red'] })
    const { errors } = mute.stats().tiers.redis
    await eventually(() => mute.stats().tiers.redis.errors).toBeGreaterThan(errors)
    expect([await mute.get('a'), await reader.get('a'), pending(mute)]).toEqual(['later', 'old', 1])

    await server.cli('acl', 'setuser', 'app', 'allchannels')
    await eventually(() => reader.get('a')).toBe('later')
    await eventually(() => pending(mute)).toBe(0)
  })
})
