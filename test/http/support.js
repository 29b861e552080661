import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { onTestFinished } from 'vitest'

export const START = Date.UTC(2030, 0, 1)

export function fakeClock() {
  const clock = () => clock.now
  clock.now = START
  clock.advance = (seconds) => {
    clock.now += seconds * 1000
  }
  return clock
}

/** Serves on loopback until the test ends. There is no Date header, which a fake clock would disagree with. */
export async function listen(handler) {
  const server = http.createServer((request, response) => {
    response.sendDate = false
    handler(request, response)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.closeAllConnections()
    server.close()
  })
  return `http://127.0.0.1:${server.address().port}`
}

/** Serves HTTP/2 on loopback until the test ends, and gives a client's session. */
export async function listenOnHttp2(handler) {
  const server = http2.createServer(handler)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`)
  onTestFinished(() => {
    session.destroy()
    server.close()
  })
  return session
}

/** Sends exactly these headers, and gives the response as soon as its head has come. */
export async function open(url, { body, ...options } = {}) {
  const request = http.request(url, { agent: false, ...options })
  request.end(body)
  const [response] = await once(request, 'response')
  return response
}

/** As `open`, with the body as it was sent. */
export async function call(url, options) {
  const response = await open(url, options)
  const bytes = Buffer.concat(await response.toArray())
  const { statusCode: status, headers } = response
  return { status, headers, bytes, text: bytes.toString(), cache: headers['x-cache-status'] }
}

export function gate() {
  let release
  const promise = new Promise((resolve) => {
    release = resolve
  })
  return Object.assign(promise, { release })
}

export async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 2))
}

export const FRESH = { 'cache-control': 'max-age=60' }

/** Responses that are one user's, each with every permission to be reused. */
const GENEROUS = 'max-age=60, stale-while-revalidate=600, stale-if-error=600'
export const PERSONAL = [
  ['Set-Cookie', {}, { 'Cache-Control': `public, ${GENEROUS}`, 'SET-COOKIE': 'id=1' }],
  ['private', {}, { 'Cache-Control': `Private, ${GENEROUS}` }],
  ['private with fields', {}, { 'Cache-Control': `${GENEROUS}, private="x-user"` }],
  ['private after a semicolon', {}, { 'Cache-Control': `${GENEROUS}; private` }],
  ['private beside a targeted field', {}, { 'Cache-Control': 'private', 'CDN-Cache-Control': GENEROUS }],
  ['no-store', {}, { 'Cache-Control': `${GENEROUS}, No-Store` }],
  ['Vary: *', {}, { 'Cache-Control': GENEROUS, Vary: 'accept, *' }],
  ['Authorization', { Authorization: 'Bearer a' }, { 'Cache-Control': GENEROUS }],
  [
    'Authorization and must-revalidate',
    { Authorization: 'Bearer a' },
    { 'Cache-Control': 'max-age=60, must-revalidate' },
  ],
  ['Cookie', { Cookie: 'id=1' }, { 'Cache-Control': GENEROUS }],
]
