import { afterEach, describe, expect, test, vi } from 'vitest'
import { manualLoader, settle, setUp, watch } from '../support/helpers.js'

afterEach(() => vi.useRealTimers())

async function refreshing(configure = (builder) => builder) {
  const parts = setUp((builder) => configure(builder.refreshAfter(10)))
  const old = { name: 'old' }
  parts.cache.insert('a', old, { tags: ['t'] })
  parts.clock.now = 10
  const loader = manualLoader()
  await parts.cache.getWith('a', loader)
  return { ...parts, old, call: loader.calls[0], signal: loader.calls[0].context.signal }
}
const timesHeard = (removed, value) => removed.filter(([, gone]) => gone === value).length

describe.each(
  Object.entries({
    insert: (cache) => cache.insert('a', 'inserted'),
    invalidate: (cache) => cache.invalidate('a'),
    invalidateAll: (cache) => cache.invalidateAll(),
    invalidateTag: (cache) => cache.invalidateTag('t'),
    invalidateEntriesIf: (cache) => cache.invalidateEntriesIf((_key, value) => value.name === 'old'),
    close: (cache) => cache.close(),
  }),
)('%s during a refresh', (_name, overtake) => {
  test('aborts it at once, stops its timeout, and reports no echo', async () => {
    vi.useFakeTimers()
    const { cache, call, errors, signal } = await refreshing((builder) => builder.loadTimeout('1h'))
    overtake(cache)
    expect(signal.reason).toMatchObject({ name: 'AbortError' })
    call.reject(signal.reason)
    await vi.advanceTimersByTimeAsync(1000)
    expect([errors, vi.getTimerCount(), cache.stats().loadFailures]).toEqual([[], 0, 0])
  })

  test('gives the listener a value that comes all the same', async () => {
    const { cache, call, removed } = await refreshing()
    overtake(cache)
    call.resolve('new')
    await settle()
    expect(removed.filter(([, value]) => value === 'new')).toEqual([['a', 'new', 'explicit']])
  })

  test('reports the previous value once, though the loader gives it back', async () => {
    const { cache, call, old, removed } = await refreshing()
    overtake(cache)
    call.resolve(call.context.previous)
    await settle()
    cache.runPendingTasks()
    expect(timesHeard(removed, old)).toBe(1)
  })

  test.each(['stays', 'leaves'])('lets it run for a caller who joined it, and who %s', async (choice) => {
    const { cache, call, removed, signal } = await refreshing()
    const controller = new AbortController()
    const joined = watch(
      cache.entry('a').orInsertWithIf(manualLoader(), () => true, { signal: controller.signal }),
    )
    overtake(cache)
    expect(signal.aborted).toBe(false)
    if (choice === 'leaves') controller.abort('left')
    call.resolve('new')
    await settle()
    expect([joined.value?.value, signal.aborted, timesHeard(removed, 'new')]).toEqual(
      choice === 'stays' ? ['new', false, 0] : [undefined, true, 1],
    )
  })
})

test('a refresh goes on after an invalidation of something else', async () => {
  const { cache, call, signal } = await refreshing()
  cache.invalidate('b')
  cache.invalidateTag('other')
  cache.invalidateEntriesIf((key) => key === 'b')
  call.resolve('new')
  await settle()
  expect([signal.aborted, cache.get('a')]).toEqual([false, 'new'])
})

test.each([
  ['a predicate matches it', (cache) => cache.invalidateEntriesIf((_key, value) => value === 'new')],
  ['a computation is running', (cache) => watch(cache.entry('a').andUpsertWith(manualLoader()))],
])("the listener gets a refresh's value when %s", async (_name, act) => {
  const { cache, call, removed } = await refreshing()
  act(cache)
  call.resolve('new')
  await settle()
  expect(removed).toEqual([['a', 'new', 'explicit']])
})

test('a computation that writes the key aborts its refresh', async () => {
  const { cache, signal } = await refreshing()
  await cache.entry('a').andUpsertWith(() => 'computed')
  expect(signal.aborted).toBe(true)
})

test('a bulk refresh is aborted when its last key is invalidated', async () => {
  const { cache, clock } = setUp((builder) => builder.refreshAfter(10))
  for (const key of 'ab') cache.insert(key, 'old')
  clock.now = 10
  const loader = manualLoader()
  await cache.getAllWith([...'ab'], loader)
  const aborted = [...'ab'].map((key) => cache.invalidate(key) ?? loader.calls[0].context.signal.aborted)
  expect(aborted).toEqual([false, true])
})

