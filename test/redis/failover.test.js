import { expect, onTestFinished, test } from 'vitest'
import { addReplica, startCluster } from './server.js'
import { eventually, fleetOn, withoutLocal, withRedis } from './set-up.js'

const KINDS = ['ioredis cluster', 'node-redis cluster']
// The braces put all of these in slot 15495, which the third master has.
const [KEPT, LOST, OWED, LATER] = ['{a}kept', '{a}lost', '{a}owed', '{a}later']
const succeeds = (change) => eventually(() => change().then(() => true)).toBe(true)

/** `direct` has no local copies, so it shows what Redis has. `patient` sets the scene before the failure. */
async function startFleet(kind, port) {
  // ioredis's default: a frozen node holds up the search for its successor by this long.
  const { join } = fleetOn(kind, port, {}, { slotsRefreshTimeout: 1000 })
  const hasty = { timeout: 300, heartbeat: 500 }
  const [cache, direct] = [await join(undefined, hasty), await join(withoutLocal, hasty)]
  return { cache, direct, patient: await join(withoutLocal) }
}

withRedis(() => {
  test.each(['kill', 'freeze'])('both cluster clients follow a failover (%s)', async (failure) => {
    const cluster = await startCluster()
    onTestFinished(cluster.stop)
    const master = cluster.nodes[2]
    const replica = await addReplica(cluster, master)
    const fleets = await Promise.all(KINDS.map((kind) => startFleet(kind, cluster.port)))
    const inEach = (step) => Promise.all(fleets.map(step))

    await inEach(({ patient }) => Promise.all([KEPT, LOST, OWED].map((key) => patient.insert(key, 'old'))))
    await replica.waitFor(/^6$/, 'dbsize')
    // From here on the replica falls behind: with a wrong password it cannot connect again.
    await replica.cli('config', 'set', 'masterauth', 'wrong')
    await master.cli('client', 'kill', 'type', 'replica')
    await inEach(({ patient }) => patient.invalidate(LOST))
    await inEach(async ({ patient }) => expect(await patient.get(LOST)).toBeUndefined())

    await master[failure]()
    await inEach(async ({ cache, direct }) => {
      expect(await direct.getWith(KEPT, () => 'loaded')).toBe('loaded')
      await expect(cache.invalidate(OWED)).rejects.toThrow('did not take a change')
    })

    expect(await replica.cli('cluster', 'failover', 'takeover')).toBe('OK')
    await inEach(async ({ cache, direct }) => {
      await eventually(() => direct.get(KEPT)).toBe('old')
      // The invalidation that rejected is delivered; the one that only the old master confirmed is lost.
      await eventually(() => cache.stats().tiers.redis.pendingInvalidations).toBe(0)
      await eventually(() => Promise.all([direct.get(OWED), direct.get(LOST)])).toEqual([undefined, 'old'])

      // The new master learns the scripts, and its messages reach the local copies.
      for (const value of ['first', 'second']) {
        await succeeds(() => direct.insert(LATER, value))
        await eventually(() => cache.get(LATER)).toBe(value)
      }
      await succeeds(() => cache.invalidateAll())
    })
    expect(await replica.cli('dbsize')).toBe('0')
  })
})
