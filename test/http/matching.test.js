import { cacheHandler, cacheKey, cacheMiddleware, when } from 'cezve/http'
import { expect, test } from 'vitest'
import { settle } from '../support/helpers.js'

const post = (body) => ({ method: 'POST', body })
const header = (a) => ({ headers: { a } })

/** Whether the second request gets the first one's response. A request is a path, or what `Request` takes beside it. */
async function shares(options, first, second = first) {
  const reply = () => Response.json({ ok: true, pad: 'x'.repeat(999) }, { headers: { 'x-kind': 'list' } })
  const handler = cacheHandler(reply, { timeToLive: '1m', methods: ['GET', 'POST'], ...options })
  for (const each of [first, second]) {
    const [path, init] = typeof each === 'string' ? [each] : ['/', each]
    await (await handler(new Request(`http://127.0.0.1${path}`, init))).arrayBuffer()
    await settle()
  }
  return handler.stats().hits === 1
}

test.each([
  ['method', when.method('get'), '/', post('')],
  ['a path', when.path('/users/{id}'), '/users/a', '/users/a/b'],
  ['a path with an expression', when.path('/v1.0/{id:\\d{2}|me}'), '/v1.0/12', '/v1x0/12'],
  ['a whole path', when.path('/{id:\\d+|me}'), '/me', '/1x'],
  ['a tail', when.path('/files/{tail}*'), '/files/a/b', '/file/a'],
  ['a header', when.header('A'), header(''), '/'],
  ['a header among values', when.header('a', ['1', '2']), header('2'), header('3')],
  ['a header by expression', when.header('a', /^x/g), header('xy'), header('yx')],
  ['a query', when.query('q', 'a b'), '/?q=z&q=a+b', '/?q=a'],
  ['a query by function', when.query('page', (page) => page < 3), '/?page=2', '/?page=3'],
  ['a body', when.body('query'), post('a query'), post('a mutation')],
  ['a body by jq', when.body({ jq: '.n > 1' }), post('{"n":2}'), post('{"n":1}')],
  ['a body that is no JSON', when.body({ jq: 'true' }), post('1'), post('{')],
  ['a function', when.request(async ({ path }) => path === '/a'), '/a', '/b'],
  ['and', when.query('a').and(when.query('b')), '/?a&b', '/?a'],
  ['or', when.query('a').or(when.body(/b/)), post('b'), '/'],
  ['not', when.not(when.query('a')), '/', '/?a'],
])('a request predicate on %s', async (_, cacheRequest, yes, no) => {
  expect([await shares({ cacheRequest }, yes), await shares({ cacheRequest }, no)]).toEqual([true, false])
})

test.each([
  ['status', when.status(404, '2xx')],
  ['header', when.responseHeader('X-Kind', 'list')],
  ['body', when.responseBody({ jq: '.ok' })],
  ['function', when.response(({ status }) => status === 200).and(when.method('GET'))],
])('a response predicate on %s, with compression', async (_, predicate) => {
  const request = { headers: { 'accept-encoding': 'gzip' } }
  expect(await shares({ compression: true, cacheResponse: predicate }, request)).toBe(true)
  expect(await shares({ compression: true, cacheResponse: predicate.not() }, request)).toBe(false)
})

const key = cacheKey()
test.each([
  ['header', key.method().version().header('a'), header('x'), header('x'), header('X')],
  ['an empty header', key.header('a'), '/', '/', header('')],
  ['header, keeping the query', key.header('a'), '/?x', '/?x', '/?y'],
  ['lowercase', key.header('a', { transform: ['lowercase', 'hash'] }), header('x'), header('X'), header('y')],
  ['uppercase', key.query('q', { transform: 'uppercase' }), '/?q=a', '/?q=A', '/?q=b'],
  ['some of the query', key.query(['a', 'b']), '/?a=1&b=2', '/?b=2&c=3&a=1', '/?a=1%26b%3D2'],
  ['a repeated parameter', key.query(), '/?a=1&a=2&b', '/?b&a=1&a=2', '/?a=2&a=1&b'],
  ['none of the query', key.query([]), '/a?x', '/a?y', '/b?x'],
  ['a path', key.path('/u/{id}/{slug}', { params: ['id'] }), '/u/1/a', '/u/1/b', '/u/2/a'],
  ['a path that no pattern fits', key.path('/u/{id}'), '/a', '/a', '/b'],
  ['a body', key.body(), post('a'), post('a'), post('b')],
  [
    'jq',
    key.body({ jq: '.q' }),
    post('{"q":{"a":1,"b":2},"t":1}'),
    post('{"q":{"b":2,"a":1}}'),
    post('{"q":"1"}'),
  ],
  ['an expression', key.body(/id=(\d+)/), post('id=1 x id=2'), post('id=1 id=2'), post('id=1 id=3')],
  ['a function', key.custom(async ({ headers }) => headers.a.length), header('x'), header('y'), header('xy')],
])('a key with %s', async (_, key, first, same, other) => {
  expect([await shares({ key }, first, same), await shares({ key }, first, other)]).toEqual([true, false])
})

test.each([
  ['escapes that are no UTF-8', key.query('a'), '/?a=%FF'],
  ['a body that is no JSON', key.body({ jq: '.a' }), post('{')],
  ['a body with no match', key.body(/id/), post('x')],
  ['a function that gives undefined', key.custom(() => undefined), '/'],
])('%s has no key', async (_, key, request) => {
  expect(await shares({ key }, request)).toBe(false)
})

test.each([
  [{ key: key.custom(() => ({})) }, /result of a key's function/],
  [{ key: key.body({ jq: '.a' }) }, /Cannot index/],
  [{ cacheResponse: when.response(() => Promise.reject(new Error('mine'))) }, /mine/],
  [{ tags: () => 'one' }, /tags must be/],
])('a failing function is reported, and the request is served (%#)', async (options, message) => {
  const errors = []
  expect(await shares({ ...options, onError: (error) => errors.push(error) }, post('[1]'))).toBe(false)
  expect(errors[0].message).toMatch(message)
})

test('bad input is named', () => {
  for (const pattern of ['users', '/{id', '/{a}/{a}', '/{a}*/b', '/{a:(}', '/*']) {
    expect(() => when.path(pattern)).toThrow(/pattern must be/)
  }
  expect(() => when.status(99)).toThrow(/status must be/)
  expect(() => key.header('a', { transform: 'reverse' })).toThrow(/transform must be/)
  expect(() => key.path('/{a}', { params: ['b'] })).toThrow(/params must be/)
  expect(() => cacheMiddleware({ cacheRequest: when.status(200) })).toThrow(/cacheResponse/)
  expect(() => cacheMiddleware({ key: () => 'a' })).toThrow(/cacheKey\(\)/)
  expect(() => cacheMiddleware().route({ maxMemory: 1 })).toThrow(/"maxMemory"/)
})

test('an async test of a value is an error, and not a match', async () => {
  const errors = []
  const options = {
    cacheRequest: when.header('a', async () => false),
    onError: (error) => errors.push(error.message),
  }
  expect(await shares(options, header('no'))).toBe(false)
  expect(errors[0]).toBe("a matcher's result must be a boolean, but got a promise")
})
