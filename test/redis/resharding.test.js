import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { range } from '../support/helpers.js'
import { fail } from '../tiers/set-up.js'
import { fillWithOld, keepChanging, oldAmong } from './changes.js'
import { HOST, startCluster } from './server.js'
import {
  callsOf,
  connect,
  eventually,
  fleetOn,
  IS_THOROUGH,
  slowTest,
  withoutLocal,
  withRedis,
} from './set-up.js'

const KINDS = [
  ['ioredis cluster'],
  ['ioredis 5.10 cluster', { enableAutoPipelining: true }],
  ['ioredis 6 cluster', { enableAutoPipelining: true, keyPrefix: 'app:' }],
  ['node-redis cluster', { minimizeConnections: true }],
  ['node-redis 6 cluster', { keyPrefix: 'app:' }],
]

withRedis(() => {
  let cluster
  beforeAll(async () => {
    // A master that gives away its last slot is to stay a master.
    cluster = await startCluster({
      empty: IS_THOROUGH ? 2 : 1,
      settings: { 'cluster-allow-replica-migration': 'no' },
    })
  })
  afterAll(() => cluster?.stop())

  async function setUp(kinds = KINDS, storeOptions = {}) {
    const startFleet = async ([kind, options]) => {
      const { join, errors, prefix } = fleetOn(kind, cluster.port, storeOptions, options)
      return {
        writer: await join(),
        reader: await join(),
        direct: await join(withoutLocal),
        join,
        errors,
        prefix,
      }
    }
    const fleets = await Promise.all(kinds.map(startFleet))
    return (step) => Promise.all(fleets.map(step))
  }

  /** The steps of `redis-cli --cluster reshard` for the slot of a hash tag, to be taken one at a time. */
  async function startMigration(hashTag, to) {
    const admins = await Promise.all(cluster.nodes.map(({ port }) => connect('ioredis', port)))
    const slot = await admins[0].cluster('keyslot', hashTag)
    const [, , [, port]] = (await admins[0].cluster('slots')).find(
      ([first, last]) => first <= slot && slot <= last,
    )
    const from = cluster.nodes.find((node) => node.port === port)
    const [source, target] = [from, to].map((node) => admins[cluster.nodes.indexOf(node)])
    await target.cluster('setslot', slot, 'importing', from.id)
    await source.cluster('setslot', slot, 'migrating', to.id)
    async function move(count) {
      const keys = await source.cluster('getkeysinslot', slot, count)
      if (keys.length > 0) await source.migrate(HOST, to.port, '', 0, 60_000, 'keys', ...keys)
      return keys.length
    }
    async function finish() {
      while ((await move(10)) > 0);
      for (const admin of new Set([target, source, ...admins]))
        await admin.cluster('setslot', slot, 'node', to.id)
    }
    return { move, finish }
  }

  test('every kind of write works in a slot that is on its way to a node that no client knows', async () => {
    const inEach = await setUp()
    const keys = (await inEach(({ writer }) => fillWithOld(writer, 12, (at) => `{a}${at}`)))[0]
    await inEach(({ writer }) => writer.insert('{a}expired', 'old', { timeToLive: '1h', tags: ['{a}only'] }))
    const migration = await startMigration('a', cluster.nodes[3])
    await migration.move(60)
    await inEach(async ({ writer, direct, errors }) => {
      const run = keepChanging(writer, keys.slice(0, 6), () => {})
      await run.done
      expect([run.failures, await oldAmong(direct, keys)]).toEqual([[], keys.slice(6)])
      await writer.insert('{a}expired', 'new')
      await expect(writer.getWith('{a}failed', fail, { tags: ['{a}failed'] })).rejects.toThrow('no source')
      await writer.getWith('{a}loaded', () => 'old', { tags: ['{a}loaded'] })
      expect([await direct.get('{a}expired'), await direct.get('{a}loaded')]).toEqual(['new', 'old'])
      await writer.invalidateAll()
      expect([await oldAmong(direct, [...keys, '{a}loaded']), errors]).toEqual([[], []])
    })
    await migration.finish()
  })

  test('a resharding under writes fails none of them, and leaves no old value', async () => {
    const inEach = await setUp()
    const hashTags = ['b', 'c', 'd', 'e']
    const runs = await inEach(async ({ writer, reader, direct }) => {
      const keys = await fillWithOld(writer, 60, (at) => `{${hashTags[at % 4]}}${at}`)
      await oldAmong(reader, keys)
      const stale = []
      const check = async (key) => {
        stale.push(...(await oldAmong(direct, [key])))
        await sleep(10)
      }
      return { keys, stale, start: () => keepChanging(writer, keys, check) }
    })
    const started = runs.map(({ start }) => start())
    for (const hashTag of hashTags) {
      const migration = await startMigration(hashTag, cluster.nodes[3])
      while ((await migration.move(10)) > 0) await sleep(5)
      await migration.finish()
    }
    await inEach(async ({ reader, direct, errors }, at) => {
      await started[at].done
      const { keys, stale } = runs[at]
      expect([started[at].failures, stale, await oldAmong(direct, keys), errors]).toEqual([[], [], [], []])
      await eventually(() => oldAmong(reader, keys)).toEqual([])
    })
  })

  slowTest(
    'invalidateAll reaches a master that came while its client was idle, and messages outlast its leaving',
    async () => {
      const newcomer = cluster.nodes[4]
      const inEach = await setUp(KINDS, { heartbeat: 1000 })
      const keys = (await inEach(({ writer }) => fillWithOld(writer, 3, (at) => `{f}${at}`)))[0]
      await (await startMigration('f', newcomer)).finish()
      await inEach(async ({ writer, direct }) => {
        await writer.invalidateAll()
        expect(await oldAmong(direct, keys)).toEqual([])
      })

      // Enough caches that some listen on the newcomer, which then leaves, and goes on answering.
      const { join, prefix } = fleetOn('node-redis 6 cluster', cluster.port, { heartbeat: 500 })
      const readers = [await join()]
      while (!(await newcomer.cli('pubsub', 'channels')).includes(prefix)) readers.push(await join())
      const writer = await join(undefined, { heartbeat: '1m' })
      await writer.insert('{b}', 'old')
      for (const reader of readers) await eventually(() => reader.get('{b}')).toBe('old')
      await (await startMigration('f', cluster.nodes[0])).finish()
      await newcomer.cli('cluster', 'reset')
      cluster.nodes.pop()
      onTestFinished(() => newcomer.stop())
      for (const node of cluster.nodes) await node.cli('cluster', 'forget', newcomer.id)
      await writer.insert('{b}', 'new')
      await writer.close()
      for (const reader of readers) await eventually(() => reader.get('{b}')).toBe('new')
      await eventually(async () => (await newcomer.cli('pubsub', 'channels')).includes(prefix)).toBe(false)
    },
  )

  test('when one node cannot be cleared, the retries leave the others alone', async () => {
    const { join } = fleetOn('ioredis cluster', cluster.port)
    const [cache, other] = [await join(), await join(withoutLocal)]
    const keys = await fillWithOld(other, 30)
    const [healthy, , broken] = cluster.nodes
    await broken.cli('acl', 'setuser', 'default', '-scan')
    await expect(cache.invalidateAll()).rejects.toThrow('some nodes were not cleared')
    const scans = await callsOf(healthy, 'scan')
    const { errors } = cache.stats().tiers.redis
    await eventually(() => cache.stats().tiers.redis.errors).toBeGreaterThan(errors)
    await broken.cli('acl', 'setuser', 'default', '+scan')
    await eventually(() => cache.stats().tiers.redis.pendingInvalidations).toBe(0)
    expect([await oldAmong(other, keys), await callsOf(healthy, 'scan')]).toEqual([[], scans])
  })

  slowTest("a tag's list that moves in the middle of its invalidation is read whole", async () => {
    const { join } = fleetOn('ioredis cluster', cluster.port)
    const cache = await join(withoutLocal)
    const keys = range(1500).map(String)
    await Promise.all(keys.map((key) => cache.insert(key, 'old', { tags: ['{g}'] })))
    const migration = await startMigration('g', cluster.nodes[3])
    const invalidation = cache.invalidateTag('{g}')
    await sleep(1)
    await Promise.all([invalidation, migration.finish()])
    expect(await oldAmong(cache, keys)).toEqual([])
  })
})
