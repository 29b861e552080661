import { when } from '../../matching/when.js'
import { serve } from '../node/serve.js'
import type { RouteOptions, ServerCacheOptions } from '../options.js'
import { Route } from '../route.js'
import { contextOf, Passage, type RawRequest, type Reply } from './passage.js'

// The little of Fastify that is used, so that the declarations need no Fastify.

interface Config {
  readonly cache?: RouteOptions | boolean
  readonly [HOOKED]?: true
}

interface Request extends RawRequest {
  readonly body?: unknown
  readonly routeOptions: { readonly url?: string; readonly config?: Config }
}

type Hook = (request: Request, reply: Reply, done: () => void) => void

interface Definition {
  config?: Config
  preHandler?: Hook | Hook[]
}

interface Instance {
  decorate(name: string, value: unknown): unknown
  addHook(name: 'preHandler', hook: Hook): unknown
  addHook(name: 'onRoute', hook: (this: Instance, route: Definition) => void): unknown
  after(action: () => void): unknown
}

const HOOKED = Symbol('cezve.hooked')

/**
 * A Fastify plugin that caches responses. A route sets `config: { cache }` to its own options or to `false`,
 * and `fastify.httpCache` has the methods for invalidation and statistics. Await the registration before adding routes.
 *
 * @example
 * await fastify.register(fastifyCache, { maxMemory: '128 MiB' })
 */
export async function fastifyCache(fastify: unknown, options: ServerCacheOptions): Promise<void> {
  const instance = fastify as Instance
  const main = Route.create(options)
  // A route that is not cached still invalidates what it changes.
  const uncached = main.derive({ cacheRequest: when.request(() => false) })
  const routeOf = (own: Config['cache'] = true): Route => {
    if (typeof own === 'boolean') return own ? main : uncached
    return main.derive(own)
  }
  const warned = new Set<string>()
  const warnOnce = (kind: string, message: string): void => {
    if (!warned.has(kind)) main.cache.report(new Error(message), 'setup')
    warned.add(kind)
  }

  instance.decorate('httpCache', main.controls())
  // As a route's last hook, the cache comes after every hook that checks who is asking.
  instance.addHook('onRoute', function (definition) {
    const route = routeOf(definition.config?.cache)
    const hook: Hook = (request, reply, done) => {
      if (contextOf(request) !== undefined) return run(route, request, reply, done)
      // A hit would skip the hooks, and carry what they wrote for another request.
      warnOnce(
        'hooks',
        'The cache cannot find the onSend hooks in this version of Fastify, so it caches nothing',
      )
      run(uncached, request, reply, done)
    }
    definition.config = { ...definition.config, [HOOKED]: true }
    // Other plugins' onRoute hooks may yet add guards.
    this.after(() => {
      definition.preHandler = [definition.preHandler ?? [], hook].flat()
    })
  })
  // Only this hook reaches a route added before the plugin loaded. It precedes that route's guards, so it serves nothing.
  instance.addHook('preHandler', (request, reply, done) => {
    const { url, config } = request.routeOptions
    if (config?.[HOOKED]) return done()
    if (url !== undefined && config?.cache !== false) {
      const advice = 'await fastify.register(fastifyCache) before adding routes'
      warnOnce('order', `The route ${url} was added before the cache and is not cached; ${advice}`)
    }
    run(uncached, request, reply, done)
  })
}

// What the fastify-plugin package sets, so that the hooks apply to the instance that registers the plugin.
Object.assign(fastifyCache, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'cezve',
})

function run(route: Route, request: Request, reply: Reply, done: () => void): void {
  serve(route, {
    request: request.raw,
    response: reply.raw,
    original: request,
    next: done,
    framework: new Passage(request, reply, done),
  })
}
