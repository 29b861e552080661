import type { OutgoingHttpHeaders } from 'node:http'
import { checkBoolean, checkOptions, wrongType } from '../../common/errors.js'
import { isRetrieval } from '../cache/answer.js'
import { controlsOf, urlsAmong } from '../cache/controls.js'
import { HttpCache } from '../cache/http-cache.js'
import { ALL_ENCODINGS, type Encoding, isAvailable } from '../compression/encoders.js'
import { type CompressionSettings, checkCompression } from '../compression/plan.js'
import { negotiateEncoding } from '../headers/accept-encoding.js'
import { hasOriginConditions } from '../headers/conditions.js'
import { type Fields, framed } from '../headers/fields.js'
import { CacheKey, cacheKey } from '../matching/key.js'
import { checkPredicate, type Predicate } from '../matching/predicate.js'
import type { RequestView } from '../matching/view.js'
import { checkMethods } from '../matching/when.js'
import { checkRules, type Rules } from '../policy/rules.js'
import { andThen, type Eventually } from '../storage/shelf.js'
import {
  ROUTE_OPTIONS,
  type RouteOptions,
  SERVER_OPTIONS,
  type ServerCacheControls,
  type ServerCacheOptions,
} from './options.js'
import { targetOfUrl, targetsOfChange, userTag, userTags } from './tags.js'
import { Visit } from './visit.js'

/** What an adapter knows of a request, beside its view. */
export interface Arrival {
  /** The caches that it has passed. None may serve the entries of one further in, past the guards between. */
  readonly depth: number
  /** How the URL that the handler sees differs from the view's. */
  readonly rewrite: string
  /** Whether a body follows although no header says so, as HTTP/2 allows. */
  readonly hasUnstatedBody: boolean
  /** The response headers that earlier middleware has set, where there can be such. */
  readonly earlier: OutgoingHttpHeaders | undefined
  readonly compression: CompressionSettings | undefined
  /** Gives the body and leaves it for the handler, or gives `undefined` if it cannot within `limit`. */
  readBody(limit: number): Promise<Uint8Array | undefined>
}

const USUAL_ENCODINGS = ALL_ENCODINGS.filter(isAvailable)

/** The server's cache with one set of route options. All the frameworks' adapters work through it. */
export class Route {
  readonly rules: Rules
  readonly compression: CompressionSettings | undefined
  readonly cacheResponse: Predicate | undefined
  readonly obeysClients: boolean
  readonly keyedCredentials: readonly string[]
  private readonly key: CacheKey
  private readonly keyWithBody: CacheKey
  private readonly methods: readonly string[]
  private readonly cacheRequest: Predicate | undefined
  private readonly needsBody: boolean
  private negotiated = { header: '', offered: USUAL_ENCODINGS as readonly Encoding[], encoding: 'identity' }

  private constructor(
    readonly cache: HttpCache,
    readonly options: RouteOptions,
    /** Keeps a route's entries from the cache mounted above it, which would serve them before the route's guards ran. */
    private readonly namespace: string,
  ) {
    const { key = cacheKey(), compression = false, cacheRequest, cacheResponse, tags = [] } = options
    if (!(key instanceof CacheKey)) throw wrongType('key', key, 'made by cacheKey()')
    if (typeof tags !== 'function') userTags(tags)
    this.rules = checkRules({
      ...options,
      heuristicFraction: options.heuristicFraction ?? 0,
      // CDN-Cache-Control is for a CDN in front of this server, whose purges would not reach this cache.
      targetedFields: options.targetedFields ?? [],
    })
    this.compression =
      compression === false ? undefined : checkCompression(compression === true ? {} : compression)
    this.obeysClients = checkBoolean('requestDirectives', options.requestDirectives ?? false)
    this.methods = checkMethods('methods', options.methods ?? ['GET', 'HEAD'])
    this.cacheRequest = cacheRequest === undefined ? undefined : checkPredicate('cacheRequest', cacheRequest)
    this.cacheResponse =
      cacheResponse === undefined ? undefined : checkPredicate('cacheResponse', cacheResponse)
    if (this.cacheRequest?.needsResponse) {
      throw new TypeError(
        'cacheRequest is asked before there is a response; put that condition in cacheResponse',
      )
    }
    this.key = key
    this.keyedCredentials = this.rules.credentialHeaders.filter((name) => key.tellsApart(name))
    this.keyWithBody = key.needsBody ? key : key.body()
    this.needsBody =
      key.needsBody || !!this.cacheRequest?.needsRequestBody || !!this.cacheResponse?.needsRequestBody
  }

