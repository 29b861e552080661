import { cacheHandler, cacheKey, cacheMiddleware } from 'cezve/http'
import { fakeClock } from './support.js'

export const PAGE = 'http://127.0.0.1/users/7?b=2&a=1'
const BODY = { method: 'POST', body: '{"term":"ann"}' }

/** A route's options and a request for each kind of part that a stored key can have. */
export const ROUTES = {
  'a route': [{}],
  'a proxied request': [{}, { headers: { 'x-forwarded-host': 'shop.test', 'x-forwarded-proto': 'https' } }],
  'a compressed variant': [
    { compression: { threshold: 1 }, key: cacheKey().query([]) },
    { headers: { 'accept-encoding': 'gzip' } },
  ],
  'a version': [{ key: cacheKey().version() }],
  'a header': [
    { key: cacheKey().header('x-tenant', { transform: 'lowercase' }) },
    { headers: { 'x-tenant': 'ACME' } },
  ],
  'a user': [{ key: cacheKey().header('authorization') }, { headers: { authorization: 'Bearer ada' } }],
  'a query': [{ key: cacheKey().query(['a'], { transform: 'hash' }) }],
  'a path': [{ key: cacheKey().path('/users/{id}') }],
  'a function': [{ key: cacheKey().custom(() => 7) }],
  'a body': [{ methods: ['POST'] }, BODY],
  'a match in a body': [{ methods: ['POST'], key: cacheKey().body(/"term":"(\w+)"/) }, BODY],
  'a jq expression': [{ methods: ['POST'], key: cacheKey().body({ jq: '.term' }) }, BODY],
}

/** A server cache on a storage. `ask(name)` sends that route's request, or without a name one to the whole app. */
export function openServer(storage, text) {
  const handler = () =>
    new Response(text, { headers: { 'cache-control': 'max-age=60', 'cache-tag': 'people' } })
  const cache = cacheHandler(handler, { storage, clock: fakeClock() })
  const ask = (name) => {
    const [options, init] = ROUTES[name] ?? []
    return (options ? cache.route(handler, options) : cache)(new Request(PAGE, init))
  }
  return { cache, ask }
}

/** A listener whose URL is rewritten on its way to a route that lies below a cache of the whole app. */
export function nestedListener(storage, text) {
  const cache = cacheMiddleware({ storage, clock: fakeClock() })
  const route = cache.route({ timeToLive: '1m' })
  return (request, response) => {
    // The port changes from run to run.
    request.headers.host = '127.0.0.1'
    cache(request, response, () => {
      Object.assign(request, { originalUrl: request.url, url: '/new?c=3' })
      route(request, response, () => response.end(text))
    })
  }
}
