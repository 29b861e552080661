import { AsyncLocalStorage } from 'node:async_hooks'
import { execFileSync } from 'node:child_process'
import { tracingChannel } from 'node:diagnostics_channel'
import { Cache, memoize } from 'cezve'
import { SharedCache } from 'cezve/threads'
import { expect, onTestFinished, test, vi } from 'vitest'
import { settle, setUp } from '../support/helpers.js'

const channel = tracingChannel('cezve:load')
const down = new Error('down')
const WHOLE = ['start', 'end', 'asyncStart', 'asyncEnd']

/** Gives a function that lists each loader call so far, with its events. */
function listen() {
  const calls = new Map()
  const note = (event) => (trace) => calls.set(trace, [...(calls.get(trace) ?? []), event])
  const subscribers = Object.fromEntries([...WHOLE, 'error'].map((event) => [event, note(event)]))
  channel.subscribe(subscribers)
  onTestFinished(() => channel.unsubscribe(subscribers))
  return () => Array.from(calls, ([trace, events]) => ({ ...trace, events }))
}
const named = () => Cache.builder().name('users')
const shared = () => SharedCache.builder().name('users').maxMemory('64 KiB').build()

test.each([
  ['getWith', () => named().build(), (cache) => cache.getWith('a', async () => 1)],
  ['getWithSync', () => named().build(), (cache) => cache.getWithSync('a', () => 1)],
  ['orInsertWith', () => named().build(), (cache) => cache.entry('a').orInsertWith(() => 1)],
  ['memoize', () => memoize(() => Promise.resolve(1), named()), (find) => find('a')],
  ['SharedCache', shared, (cache) => cache.getWith('a', async () => 1)],
])('%s publishes each loader call once, and no join or hit', async (_name, create, call) => {
  const calls = listen()
  const cache = create()
  await Promise.all([call(cache), call(cache)])
  await call(cache)
  expect(calls()).toEqual([{ name: 'users', keys: ['a'], isRefresh: false, result: 1, events: WHOLE }])
})

test.each([
  () => Promise.reject(down),
  () => {
    throw down
  },
])('a failure is published, and reaches the caller: %#', async (loader) => {
  const calls = listen()
  await expect(named().build().getWith('a', loader)).rejects.toBe(down)
  expect(calls()).toMatchObject([
    { error: down, events: ['start', 'end', 'error', 'asyncStart', 'asyncEnd'] },
  ])
})

test('a bulk loader is one call with all its keys, and a refresh says that it is one', async () => {
  const calls = listen()
  const { cache, clock } = setUp((builder) => builder.refreshAfter(10))
  for (const key of 'ab') cache.insert(key, 0)
  clock.now = 10
  await cache.getWith('a', () => 1)
  await cache.getAllWith([...'bcd'], (keys) => new Map(keys.map((key) => [key, 1])))
  await settle()
  expect(calls().map(({ keys, isRefresh }) => [keys.join(''), isRefresh])).toEqual([
    ['a', true],
    ['cd', false],
    ['b', true],
  ])
})

test('the loader runs inside a store that is bound to the channel, and a thenable runs once', async () => {
  const spans = new AsyncLocalStorage()
  channel.start.bindStore(spans, ({ keys }) => `span of ${keys}`)
  onTestFinished(() => channel.start.unbindStore(spans))
  const then = vi.fn((resolve) => resolve(spans.getStore()))
  expect(
    await named()
      .build()
      .getWith('a', () => ({ then })),
  ).toBe('span of a')
  expect(then).toHaveBeenCalledOnce()
})

test('the example makes one OpenTelemetry span per load, inside the request', () => {
  const lines = execFileSync(process.execPath, ['examples/tracing.js'], { encoding: 'utf8' })
    .trim()
    .split('\n')
  expect(lines).toEqual(['load users, in request', 'load users, in request, Error: no such user', 'request'])
})
