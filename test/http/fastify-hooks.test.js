import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import fastifyCompress from '@fastify/compress'
import fastifyCookie from '@fastify/cookie'
import { fastifyCache } from 'cezve/http'
import Fastify from 'fastify'
import { describe, expect, test } from 'vitest'
import { fakeClock, until } from './support.js'

const PAGE = 'page '.repeat(400)

/** Each request gets its id from an onSend hook, and a new visitor gets a cookie. */
async function setUp({ options, route = () => PAGE, onSend = [], plugin }) {
  const clock = fakeClock()
  const app = Fastify()
  await app.register(fastifyCookie)
  if (plugin) await app.register(plugin)
  app.addHook(
    'onRequest',
    async ({ headers }, reply) => void (headers['x-new'] && reply.setCookie('id', 'new')),
  )
  app.addHook('onSend', async ({ id }, reply) => void reply.header('x-id', id))
  await app.register(fastifyCache, { clock, timeToLive: '1m', ...options })
  let count = 0
  app.get('/', { onSend }, async (_, reply) => route(reply.header('etag', '"1"'), ++count))
  const get = (headers, method = 'GET') => app.inject({ url: '/', method, headers })
  return { cache: app.httpCache, get, clock }
}

test.each([
  ['the option', { options: { compression: true } }],
  ['@fastify/compress', { plugin: fastifyCompress }],
])('what %s compressed is sent from the store, and hooks see it uncompressed', async (_, parts) => {
  const [payloads, encodings] = [[], []]
  const onSend = async (_request, _reply, payload) => void payloads.push(payload)
  const { get } = await setUp({ ...parts, onSend })
  for (const id of ['req-1', 'req-2']) {
    const { headers, rawPayload } = await get({ 'accept-encoding': 'gzip' })
    expect([headers['x-id'], String(gunzipSync(rawPayload))]).toEqual([id, PAGE])
    encodings.push(headers['content-encoding'], headers['x-cache-status'])
  }
  expect([payloads, encodings]).toEqual([
    [PAGE, PAGE],
    ['gzip', 'MISS', 'gzip', 'HIT'],
  ])
})

test("a 304, a range and a HEAD each have their own request's headers", async () => {
  const { get } = await setUp({})
  await get()
  const summary = ({ statusCode, headers, body, cookies }) =>
    [
      statusCode,
      headers['x-cache-status'],
      headers['x-id'],
      headers['content-length'],
      body,
      cookies.length,
    ].join()
  expect([
    summary(await get({ 'x-new': '1', 'if-none-match': '"1"' })),
    summary(await get({ range: 'bytes=0-3' })),
    summary(await get({ 'x-new': '1' }, 'HEAD')),
  ]).toEqual(['304,HIT,req-2,,,1', '206,HIT,req-3,4,page,0', '200,HIT,req-4,2000,,1'])
})

test('so has a stale response that stands in for an error', async () => {
  const route = (reply, count) =>
    count === 1 ? PAGE : reply.header('retry-after', '1') && Promise.reject(new Error('down'))
  const { get, clock } = await setUp({ route, options: { staleIfError: '1h' } })
  await get()
  clock.advance(61)
  const { statusCode, body, headers, cookies } = await get({ 'x-new': '1' })
  expect([statusCode, body, cookies.length, headers['retry-after']]).toEqual([200, PAGE, 1, undefined])
  expect(headers).toMatchObject({ 'x-cache-status': 'STALE', 'x-id': 'req-2' })
})

test('a visitor who is given a cookie starts no refresh', async () => {
  const { get, clock, cache } = await setUp({
    route: (_, count) => `${count}`,
    options: { staleWhileRevalidate: '1h' },
  })
  await get()
  clock.advance(61)
  expect((await get({ 'x-new': '1' })).cookies).toHaveLength(1)
  await until(async () => (await get()).body === '2')
  expect(cache.stats()).toMatchObject({ inserts: 2, misses: 1 })
})

test('a hook that refuses a request refuses its hit', async () => {
  const onSend = async ({ headers }, reply, payload) => {
    if (headers['x-barred'] && reply.statusCode === 200)
      throw Object.assign(new Error('no'), { statusCode: 403 })
    return payload
  }
  const { get } = await setUp({ onSend })
  await get()
  const refused = await get({ 'x-barred': '1' })
  expect([refused.statusCode, refused.json().message, (await get()).body]).toEqual([403, 'no', PAGE])
})

test('an object that only a hook can serialize is not stored', async () => {
  const route = (reply, count) => reply.type('text/csv').send([count, 0])
  const { get } = await setUp({ route, onSend: async (_request, _reply, rows) => rows.join() })
  expect([(await get()).body, (await get()).body]).toEqual(['1,0', '2,0'])
})

