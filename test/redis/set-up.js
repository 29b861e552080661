import { randomUUID } from 'node:crypto'
import { Cache } from 'cezve'
import { redisStore } from 'cezve/redis'
import { TieredCache } from 'cezve/tiers'
import { expect, onTestFinished, test } from 'vitest'
import { clients } from './clients.js'
import { hasRedis, startServer } from './server.js'

/** So long that no busy machine reaches them. Tests of a deadline set their own. */
export const PATIENT = { timeout: '1m', lease: '1m', heartbeat: '1m' }

/** `npm run test:redis` also runs the trials that take long. */
export const IS_THOROUGH = import.meta.env.MODE === 'thorough'

export function slowTest(name, run) {
  test(name, (context) => (IS_THOROUGH ? run() : context.skip('it takes long: npm run test:redis runs it')))
}

/** For a cache that shows what Redis has. */
export const withoutLocal = (builder) => builder.local(Cache.builder().maxCapacity(0))

/** A server that lasts for the test. */
export async function ownServer(settings) {
  const server = await startServer(() => settings)
  onTestFinished(() => server.stop())
  return server
}

/** How often the server has run a command. */
export async function callsOf(server, command) {
  const stats = await server.cli('info', 'commandstats')
  return Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(stats)?.[1] ?? 0)
}

/** Defines a file's tests where Redis is installed. Elsewhere they are skipped, or fail if Redis is required. */
export function withRedis(defineTests) {
  if (hasRedis) return defineTests()
  if (process.env.CEZVE_REQUIRE_REDIS === '1') throw new Error('CEZVE_REQUIRE_REDIS asks for redis-server')
  test('the tests on a Redis server', ({ skip }) => skip('redis-server is not installed'))
}

export function eventually(read) {
  return expect.poll(read, { timeout: 60_000, interval: 10 })
}

/** A client that lasts for the test. */
export async function connect(kind, port, options) {
  const { client, disconnect } = await clients[kind](port, options)
  onTestFinished(disconnect)
  return client
}

/** Gives `join(configure)`, which adds a cache with a connection of its own to a new prefix. */
export function fleetOn(kind, port, storeOptions, clientOptions) {
  const prefix = randomUUID()
  const errors = []
  async function join(configure = (builder) => builder, ownOptions = {}) {
    const store = redisStore(await connect(kind, port, clientOptions), {
      prefix,
      ...PATIENT,
      ...storeOptions,
      ...ownOptions,
    })
    const builder = TieredCache.builder().store(store)
    const cache = configure(builder.onError((error) => errors.push(error.message))).build()
    onTestFinished(() => cache.close())
    // The first command waits for the subscription.
    await store.get('').catch(() => {})
    return cache
  }
  return { join, prefix, errors }
}