describe.each(
  Object.entries({
    getWith: (cache, loader, options) => cache.getWith('a', loader, options),
    orInsertWith: (cache, loader, options) => cache.entry('a').orInsertWith(loader, options),
    andUpsertWith: (cache, loader, options) => cache.entry('a').andUpsertWith(loader, options),
    getAllWith: (cache, loader, options) =>
      cache.getAllWith(['a'], async () => new Map([['a', await loader()]]), options),
  }),
)('the listener gets the value of %s', (_name, start) => {
  const refuse = () => {
    throw new Error('too heavy')
  }

  test.each([
    ['after its caller has left', (builder) => builder, (controller) => controller.abort()],
    ['after a timeout', (builder) => builder.loadTimeout(50), () => vi.advanceTimersByTime(50)],
    ['that the weigher throws on', (builder) => builder.weigher(refuse), () => {}],
  ])('%s', async (_when, configure, act) => {
    vi.useFakeTimers()
    const { cache, removed } = setUp(configure)
    const [loader, controller] = [manualLoader(), new AbortController()]
    const call = watch(start(cache, loader, { signal: controller.signal }))
    act(controller)
    loader.calls[0].resolve('late')
    await settle()
    expect([removed, 'error' in call]).toEqual([[['a', 'late', 'explicit']], true])
  })
})

test('the listener does not get a late value that the key holds by then', async () => {
  const { cache, removed } = setUp()
  const [loader, controller, pool] = [manualLoader(), new AbortController(), {}]
  watch(cache.getWith('a', loader, { signal: controller.signal }))
  controller.abort()
  await cache.getWith('a', () => pool)
  loader.calls[0].resolve(pool)
  await settle()
  expect(removed).toEqual([])
})

test('the listener gets what a bulk loader gives unasked, but nothing that is in use', async () => {
  const { cache, removed } = setUp()
  const [held, asked, extra] = [{}, {}, { name: 'extra' }]
  cache.insert('held', held)
  await cache.getAllWith(['asked'], () => new Map(Object.entries({ held, alias: asked, asked, extra })))
  expect(removed).toEqual([['extra', extra, 'explicit']])
})

test('the value of a promise that getWithSync refused goes to the listener', async () => {
  const { cache, removed } = setUp()
  expect(() => cache.getWithSync('a', async () => 'connection')).toThrow(TypeError)
  expect(() => cache.getWithSync('b', () => Promise.reject(new Error('down')))).toThrow(TypeError)
  await settle()
  expect(removed).toEqual([['a', 'connection', 'explicit']])
})

test.each([
  ['goes to the listener if getAllWith fails for another key', { fails: true }, [['a', 1, 'explicit']]],
  ['is left to a getAllWith that succeeds', { fails: false }, []],
  ['is left to another caller who got it', { fails: true, isShared: true }, []],
])('an overtaken bulk value %s', async (_, { fails, isShared }, expected) => {
  const { cache, removed } = setUp()
  const loader = manualLoader()
  const calls = [cache.getWith('b', loader), cache.getAllWith(['a', 'b'], loader)]
  if (isShared) calls.push(cache.getWith('a', loader))
  const ended = Promise.allSettled(calls)
  cache.invalidate('a')
  loader.calls[1].resolve(new Map([['a', 1]]))
  await settle()
  loader.calls[0][fails ? 'reject' : 'resolve']('outcome')
  await ended
  await settle()
  expect(removed).toEqual(expected)
})

test('a load times out even if the stack had no room to set its timer', async ({ onTestFinished }) => {
  const { cache, removed } = setUp((builder) => builder.loadTimeout(1))
  const loader = manualLoader()
  const spy = vi.spyOn(globalThis, 'setTimeout').mockImplementationOnce(() => {
    throw new RangeError('Maximum call stack size exceeded')
  })
  onTestFinished(() => spy.mockRestore())
  await expect(cache.getWith('a', loader)).rejects.toMatchObject({ name: 'TimeoutError' })
  loader.calls[0].resolve('late')
  await settle()
  expect(removed).toEqual([['a', 'late', 'explicit']])
})
