import { execFile } from 'node:child_process'
import { setTimeout as delay } from 'node:timers/promises'
import { promisify } from 'node:util'
import { runInNewContext } from 'node:vm'
import { Cache, memoize } from 'cezve'
import { SharedCache } from 'cezve/threads'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { manualLoader, range, settle, setUp, watch } from '../support/helpers.js'

const down = new Error('down')
afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

describe('a stack overflow', () => {
  const viaCache = (cache, load) => {
    const chain = (n) => load(cache, n, async () => (n > 0 ? (await chain(n - 1)) + 1 : 0))
    return chain
  }
  const memoized = (wrap) => {
    const chain = memoize(
      wrap(async (n) => (n > 0 ? (await chain(n - 1)) + 1 : 0)),
      Cache.builder().loadTimeout('1m'),
    )
    return chain
  }
  const CHAINS = {
    'an async function': () => memoized((fn) => fn),
    'a function that returns a promise': () => memoized((fn) => (n) => fn(n)),
    'a synchronous function': () => {
      const { cache } = setUp()
      const chain = (n) => cache.getWithSync(n, () => (n > 0 ? chain(n - 1) + 1 : 0))
      return async (n) => chain(n)
    },
    'a bulk loader': () =>
      viaCache(setUp().cache, async (cache, n, load) =>
        (await cache.getAllWith([n], async () => new Map([[n, await load()]]))).get(n),
      ),
    'a computation': () =>
      viaCache(
        setUp().cache,
        async (cache, n, load) => cache.get(n) ?? (await cache.entry(n).andUpsertWith(load)).value,
      ),
    'a SharedCache': () =>
      viaCache(SharedCache.builder().maxMemory('4 MiB').build(), (cache, n, load) =>
        cache.getWith(`${n}`, load),
      ),
  }

  test.each(Object.keys(CHAINS))('in %s fails its callers, and every key loads afterwards', async (name) => {
    const chain = CHAINS[name]()
    await expect(chain(7000)).rejects.toThrow(RangeError)
    for (let n = 0; n <= 7000; n += 50) expect(await chain(n)).toBe(n)
  })

  test("in the caller's own code, at any step of a load, leaves no key hanging", async () => {
    const program = `
      import { Cache } from 'cezve'
      const cache = Cache.builder().loadTimeout('1h').build()
      const { signal } = new AbortController()
      const calls = []
      const load = (key) => cache.getWith(key, async () => key, { signal })
      await load(-1)
      let keys = 0
      const dive = () => {
        try { dive() } catch {}
        if (keys < 600) calls[keys] = load(keys++)
      }
      dive()
      const outcomes = await Promise.allSettled(calls)
      for (let key = 0; key < keys; key++) if ((await load(key)) !== key) throw new Error('a wrong value')
      // If the stack overflows inside its setTimeout, Node 24 counts a timer that does not exist, and never exits.
      process.stdout.write(String(outcomes.some(({ reason }) => reason instanceof RangeError)), () => process.exit())`
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program])
    expect(stdout.trim()).toBe('true')
  })
})

describe('a clock that throws as a load ends', () => {
  function withBrokenClock(configure) {
    const clock = { now: 0, isBroken: false }
    const read = () => {
      if (clock.isBroken) throw new Error('no time')
      return clock.now
    }
    const { cache, errors } = setUp((builder) => configure(builder.clock(read)))
    cache.insert('a', 'old')
    clock.now = 10
    const loader = manualLoader()
    const call = watch(cache.optionallyGetWith('a', loader))
    const end = async (how, outcome) => {
      clock.isBroken = true
      loader.calls[0][how](outcome)
      await settle()
      clock.isBroken = false
    }
    return { cache, call, end, messages: () => errors.map(({ error }) => error.message) }
  }
  const stale = (builder) => builder.timeToLive(10).staleIfError(100)

  test.each([
    ['reject', down, { error: down }, ['no time']],
    ['resolve', undefined, { value: undefined }, ['no time']],
    ['resolve', 'new', { error: new Error('no time') }, []],
  ])('after %s with %s, the caller settles and the key loads again', async (how, outcome, got, reported) => {
    const { cache, call, end, messages } = withBrokenClock(stale)
    await end(how, outcome)
    expect([call, messages()]).toStrictEqual([got, reported])
    expect(await cache.getWith('a', () => 'again')).toBe('again')
  })

  test('a failed refresh is still reported', async () => {
    const { end, messages } = withBrokenClock((builder) => builder.refreshAfter(10))
    await end('reject', down)
    expect(messages()).toEqual(['no time', 'down'])
  })
})

test('an error that cannot be read is still only a warning', async () => {
  const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const { proxy, revoke } = Proxy.revocable({}, {})
  revoke()
  const loader = manualLoader()
  const controller = new AbortController()
  watch(Cache.builder().build().getWith('a', loader, { signal: controller.signal }))
  controller.abort()
  loader.calls[0].reject(proxy)
  await settle()
  expect(emitWarning).toHaveBeenCalledOnce()
})

test("an async memoized function rejects with its key function's error", async () => {
  const find = memoize(async (user) => user, Cache.builder(), { key: (user) => user.id })
  await expect(find(undefined)).rejects.toThrow(TypeError)
})

describe.each([
  ['Cache', () => Cache.builder()],
  ['SharedCache', () => SharedCache.builder().maxMemory('64 KiB')],
])('%s', (_name, builder) => {
  test('a load that is past loadTimeout is not joined, though its timer has not fired', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    const now = vi.spyOn(performance, 'now').mockReturnValue(0)
    const cache = builder().loadTimeout(500).build()
    const frozen = watch(cache.getWith('a', manualLoader()))
    await vi.advanceTimersByTimeAsync(400)
    now.mockReturnValue(1200)
    const later = cache.getWith('a', () => 'fresh')
    await vi.advanceTimersByTimeAsync(100)
    expect([await later, frozen.error.name, cache.get('a')]).toEqual(['fresh', 'TimeoutError', 'fresh'])
  })

  test('the echo of an abort is no news, whichever realm or library made it', async () => {
    const errors = []
    const cache = builder()
      .onError((error) => errors.push(error))
      .build()
    const wrap = runInNewContext('(cause) => new Error("request failed", { cause })')
    const echoes = [
      wrap,
      (reason) => wrap(wrap(reason)),
      () => Object.assign(new Error('aborted'), { name: 'AbortError' }),
      () => down,
    ]
    const controller = new AbortController()
    for (const [key, echo] of echoes.entries()) {
      const loader = (_key, { signal }) =>
        delay(1e6, 1, { signal }).catch(() => Promise.reject(echo(signal.reason)))
      watch(cache.getWith(`${key}`, loader, { signal: controller.signal }))
    }
    controller.abort(new Error('left'))
    await settle()
    expect(errors).toEqual([down])
  })
})

test('the time that a loader blocks the thread keeps no caller of the same turn from joining', async () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(0)
  const { cache } = setUp((builder) => builder.loadTimeout('1m'))
  const slow = vi.fn(() => now.mockReturnValue(performance.now() + 120_000) && 'value')
  expect(await Promise.all(range(3).map(() => cache.getWith('a', slow)))).toEqual(Array(3).fill('value'))
  expect(slow).toHaveBeenCalledOnce()
})
