// A hundred callers want the same exchange rates, and the origin hears of it once.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { cachedFetch } from 'cezve/http'

let requests = 0
const origin = createServer((request, response) => {
  requests++
  response.statusCode = request.headers['if-none-match'] === '"monday"' ? 304 : 200
  response.setHeader('cache-control', 'max-age=60').setHeader('etag', '"monday"').end('{"EUR":0.92}')
})
await once(origin.listen(0, '127.0.0.1'), 'listening')
const url = `http://127.0.0.1:${origin.address().port}/rates`

const fetch = cachedFetch({ networkFallback: true })
const rates = await Promise.all(Array.from({ length: 100 }, async () => (await fetch(url)).json()))
console.log(`${rates.length} callers got`, rates[0], `from ${requests} request`)

await (await fetch(url, { cache: 'no-cache' })).json()
console.log(`Revalidated with a 304: ${fetch.stats().revalidatedHits}`)

origin.close()
origin.closeAllConnections()
const offline = await fetch(url, { cache: 'no-cache' })
console.log('With the origin gone:', offline.headers.get('x-cache-status'), await offline.json())
