import { randomUUID } from 'node:crypto'
import { inspect } from 'node:util'
import { redisStore } from 'cezve/redis'
import { Redis } from 'ioredis'
import { createClient, createClientPool } from 'redis6'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { range } from '../support/helpers.js'
import { storeSuite } from '../tiers/store-suite.js'
import { addReplica, HOST, startCluster, startSentinels } from './server.js'
import {
  connect,
  eventually,
  fleetOn,
  IS_THOROUGH,
  PATIENT,
  slowTest,
  withoutLocal,
  withRedis,
} from './set-up.js'

test('settings that cannot be honoured are refused at once', () => {
  const socket = { host: HOST, port: 1 }
  expect(() => redisStore(createClientPool({ socket }))).toThrow('not a pool')
  expect(() => redisStore(createClient({ socket, keyPrefix: Buffer.of(0xff) }))).toThrow('keyPrefix must be')
  const replicas = new Redis({ name: 'main', sentinels: [socket], role: 'slave', lazyConnect: true })
  expect(() => redisStore(replicas)).toThrow('role must be "master"')
})

test('a printed store does not show its client', () => {
  const client = createClient({ socket: { host: HOST, port: 1 }, password: 'secret' })
  expect(inspect(redisStore(client, { prefix: 'users' }), { depth: 9 })).toBe(
    'RedisStore { prefix: "users" }',
  )
})

withRedis(() => {
  let servers
  beforeAll(async () => {
    servers = await startSentinels()
  })
  afterAll(() => servers?.stop())
  const portOf = (kind) => (kind.endsWith('sentinel') ? servers.ports : servers.master.port)

  const suites = [['ioredis 6'], ['node-redis 6', { keyPrefix: 'app*:' }], ['node-redis sentinel']]
  if (IS_THOROUGH)
    suites.push(
      ['node-redis 6 sentinel', { keyPrefix: 'app:' }],
      ['ioredis 6', { protocol: 2 }],
      ['ioredis 6', { replyMapping: 'resp3' }],
      ['ioredis 6 sentinel'],
    )
  for (const [kind, options] of suites) {
    storeSuite(`redisStore on ${kind} ${Object.keys(options ?? {})}`, {
      open: async () =>
        redisStore(await connect(kind, portOf(kind), options), { prefix: randomUUID(), ...PATIENT }),
      capabilities: ['claim', 'deleteTag'],
    })
  }

  test.each(['ioredis 6', 'node-redis 6', 'node-redis 6 sentinel'])(
    'the keyPrefix of %s keeps applications apart',
    async (kind) => {
      const prefix = randomUUID()
      const join = (keyPrefix, library = kind) =>
        fleetOn(library, portOf(library), { prefix }, { keyPrefix }).join()
      const [staging, production] = [await join('staging:'), await join(Buffer.from('production:'))]
      const colleague = await join('production:', 'ioredis')
      await staging.insert('a', 'staging', { tags: ['red'] })
      expect(await production.getWith('a', () => 'production', { tags: ['red'] })).toBe('production')
      await staging.invalidateTag('red')
      await staging.invalidateAll()
      expect(await colleague.get('a')).toBe('production')
      await production.invalidateAll()
      await eventually(() => colleague.get('a')).toBeUndefined()
    },
  )

  test.each(['ioredis', 'ioredis 6', 'ioredis 6 sentinel'])(
    '%s with lazyConnect hears of changes from its first use',
    async (kind) => {
      const { join, errors } = fleetOn(
        kind,
        portOf(kind),
        {},
        { lazyConnect: true, enableOfflineQueue: false },
      )
      const [reader, writer] = [await join(), await join()]
      await reader.insert('a', 'old')
      await writer.insert('a', 'new')
      await eventually(() => reader.get('a')).toBe('new')
      expect(errors).toEqual([])
    },
  )

  test('a node-redis client that was never connected gives the reason', async () => {
    const store = redisStore(createClient({ socket: { host: HOST, port: servers.master.port } }), {
      timeout: 10,
    })
    await expect(store.delete('a')).rejects.toThrow('connect()')
  })

  slowTest('no read goes to a replica, whatever the cluster client is set to', async () => {
    const cluster = await startCluster()
    onTestFinished(cluster.stop)
    const replica = await addReplica(cluster, cluster.nodes[2])
    await cluster.nodes[0].waitFor(new RegExp(`${replica.port}`), 'cluster', 'slots')
    const kinds = [
      ['ioredis cluster', { scaleReads: 'slave', lazyConnect: true }],
      ['ioredis 6 cluster', { scaleReads: 'all', enableAutoPipelining: true, keyPrefix: 'app:' }],
      ['node-redis 6 cluster', { useReplicas: true, minimizeConnections: true }],
    ]
    const caches = await Promise.all(
      kinds.map(([kind, options]) => fleetOn(kind, cluster.port, {}, options).join(withoutLocal)),
    )
    for (const cache of caches) await cache.insert('{a}', 'old', { tags: ['{a}'] })
    await replica.waitFor(/^6$/, 'dbsize')
    await replica.cli('config', 'set', 'masterauth', 'wrong')
    await cluster.nodes[2].cli('client', 'kill', 'type', 'replica')
    for (const cache of caches) {
      expect(await cache.get('{a}')).toBe('old')
      await cache.invalidateTag('{a}')
      for (const _ of range(10)) expect(await cache.get('{a}')).toBeUndefined()
    }
  })
})
