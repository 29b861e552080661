// The rules for workerd, with its way of ending a request: the request's timers just stop.
import { afterAll, afterEach, beforeEach, expect, test, vi } from 'vitest'

vi.stubGlobal('WebSocketPair', class {})
const { manualLoader, setUp, watch } = await import('../support/helpers.js')

beforeEach(() => vi.useFakeTimers())
afterEach(() => vi.useRealTimers())
afterAll(() => vi.unstubAllGlobals())

/** Runs `act` in a request that ends at once. */
function inEndedRequest(act) {
  const lost = vi.spyOn(globalThis, 'setTimeout').mockReturnValue(0)
  act()
  lost.mockRestore()
}

test('callers who join a slow load keep a timer each, and get its value', async () => {
  const { cache } = setUp()
  const loader = manualLoader()
  const calls = [1, 2, 3].map(() => watch(cache.getWith('a', loader)))
  await vi.advanceTimersByTimeAsync(10_000)
  expect([vi.getTimerCount(), loader.calls.length]).toEqual([3, 1])
  loader.calls[0].resolve('value')
  await vi.advanceTimersByTimeAsync(2000)
  expect([calls, vi.getTimerCount()]).toEqual([Array(3).fill({ value: 'value' }), 0])
})

test.each([
  ['fails', (cache) => watch(cache.getWith('a', () => Promise.reject(new Error('down'))))],
  ['ends with its request', (cache) => inEndedRequest(() => cache.getWith('a', manualLoader()))],
])('one caller takes over from a load that %s', async (_name, start) => {
  const { cache } = setUp()
  start(cache)
  const loader = vi.fn(async () => 'second')
  const calls = [1, 2].map(() => watch(cache.getWith('a', loader)))
  await vi.advanceTimersByTimeAsync(1100)
  expect([calls, loader.mock.calls.length]).toEqual([Array(2).fill({ value: 'second' }), 1])
})

test('a refresh that ended with its request does not block the next', async () => {
  const { cache, clock } = setUp((builder) => builder.refreshAfter(10))
  cache.insert('a', 'old')
  clock.now = 10
  inEndedRequest(() => cache.getWith('a', manualLoader()))
  await vi.advanceTimersByTimeAsync(1100)
  await cache.getWith('a', () => 'new')
  await vi.advanceTimersByTimeAsync(0)
  expect(cache.get('a')).toBe('new')
})

test('computations run one at a time, and pass one that ended with its request', async () => {
  const { cache } = setUp()
  inEndedRequest(() => cache.entry('a').andUpsertWith(manualLoader()))
  const add = (old) => new Promise((resolve) => setTimeout(resolve, 20, (old?.value ?? 0) + 1))
  for (let i = 0; i < 5; i++) cache.entry('a').andUpsertWith(add)
  await vi.advanceTimersByTimeAsync(1500)
  expect(cache.get('a')).toBe(5)
})
