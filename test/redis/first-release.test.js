// A fleet in the middle of a deploy: this version beside the first release, which is built from the history.
import { execFileSync, spawnSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'rolldown'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { fail } from '../tiers/set-up.js'
import { startServer } from './server.js'
import { connect, eventually, fleetOn, PATIENT, withRedis } from './set-up.js'

const RELEASE = '36e59b9'
const hasHistory = spawnSync('git', ['cat-file', '-e', `${RELEASE}:src/redis/index.ts`]).status === 0
const RED = { tags: ['red'] }
const CHANGES = [
  ['invalidate', (cache) => cache.invalidate('a'), undefined],
  ['invalidateTag', (cache) => cache.invalidateTag('red'), undefined],
  ['invalidateAll', (cache) => cache.invalidateAll(), undefined],
  ['insert', (cache) => cache.insert('a', 'new'), 'new'],
]

async function buildRelease(folder) {
  const archive = execFileSync('git', ['archive', RELEASE, 'src', 'tsconfig.json'], { maxBuffer: 2 ** 26 })
  execFileSync('tar', ['-x', '-C', folder], { input: archive })
  const require = createRequire(import.meta.url)
  await build({
    cwd: folder,
    input: { tiers: 'src/tiers/index.ts', redis: 'src/redis/index.ts' },
    platform: 'node',
    resolve: { alias: { denque: require.resolve('denque') } },
    output: { dir: folder, format: 'cjs', entryFileNames: '[name].cjs', chunkFileNames: '[name].cjs' },
  })
  return { ...require(join(folder, 'tiers.cjs')), ...require(join(folder, 'redis.cjs')) }
}

function defineTests() {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-release-'))
  let server
  let release
  beforeAll(async () => {
    // It can evict, so this version keeps a backup of the tags, of which the release knows nothing.
    server = await startServer(() => ({ maxmemory: '1gb', 'maxmemory-policy': 'volatile-lru' }))
    release = await buildRelease(folder)
  })
  afterAll(async () => {
    await server?.stop()
    rmSync(folder, { recursive: true })
  })

  async function setUp() {
    const prefix = randomUUID()
    const current = await fleetOn('node-redis 6', server.port, { prefix }).join()
    const store = release.redisStore(await connect('ioredis', server.port), { prefix, ...PATIENT })
    const released = release.TieredCache.builder().store(store).build()
    onTestFinished(() => released.close())
    await released.get('start')
    return { current, released, prefix }
  }

  describe.each([
    ['current', 'released'],
    ['released', 'current'],
  ])('the %s version towards the %s one', (from, to) => {
    test.each(CHANGES)('%s reaches its entries and copies', async (_, change, left) => {
      const caches = await setUp()
      await caches.current.invalidateTag('makes the backup')
      const value = { born: new Date(0), roles: new Set(['admin']) }
      await caches[to].getWith('a', () => value, RED)
      expect(await caches[from].getWith('a', fail)).toEqual(value)
      await change(caches[from])
      await eventually(() => caches[to].get('a')).toBe(left)
    })

    test.each(CHANGES)('%s fences its running load', async (_, change, left) => {
      const caches = await setUp()
      expect(await caches[to].getWith('a', () => change(caches[from]).then(() => 'old'), RED)).toBe('old')
      expect([await caches[from].get('a'), await caches[to].get('a')]).toEqual([left, left])
    })

    test('waits for its load', async () => {
      const caches = await setUp()
      const own = vi.fn()
      let waiting
      await caches[to].getWith('a', async () => {
        waiting = caches[from].getWith('a', own)
        await eventually(() => caches[from].stats().tiers.redis.misses).toBeGreaterThan(
          from === 'released' ? 1 : 0,
        )
        return 'loaded'
      })
      expect([await waiting, own.mock.calls]).toEqual(['loaded', []])
    })
  })

  test("invalidateTag reaches the release's entries whose list was evicted", async () => {
    const { current, released, prefix } = await setUp()
    await released.insert('a', 'old', RED)
    expect(await server.cli('del', `${prefix}:#1:t:red`)).toBe('1')
    await current.invalidateTag('red')
    await eventually(() => released.get('a')).toBeUndefined()
  })
}

withRedis(() => {
  if (hasHistory) defineTests()
  else test('beside the first release', ({ skip }) => skip(`this checkout has no commit ${RELEASE}`))
})