  static create(options: ServerCacheOptions): Route {
    checkOptions('options', options, SERVER_OPTIONS)
    return new Route(new HttpCache(options, 0), { ...options }, 'server ')
  }

  /** A route on the same storage, with these options in place of this one's. */
  derive(options: RouteOptions): Route {
    checkOptions("a route's options", options, ROUTE_OPTIONS)
    return new Route(this.cache, { ...this.options, ...options }, 'route ')
  }

  controls(): ServerCacheControls {
    const { cache } = this
    return {
      ...controlsOf(cache, 'HttpServerCache'),
      async invalidate(url, ...more: unknown[]) {
        const targets = [url, ...urlsAmong(more)].map(targetOfUrl)
        await Promise.all(targets.map(({ tag, turn }) => cache.invalidateUrl(tag, turn)))
      },
      async invalidateTag(first, ...more: unknown[]) {
        const tags = [first, ...more.filter((tag) => typeof tag === 'string')].map(userTag)
        await Promise.all(tags.map((tag) => cache.invalidateTag(tag)))
      },
    }
  }

  /** Looks a request up, or gives `undefined` if it is to pass the cache by, as it does when a user's function fails. */
  visit(request: RequestView, arrival: Arrival): Eventually<Visit | undefined> {
    const { depth, rewrite, compression } = arrival
    try {
      const visit = andThen(this.keyOf(request, arrival), (key) => {
        if (key === undefined) return this.bypass()
        const encoding = this.negotiate(
          request.headers['accept-encoding'],
          compression?.encodings ?? USUAL_ENCODINGS,
        )
        const place = depth === 0 && rewrite === '' ? '' : `at ${depth} ${framed(rewrite)}`
        return new Visit(this, request, place + this.namespace + key, encoding, arrival.earlier).lookUp()
      })
      return visit instanceof Promise ? visit.catch((error) => this.fail(error)) : visit
    } catch (error) {
      return this.fail(error)
    }
  }

  /** Takes note of the response to an unsafe request. */
  invalidate(request: RequestView, status: number, headers: Fields): void {
    if (status >= 400) return
    for (const { tag, turn } of targetsOfChange(request, headers)) this.cache.invalidateChanged(tag, turn)
  }

  private keyOf(request: RequestView, arrival: Arrival): Eventually<string | undefined> {
    const { method, headers } = request
    if (!this.methods.includes(method) || hasOriginConditions(headers) || headers.upgrade !== undefined)
      return undefined
    // A handler may read even the body of a GET.
    const hasBody =
      !isRetrieval(method) ||
      arrival.hasUnstatedBody ||
      headers['transfer-encoding'] !== undefined ||
      Number(headers['content-length']) > 0
    const key = hasBody ? this.keyWithBody : this.key
    const { cacheRequest } = this
    if (cacheRequest === undefined && !hasBody && !this.needsBody) return key.of(request)

    const withBody = <T>(
      isNeeded: boolean,
      next: () => Eventually<T | undefined>,
    ): Eventually<T | undefined> => {
      if (!isNeeded || request.body !== undefined) return next()
      return arrival.readBody(this.cache.limits.maxBodySize).then((body) => {
        request.body = body
        return body && next()
      })
    }
    return withBody(!!cacheRequest?.needsRequestBody, () =>
      andThen(cacheRequest?.test(request, undefined) ?? true, (isWanted) =>
        isWanted ? withBody(hasBody || this.needsBody, () => key.of(request)) : undefined,
      ),
    )
  }

  /** Most clients send the same header, so the last answer is remembered. */
  private negotiate(header = '', offered: readonly Encoding[]): string {
    if (header !== this.negotiated.header || offered !== this.negotiated.offered) {
      this.negotiated = { header, offered, encoding: negotiateEncoding(header, offered) }
    }
    return this.negotiated.encoding
  }

  private bypass(): undefined {
    this.cache.counts.bypassed++
  }

  private fail(error: unknown): undefined {
    this.cache.report(error, 'predicate')
    return this.bypass()
  }
}