test.each([
  ['changes the payload', (reply, payload) => (reply.state ? payload.replaceAll('page', 'gone') : payload)],
  ['sets a header', (reply) => void (reply.state && reply.header('x-total', reply.state.total))],
  ['reads it', (reply, payload) => (reply.statusCode === 200 ? reply.state.total && payload : payload)],
])("a hook that needs the handler's state and %s gets it", async (_, hook) => {
  const route = (reply) => Object.assign(reply, { state: { total: 7 } }) && PAGE
  const onSend = async (_request, reply, payload) => hook(reply, payload)
  const { get } = await setUp({ route, onSend, plugin: fastifyCompress })
  const summary = ({ statusCode, headers, rawPayload }) => [
    statusCode,
    headers['x-total'],
    String(gunzipSync(rawPayload)),
  ]
  const miss = await get({ 'accept-encoding': 'gzip' })
  const again = await get({ 'accept-encoding': 'gzip', 'x-new': '1' })
  expect([summary(again), again.cookies.length]).toEqual([summary(miss), 1])
})

describe('a hook that writes for one user', () => {
  const ANN = { 'x-user': 'ann' }
  const BOB = { 'x-user': 'bob' }
  const greet = async ({ headers }, _, payload) => `${payload} ${headers['x-user'].trim()}`
  const route = (_, count) => (count === 1 ? 'hi' : Promise.reject(new Error('down')))

  test.each([
    ['sets an error status', () => 'hi', (reply) => reply.code(503) && 'down', 503],
    ['throws', () => 'hi', () => Promise.reject(new Error('down')), 500],
    ['throws after the handler did', route, () => Promise.reject(new Error('down')), 500],
  ])('and %s for another gives that one an error', async (_, route, fail, status) => {
    const onSend = async (request, reply, payload) =>
      request.headers['x-user'] ? greet(request, reply, payload) : fail(reply)
    const { get, clock } = await setUp({ route, onSend, options: { staleIfError: '1h' } })
    await get(ANN)
    clock.advance(61)
    const { statusCode, body } = await get()
    expect([statusCode, body.includes('ann')]).toEqual([status, false])
  })

  test('writes the stale response that answers a failed HEAD', async () => {
    const onSend = async ({ headers }, reply) => void reply.header('x-for', headers['x-user'])
    const { get, clock } = await setUp({ route, onSend, options: { staleIfError: '1h' } })
    await get(ANN)
    clock.advance(61)
    expect((await get(BOB, 'HEAD')).headers).toMatchObject({ 'x-cache-status': 'STALE', 'x-for': 'bob' })
  })

  test('and refuses one does not refuse the next', async () => {
    const onSend = async ({ headers }, reply) => {
      if (!headers['x-user'] && reply.statusCode === 200)
        throw Object.assign(new Error('no'), { statusCode: 404 })
    }
    const { get } = await setUp({ onSend })
    expect([(await get()).statusCode, (await get(ANN)).body]).toEqual([404, PAGE])
  })

  test.each([
    ['a body', greet, 'hi bob'],
    ['no body', async () => {}, 'hi'],
  ])('an ETag and %s gives each user their own', async (_, write, expected) => {
    const tag = async ({ headers }, reply) => void reply.header('etag', `"${headers['x-user']}"`)
    const { get } = await setUp({ route: () => 'hi', onSend: [write, tag] })
    await get(ANN)
    const { headers, body } = await get({ ...BOB, 'if-none-match': '"ann"' })
    expect([headers['x-cache-status'], headers.etag, body]).toEqual(['HIT', '"bob"', expected])
  })

  test.each([
    ['a stream', () => Readable.from([Buffer.from('text')])],
    ['a web stream', () => new Blob(['text']).stream()],
  ])('in place of %s leaves the whole of it to the next', async (_, route) => {
    const onSend = async ({ headers }, _reply, payload) => (headers['x-user'] ? text(payload) : 'sign in')
    const { get } = await setUp({ route, onSend })
    expect([(await get()).body, (await get(ANN)).body]).toEqual(['sign in', 'text'])
    const { headers, body } = await get(BOB)
    expect([headers['x-cache-status'], body]).toEqual(['HIT', 'text'])
  })

  test('turns the cache off on a Fastify that keeps its hooks elsewhere', async () => {
    const sources = []
    const app = Fastify()
    await app.register(fastifyCache, { timeToLive: '1m', onError: (_, { source }) => sources.push(source) })
    app.addHook('onRoute', function (definition) {
      this.after(() => {
        const [cache] = definition.preHandler
        definition.preHandler = ({ raw }, reply, done) => cache({ raw }, reply, done)
      })
    })
    app.get('/', { onSend: greet }, async () => 'hi')
    const get = async (headers) => (await app.inject({ url: '/', headers })).body
    expect([await get(ANN), await get(BOB), sources]).toEqual(['hi ann', 'hi bob', ['setup']])
  })
})
