// One contender's server, on loopback. It reports its port, and when asked, how often its handler ran.
import { createServer } from 'node:http'
import { cacheMiddleware, fastifyCache } from '../../dist/http/index.js'

const body = Buffer.from(JSON.stringify({ text: 'x'.repeat(1013) }))
const headers = {
  'content-type': 'application/json',
  'cache-control': 'max-age=3600',
  'content-length': body.length,
}
let runs = 0

function handler(_request, response) {
  runs++
  response.writeHead(200, headers).end(body)
}

async function onExpress(middleware) {
  const { default: express } = await import('express')
  return express().use(middleware, (_request, response) => {
    runs++
    response.set(headers).send(body)
  })
}

/** The cookie plugin has an onSend hook, which a hit must run too. */
async function onFastify(isCached) {
  const app = (await import('fastify')).default()
  await app.register((await import('@fastify/cookie')).default)
  if (isCached) await app.register(fastifyCache)
  app.get('/a', (_request, reply) => {
    runs++
    reply.headers(headers).send(body)
  })
  await app.ready()
  return app.routing
}

const servers = {
  'bare Fastify with cookies': () => onFastify(false),
  'cezve on Fastify with cookies': () => onFastify(true),
  'bare node:http': () => handler,
  'cezve on node:http'() {
    const cache = cacheMiddleware()
    return (request, response) => cache(request, response, () => handler(request, response))
  },
  'cezve on Express': () => onExpress(cacheMiddleware()),
  'apicache on Express': async () => onExpress((await import('apicache')).default.middleware('1 hour')),
}

const server = createServer(await servers[process.argv[2]]())
server.listen(0, '127.0.0.1', () => process.send(server.address().port))
process.on('message', () => {
  const { user, system } = process.cpuUsage()
  process.send({ runs, cpuMicroseconds: user + system })
})
process.on('disconnect', () => process.exit())
