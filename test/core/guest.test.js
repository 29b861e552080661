import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { Cache } from 'cezve'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { settle } from '../support/helpers.js'

afterEach(() => vi.unstubAllGlobals())

async function outputOf(program) {
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program])
  return stdout.trim()
}

describe.each(
  Object.entries({
    'gives nothing': () => undefined,
    'calls back at once': (callback) => callback() && 0,
    'calls back in a microtask': (callback) => void Promise.resolve().then(callback),
  }),
)('a stub of setTimeout that %s', (_name, stub) => {
  test.each([
    ['the default clock', (builder) => builder],
    ['a clock of its own', (builder) => builder.clock(() => 0)],
    ['a coarse clock', (builder) => builder.coarseClock(10)],
  ])('neither crashes nor spins a cache with %s', async (_clock, configure) => {
    const cache = configure(Cache.builder().timeToLive('1h')).build()
    let timers = 0
    vi.stubGlobal('setTimeout', (callback) => (++timers > 10_000 ? 0 : stub(callback)))
    cache.insert('a', 1)
    await settle()
    vi.unstubAllGlobals()
    expect([cache.get('a'), timers < 1000]).toEqual([1, true])
  })
})

test('a stub of setTimeout that calls back at once times no load out', async () => {
  const cache = Cache.builder().loadTimeout('1h').build()
  vi.stubGlobal('setTimeout', (callback) => callback())
  const loaded = cache.getWith('a', async () => 1)
  vi.unstubAllGlobals()
  expect(await loaded).toBe(1)
})

test('the timer is in no request, even if the package was first loaded in one', async () => {
  const output = await outputOf(`
    import { AsyncLocalStorage } from 'node:async_hooks'
    import { createRequire } from 'node:module'
    const requests = new AsyncLocalStorage()
    const { Cache } = requests.run('first', () => createRequire(process.cwd() + '/')('cezve'))
    const alive = setInterval(() => {}, 1000)
    const listener = () => { console.log(requests.getStore() ?? 'none'); clearInterval(alive) }
    let now = 0
    globalThis.cache = Cache.builder().timeToLive(1).clock(() => now).evictionListener(listener).build()
    requests.run('second', () => cache.insert('a', 1))
    now = 10`)
  expect(output).toBe('none')
})

test('an overtaken refresh keeps no process alive', async () => {
  const output = await outputOf(`
    import { setTimeout as sleep } from 'node:timers/promises'
    import { Cache } from 'cezve'
    let now = 0
    const cache = Cache.builder().refreshAfter(1).loadTimeout('1h').clock(() => now).build()
    cache.insert('a', 'old')
    now = 5
    console.log(await cache.getWith('a', (_key, { signal }) => sleep(3_600_000, 'new', { signal })))
    cache.close()`)
  expect(output).toBe('old')
})

test("the root import works without Node's globals and modules", async () => {
  const output = await outputOf(`
    import { readFileSync } from 'node:fs'
    if (/^import .*['"]node:/m.test(readFileSync('dist/core.js', 'utf8'))) throw new Error('an import of Node')
    const { stdout } = process
    // Node makes these on first use, from its own globals.
    void [performance, AbortController, DOMException]
    const warnings = []
    console.warn = ({ name }) => warnings.push(name)
    for (const name of ['process', 'Buffer', 'setImmediate', 'SharedArrayBuffer']) delete globalThis[name]
    const { Cache } = await import('cezve')
    const cache = Cache.builder().maxMemory('1 MiB').timeToLive('1m').evictionListener(() => JSON.parse('{')).build()
    const value = { text: 'long enough to be copied '.repeat(50), map: new Map([[1, new Date()]]), bytes: new Uint8Array(9) }
    const key = 'k'.repeat(2000)
    const loaded = await Promise.allSettled([cache.getWith(key, () => Promise.reject('down')), cache.getWith(key, () => value)])
    const { payloadBytes } = cache.memoryStats()
    cache.close()
    stdout.write(JSON.stringify([loaded[1].value === value, payloadBytes > 3000, warnings]))`)
  expect(JSON.parse(output)).toEqual([true, true, ['CezveWarning']])
})
