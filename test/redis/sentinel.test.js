import { execFile } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { expect, onTestFinished, test, vi } from 'vitest'
import { fillWithOld, keepChanging, oldAmong } from './changes.js'
import { LIBRARIES } from './clients.js'
import { startSentinels } from './server.js'
import {
  callsOf,
  connect,
  eventually,
  fleetOn,
  PATIENT,
  slowTest,
  withoutLocal,
  withRedis,
} from './set-up.js'

const KINDS = LIBRARIES.map((library) => `${library} sentinel`)
const CRASH = {
  count: 3,
  downAfter: 3000,
  pause: 100,
  // ioredis 5 ends for good if its detector fires while it is looking for the master.
  clientOptions: (kind) => ({
    sentinelCommandTimeout: 2000,
    failoverDetector: kind !== 'ioredis sentinel',
    sentinelClientOptions: { socket: { socketTimeout: 3000 }, pingInterval: 1000 },
  }),
}
const pending = (cache) => cache.stats().tiers.redis.pendingInvalidations

/** For each client: a writer, a reader with a local copy of every entry, and a cache that has none. */
async function setUp({ count, downAfter, kinds = KINDS, clientOptions = () => ({}) } = {}) {
  const servers = await startSentinels(count, downAfter)
  onTestFinished(servers.stop)
  const startFleet = async (kind) => {
    const { join, prefix } = fleetOn(kind, servers.ports, {}, clientOptions(kind))
    const [writer, reader, direct] = [await join(), await join(), await join(withoutLocal)]
    const filler = await join()
    const [untouched, ...keys] = await fillWithOld(filler, 150)
    await filler.close()
    expect(await oldAmong(reader, keys)).toEqual(keys)
    return { writer, reader, direct, prefix, untouched, keys }
  }
  const fleets = await Promise.all(kinds.map(startFleet))
  await eventually(
    async () => (await servers.replica.cli('dbsize')) === (await servers.master.cli('dbsize')),
  ).toBe(true)
  return { ...servers, inEach: (step) => Promise.all(fleets.map(step)) }
}

/** The heartbeat is a minute, so it is not what brings the messages back. */
async function expectNoOldValue({ writer, reader, direct, prefix, untouched }, changed, newMaster) {
  const listeners = () => newMaster.cli('pubsub', 'numsub', `${prefix}:#1:changes`)
  await eventually(listeners).toMatch(/\n3$/)
  await eventually(() => pending(writer)).toBe(0)
  for (const cache of [direct, reader, writer]) await eventually(() => oldAmong(cache, changed)).toEqual([])
  expect([await direct.get(untouched), await reader.get(untouched)]).toEqual(['old', 'old'])
  await writer.insert(untouched, 'later')
  await eventually(() => reader.get(untouched)).toBe('later')
}

async function failOverUnderWrites(options, failOver) {
  const servers = await setUp(options)
  const runs = await servers.inEach(({ writer, keys }) =>
    keepChanging(writer, keys, () => sleep(options.pause)),
  )
  await eventually(() => runs.every(({ changed }) => changed.length > 2)).toBe(true)
  await failOver(servers)
  await servers.sentinels
    .at(-1)
    .waitFor(new RegExp(`${servers.replica.port}$`), 'sentinel', 'get-master-addr-by-name', 'main')
  await servers.inEach(async (fleet, at) => {
    await eventually(() => servers.replica.cli('pubsub', 'numsub', `${fleet.prefix}:#1:changes`)).toMatch(
      /\n3$/,
    )
    await runs[at].stop()
    await expectNoOldValue(fleet, runs[at].changed, servers.replica)
  })
}

const planned = async ({ sentinels }) => {
  await sentinels[0].waitFor(/^OK$/, 'sentinel', 'failover', 'main')
}

withRedis(() => {
  // The old master confirms changes for a second after its replica has stopped following it.
  test('a planned failover under writes leaves no old value, with every client', () =>
    failOverUnderWrites({ pause: 25 }, planned))

  slowTest('so does one that ioredis hears of late, without failoverDetector', () =>
    failOverUnderWrites(
      { pause: 100, kinds: KINDS.slice(0, 2), clientOptions: () => ({ failoverDetector: false }) },
      planned,
    ),
  )

  slowTest('so does the death of the master, together with the first Sentinel falling silent', () => {
    return failOverUnderWrites(CRASH, ({ master, sentinels }) => {
      sentinels[0].freeze()
      return master.kill()
    })
  })

  slowTest('so does the death of the master and the first Sentinel, with every client', () =>
    failOverUnderWrites(CRASH, async ({ master, sentinels }) => {
      await Promise.all([sentinels[0].kill(), master.kill()])
    }),
  )

  slowTest(
    'an invalidateTag that deletes on the old master and unlists on the new one is made again',
    async () => {
      const servers = await startSentinels()
      onTestFinished(servers.stop)
      const client = await connect('ioredis sentinel', servers.ports)
      const cache = TieredCache.builder()
        .store(redisStore(client, { prefix: 'p', ...PATIENT }))
        .onError(() => {})
        .build()
      onTestFinished(() => cache.close())
      await cache.insert('a', 'old', { tags: ['red'] })
      await servers.replica.waitFor(/^2$/, 'dbsize')
      // Until the store has noted that the replica has the insert, it would remove the entry for that reason.
      await eventually(() => servers.master.cli('client', 'list')).toMatch(
        new RegExp(`:${client.stream.localPort} .*cmd=info`),
      )
      const send = client.evalshaBuffer.bind(client)
      vi.spyOn(client, 'evalshaBuffer').mockImplementation(async (...args) => {
        const [, , key, first] = args
        if (key === 'p:#1:k:a' && client.stream.remotePort === servers.master.port) {
          await planned(servers)
          await servers.replica.waitFor(/role:master/, 'info', 'replication')
          await servers.master.cli('del', key)
          await eventually(() => client.status === 'ready' && client.stream.remotePort).toBe(
            servers.replica.port,
          )
          return [Buffer.from(first)]
        }
        return send(...args)
      })
      await cache.invalidateTag('red')
      await eventually(() => servers.replica.cli('dbsize')).toBe('0')
    },
  )

  slowTest('changes that the replica had are not made again', async () => {
    const servers = await setUp({ kinds: KINDS.slice(0, 1) })
    await servers.inEach(async (fleet) => {
      await fleet.writer.invalidateAll()
      await fleet.writer.insert(fleet.untouched, 'old')
      // The store notes how far the master has come, within a second.
      await sleep(3000)
      await planned(servers)
      await expectNoOldValue(fleet, [], servers.replica)
    })
    expect(await callsOf(servers.replica, 'scan')).toBe(0)
  })

  test('a cache that is left open keeps no process alive', async () => {
    const { ports, stop } = await startSentinels()
    onTestFinished(stop)
    const script = fileURLToPath(new URL('leaves-open.js', import.meta.url))
    const settings = JSON.stringify({ kinds: KINDS, ports })
    const { stdout } = await promisify(execFile)(process.execPath, [script, settings], { timeout: 100_000 })
    expect(stdout).toBe('1 1 1 1\n')
  })
})
