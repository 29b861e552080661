// A product page that is cached and compressed, and invalidated by tag when its price changes.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { cacheKey, cacheMiddleware, when } from 'cezve/http'

let price = 12
const cache = cacheMiddleware({
  cacheRequest: when.path('/products/{id:\\d+}'),
  key: cacheKey().query(['currency']),
  timeToLive: '5m',
  tags: ['prices'],
  compression: true,
})

const server = createServer((request, response) =>
  cache(request, response, () => {
    response.setHeader('content-type', 'application/json')
    response.end(JSON.stringify({ price, description: 'A copper pot for coffee. '.repeat(50) }))
  }),
)
await once(server.listen(0, '127.0.0.1'), 'listening')

async function show(path) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`)
  const { headers } = response
  console.log(
    path,
    headers.get('x-cache-status'),
    headers.get('content-encoding'),
    (await response.json()).price,
  )
}

await show('/products/7')
await show('/products/7?utm_source=mail')
price = 14
await cache.invalidateTag('prices')
await show('/products/7')
server.close()
server.closeAllConnections()
