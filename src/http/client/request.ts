import { wrongType } from '../../common/errors.js'
import { copyOf, type Fields, toFields, without } from '../headers/fields.js'

const MODES = ['default', 'no-store', 'reload', 'no-cache', 'force-cache', 'only-if-cached']
const REDIRECT_MODES = ['follow', 'manual', 'error']
const MOST_REDIRECTS = 20
/** The members that a `Request` has too, beside those that `Hop` names. */
const SHARED_MEMBERS = ['mode', 'credentials', 'keepalive', 'referrer', 'referrerPolicy'] as const
/** Options of the cache, which fetch would ignore in a call. */
const CACHE_MEMBERS = ['timeToLive', 'staleWhileRevalidate', 'staleIfError', 'credentialHeaders', 'shared']

/** The modes of the Fetch standard. */
type CacheMode = 'default' | 'no-store' | 'reload' | 'no-cache' | 'force-cache' | 'only-if-cached'

/** The first argument of `fetch`. */
export type FetchInput = string | URL | Request

/** `RequestInit`, with the `cache` member that Node's types lack. */
export type FetchInit = RequestInit & {
  /** How the call uses the cache. `'default'` follows the rules of HTTP. */
  cache?: CacheMode | undefined
}

/** One request of a fetch call, which has several if it is redirected. No `Request` is built, as a hit needs none. */
export interface Hop {
  readonly input: FetchInput
  /** As the caller gave them. */
  readonly request: Request | undefined
  readonly init: FetchInit | undefined
  /** Without a fragment. */
  readonly url: URL
  readonly method: string
  readonly headers: Fields
  readonly mode: CacheMode
  readonly redirect: string
  readonly signal: AbortSignal | undefined
  readonly redirects: number
}

/** Headers can come as an iterator, which both the cache and fetch must read. */
export function rereadable(init: FetchInit | undefined): FetchInit | undefined {
  const isIterator = typeof (init?.headers as Partial<Iterator<unknown>> | undefined)?.next === 'function'
  return isIterator ? { ...init, headers: new Headers(init?.headers) } : init
}

/** Gives `undefined` for a call that the cache has no part in: of another scheme, or one that fetch will refuse. */
export function firstHop(input: FetchInput, init: FetchInit | undefined): Hop | undefined {
  const request = typeof input === 'object' && input !== null && 'url' in input ? input : undefined
  const url = parseHttpUrl(request?.url ?? String(input))
  if (url === undefined) return undefined
  if (init) refuseCacheOptions(init)
  const mode = init?.cache ?? request?.cache ?? 'default'
  if (!MODES.includes(mode)) throw wrongType('cache', mode, `one of ${MODES.join(', ')}`)
  const redirect = init?.redirect ?? request?.redirect ?? 'follow'
  if (!REDIRECT_MODES.includes(redirect))
    throw wrongType('redirect', redirect, `one of ${REDIRECT_MODES.join(', ')}`)
  // Only the real fetch checks a digest, and only it should refuse a GET with a body.
  const isForFetchAlone = Boolean(init?.integrity ?? request?.integrity) || init?.body != null
  return {
    input,
    request,
    init: init ?? undefined,
    url,
    method: String(init?.method ?? request?.method ?? 'GET').toUpperCase(),
    headers: toFields(init?.headers === undefined ? request?.headers : new Headers(init.headers)),
    mode: isForFetchAlone ? 'no-store' : mode,
    redirect,
    signal: (init?.signal === undefined ? request?.signal : init.signal) ?? undefined,
    redirects: 0,
  }
}

function refuseCacheOptions(init: object): void {
  for (const name of CACHE_MEMBERS) {
    if ((init as Record<string, unknown>)[name] === undefined) continue
    throw new TypeError(`${name} is no option of one call; write cachedFetch({ ${name} })`)
  }
}

/** A member of the call, as fetch would take it. Any `init` resets a `Request`'s referrer. */
function memberOf<Name extends (typeof SHARED_MEMBERS)[number]>(
  { init, request }: Hop,
  name: Name,
): FetchInit[Name] {
  const own = init?.[name]
  if (own !== undefined || request === undefined) return own
  const isReset =
    name.startsWith('referrer') && Object.values(init ?? {}).some((value) => value !== undefined)
  return isReset ? undefined : (request[name] as FetchInit[Name])
}

/** The call's options as a plain object. They can be inherited, or a `Request`'s, whose later steps have only a URL. */
export function optionsOf(hop: Hop): FetchInit {
  const members = SHARED_MEMBERS.map((name) => [name, memberOf(hop, name)])
  const given = [...members, ['dispatcher', hop.init?.dispatcher]].filter(([, value]) => value !== undefined)
  return { ...hop.init, ...Object.fromEntries(given) }
}

/**
 * The headers by which the origin can tell this request from another. Where fetch makes one from an option,
 * the option stands for it, after a line break that no header has.
 */
export function visibleHeaders(hop: Hop): Fields {
  const { headers } = hop
  if (hop.init === undefined && hop.request === undefined) return headers
  const referrer = String(memberOf(hop, 'referrer') ?? '')
  const mode = memberOf(hop, 'mode') ?? 'cors'
  const hasReferrer = referrer !== '' && referrer !== 'about:client'
  if (!hasReferrer && mode === 'cors') return headers
  const visible = copyOf(headers)
  if (hasReferrer)
    visible.referer = `${headers.referer ?? ''}\n${memberOf(hop, 'referrerPolicy') ?? ''} ${referrer}`
  if (mode !== 'cors') visible['sec-fetch-mode'] = `\n${mode}`
  return visible
}

/** The request that a redirect leads to. Credentials do not follow it to another origin. */
export function nextHop(hop: Hop, location: string, credentialHeaders: readonly string[]): Hop {
  if (hop.redirect === 'error') throw fetchFailure('unexpected redirect')
  if (hop.redirects === MOST_REDIRECTS) throw fetchFailure('redirect count exceeded')
  // Header values come as Latin-1, and servers send UTF-8.
  const url = parseHttpUrl(Buffer.from(location, 'latin1').toString(), hop.url)
  if (url === undefined) throw fetchFailure('a redirect must lead to an HTTP(S) URL without credentials')
  const isSameOrigin = url.origin === hop.url.origin
  const headers = isSameOrigin
    ? hop.headers
    : without(hop.headers, [...credentialHeaders, 'proxy-authorization', 'host'])
  return { ...hop, input: url.href, url, headers, redirects: hop.redirects + 1 }
}

export function parseHttpUrl(text: string, base?: URL): URL | undefined {
  let url: URL
  try {
    url = new URL(text, base)
  } catch {
    return undefined
  }
  if ((url.protocol !== 'http:' && url.protocol !== 'https:') || url.username || url.password)
    return undefined
  if (url.href.includes('#')) url.hash = ''
  return url
}

function fetchFailure(reason: string): TypeError {
  return new TypeError('fetch failed', { cause: new Error(reason) })
}
