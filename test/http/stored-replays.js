import { cachedFetch, fastifyCache } from 'cezve/http'
import Fastify from 'fastify'
import { FRESH, fakeClock } from './support.js'

/** A server and a client on one storage, whose records have every member of version 2. Their origins give `text`. */
export async function openBoth(storage, text) {
  const options = { storage, clock: fakeClock() }
  const app = Fastify()
  app.addHook(
    'onRequest',
    async ({ headers }, reply) => void reply.headers({ link: headers['x-id'], 'x-old': '1' }),
  )
  app.addHook('onSend', async ({ headers }, _, payload) => `${headers['x-id']}(${payload})`)
  await app.register(fastifyCache, options)
  app.get('/', async (_, reply) => {
    reply.headers({ ...FRESH, link: [reply.getHeader('link'), 'own'] }).removeHeader('x-old')
    return text
  })
  const headers = {
    ...FRESH,
    'content-range': 'bytes 2-5/9',
    'content-length': '4',
    vary: 'accept-language',
    'content-language': 'de',
  }
  const client = cachedFetch({ ...options, fetch: async () => new Response(text, { status: 206, headers }) })
  return {
    async page(id) {
      const { body, headers } = await app.inject({ url: '/', headers: { 'x-id': id } })
      return [headers['x-cache-status'], body, headers.link, headers['x-old']].join(' ').trim()
    },
    async part(range, language) {
      const response = await client('http://127.0.0.1/', { headers: { range, 'accept-language': language } })
      return `${response.headers.get('x-cache-status')} ${await response.text()}`
    },
  }
}
