import { mkdtempSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import fastifyStatic from '@fastify/static'
import { CachePolicy, cachedFetch, cacheHandler, cacheMiddleware, fastifyCache } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import express from 'express'
import Fastify from 'fastify'
import { describe, expect, onTestFinished, test } from 'vitest'
import { frameworks } from './frameworks.js'
import { call, fakeClock, listen, START } from './support.js'

const as = (user) => ({ headers: user === undefined ? {} : { authorization: user } })
const OPTIONS = [{ timeToLive: '1h' }, { staleWhileRevalidate: '1h' }, { staleIfError: '1h' }]

/** Files of one size and time, which therefore have one ETag. */
function invoices() {
  const root = mkdtempSync(join(tmpdir(), 'cezve-invoices-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  for (const user of ['one', 'two', 'any']) {
    writeFileSync(join(root, user), `invoice of ${user}`)
    utimesSync(join(root, user), 1000, 1000)
  }
  return root
}

const fileOf = (request) => request.headers.authorization ?? 'any'
const textAt = (url) => async (user) => (await call(url, as(user))).text
const fileServers = {
  async sendFile(root, options) {
    const send = (request, response) => response.sendFile(fileOf(request), { root })
    return textAt(await listen(express().use(cacheMiddleware(options), send)))
  },
  async '@fastify/static'(root, options) {
    const app = Fastify()
    await app.register(fastifyStatic, { root, serve: false })
    await app.register(fastifyCache, options)
    await app.get('/', (request, reply) => reply.sendFile(fileOf(request))).ready()
    return textAt(await listen(app.routing))
  },
  async 'sendFile behind cachedFetch'(root, options) {
    const url = await listen(
      express().use((request, response) => response.sendFile(fileOf(request), { root })),
    )
    const fetch = cachedFetch(options)
    return async (user) => (await fetch(url, as(user))).text()
  },
}

describe.each(Object.keys(fileServers))('%s', (kind) => {
  test.each(OPTIONS)("with %j gives nobody another user's file", async (options) => {
    const get = await fileServers[kind](invoices(), options)
    for (const user of ['one', 'two', undefined, 'one'])
      expect(await get(user)).toBe(`invoice of ${user ?? 'any'}`)
  })
})

const adapters = {
  ...Object.fromEntries(
    Object.entries(frameworks).map(([name, start]) => [
      name,
      async (options, handle) => textAt((await start(options, handle)).url),
    ]),
  ),
  async cachedFetch(options, handle) {
    const origin = async () => {
      const { body, ...init } = handle()
      return new Response(body, init)
    }
    const fetch = cachedFetch({ ...options, fetch: origin })
    return async (user) => (await fetch('http://127.0.0.1/', as(user))).text()
  },
}

test.each(Object.keys(adapters))(
  'on %s, options lengthen a public response for guests alone',
  async (name) => {
    const clock = fakeClock()
    let count = 0
    const handle = () => ({
      status: 200,
      headers: { 'cache-control': 'public, max-age=5' },
      body: `${++count}`,
    })
    const get = await adapters[name](Object.assign({ clock }, ...OPTIONS), handle)
    expect([await get(), await get('one')]).toEqual(['1', '1'])
    clock.advance(6)
    expect([await get(), await get('one'), await get('two')]).toEqual(['1', '2', '2'])
    clock.advance(6)
    expect(await get()).toBe('3')
  },
)

test('networkFallback does not lengthen it either', async () => {
  const clock = fakeClock()
  const responses = [new Response('one', { headers: { 'cache-control': 'public, max-age=5' } })]
  const origin = async () => responses.pop() ?? Promise.reject(new Error('down'))
  const fetch = cachedFetch({ clock, networkFallback: true, fetch: origin })
  await (await fetch('http://127.0.0.1/', as('one'))).text()
  clock.advance(6)
  await expect(fetch('http://127.0.0.1/', as('two'))).rejects.toThrow('down')
})

test('a policy keeps these terms when it is saved', () => {
  const response = { headers: { 'cache-control': 'public, max-age=5' } }
  const satisfied = (maker, asker) => {
    const policy = new CachePolicy(as(maker), response, { timeToLive: '1h', responseTime: START })
    return CachePolicy.fromJSON(JSON.parse(JSON.stringify(policy))).satisfies(as(asker), START + 6000)
  }
  expect([satisfied(), satisfied('one'), satisfied(undefined, 'one')]).toEqual([true, false, false])
})

describe('what 0.1.0 stored for an hour', () => {
  const stored = JSON.parse(readFileSync(new URL('fixtures/lengthened-1.json', import.meta.url), 'utf8'))

  async function open(kind) {
    const storage = TieredCache.builder().build()
    for (const { key, tags, record } of stored.entries)
      await storage.insert(key, Buffer.from(record, 'base64'), { tags })
    const clock = fakeClock()
    const options = { storage, clock, timeToLive: '1h', staleWhileRevalidate: '1h' }
    const origin = async () => new Response('new')
    const cache =
      kind === 'client' ? cachedFetch({ ...options, fetch: origin }) : cacheHandler(origin, options)
    const get = async (path, init) => (await cache(new Request(`http://127.0.0.1${path}`, init))).text()
    return { get, clock }
  }

  test.each(['client', 'server'])("is served by the %s only if it cannot be a user's own", async (kind) => {
    const { get, clock } = await open(kind)
    expect([await get('/invoice', as('two')), await get('/invoice'), await get('/news')]).toEqual([
      'new',
      'new',
      'kept',
    ])
    clock.advance(6)
    expect([await get('/news'), await get('/plain')]).toEqual(['new', 'kept'])
    expect([await get('/list', { headers: { 'x-list': 'a, b' } }), await get('/sent')]).toEqual([
      'kept',
      'new',
    ])
  })

  test('is not reused by a restored policy', () => {
    expect(CachePolicy.fromJSON(stored.policy).evaluate({}, START)).toBe('miss')
  })
})
