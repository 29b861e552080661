// biome-ignore-all lint/complexity/noArguments: rest parameters would show in the types

import { checkBoolean, checkFunction, checkOptions, wrongType } from '../../common/errors.js'
import { isThenable } from '../../common/values.js'
import { checkHeaderName, digest, fieldOf, framed } from '../headers/fields.js'
import { andThen, type Eventually } from '../storage/shelf.js'
import { refuseExtra } from './extra-arguments.js'
import { compileJq, type JqExpression } from './jq.js'
import { compilePath } from './path-pattern.js'
import { type RequestView, textOf } from './view.js'

/** What is done to a value before it goes into the key. */
type KeyTransform = 'hash' | 'lowercase' | 'uppercase'

/** Options for one part of a key. */
export interface KeyPartOptions {
  /** One transform, or several in order. */
  readonly transform?: KeyTransform | readonly KeyTransform[] | undefined
}

/** Options for `CacheKey.path`. */
export interface PathPartOptions extends KeyPartOptions {
  /** The pattern's parameters that go into the key. All of them by default. */
  readonly params?: readonly string[] | undefined
}

/** Options for `CacheKey.custom`. */
export interface CustomPartOptions extends KeyPartOptions {
  /** Set this if the value identifies the user. Requests with credentials are then cached per user. */
  readonly identifiesUser?: boolean | undefined
}

/**
 * What a custom part of a key may be. `undefined` keeps the request out of the cache, and `null` is a value
 * like any other.
 */
export type KeyValue = string | number | bigint | boolean | null | undefined

/** A missing value is `undefined`. No list at all means that the request can have no key. */
type Values = readonly (string | undefined)[] | undefined

interface Part {
  readonly label: string
  readonly valuesOf: (request: RequestView) => Eventually<Values>
  readonly transforms: readonly KeyTransform[]
  readonly covers?: 'query' | 'body' | undefined
  readonly coversPath?: (path: string) => boolean
  /** A header that the part tells apart exactly. */
  readonly header?: string | undefined
  readonly identifiesUser?: boolean
}

const TRANSFORMS: Record<KeyTransform, (value: string) => string> = {
  // As JSON, since UTF-8 would make all lone surrogates alike.
  hash: (value) => digest(JSON.stringify(value)),
  lowercase: (value) => value.toLowerCase(),
  uppercase: (value) => value.toUpperCase(),
}

/**
 * Returns the default key: the method, scheme, host, path and query. Call its methods to change it.
 *
 * @example
 * cacheMiddleware({ key: cacheKey().query(['page']).header('x-tenant') })
 */
export function cacheKey(): CacheKey {
  refuseExtra(arguments, 0, 'cacheKey().header(name), or another of its methods')
  return new CacheKey([])
}

/**
 * Decides which requests share a response. Each method returns a new key. `path` and `query` narrow the part of the URL
 * that counts, and the others add to the key.
 */
export class CacheKey {
  /** @internal */
  readonly needsBody: boolean
  readonly #parts: readonly Part[]
  readonly #narrowsQuery: boolean

  /** @internal */
  constructor(parts: readonly Part[]) {
    this.#parts = parts
    this.#narrowsQuery = parts.some((part) => part.covers === 'query')
    this.needsBody = parts.some((part) => part.covers === 'body')
  }

  /** Has no effect, because every key includes the method. HEAD counts as GET. */
  method(): CacheKey {
    refuseExtra(arguments, 0, 'method(), and list what is cached in the option methods')
    return new CacheKey(this.#parts)
  }

  /** Adds the HTTP version. */
  version(): CacheKey {
    refuseExtra(arguments, 0, 'version() for the HTTP version, or custom(() => value) for your own')
    return this.#with({ label: 'version', valuesOf: (request) => [request.version], transforms: [] })
  }

  /** Adds a header's value, hashed. With Authorization or Cookie in the key, each user gets their own entries. */
  header(name: string, options: KeyPartOptions = {}): CacheKey {
    const field = checkHeaderName('name', name)
    const transforms = checkTransforms(options)
    return this.#with({
      label: `header ${field}`,
      valuesOf: (request) => [fieldOf(request.headers, field)],
      // Header values are often secrets, and keys are kept.
      transforms: [...transforms, 'hash'],
      header: transforms.every((transform) => transform === 'hash') ? field : undefined,
    })
  }

  /** Keeps only these parameters of the query; `[]` keeps none. Without `names`, it keeps all and ignores their order. */
  query(names?: string | readonly string[], options: KeyPartOptions = {}): CacheKey {
    const list = typeof names === 'string' ? [names] : names
    if (list !== undefined && !isStrings(list))
      throw wrongType('names', names, 'a string or an array of strings')
    const valuesOf = ({ query }: RequestView): Values => {
      const parameters = new URLSearchParams(`?${query}`)
      parameters.sort()
      const values = [...parameters].filter(([name]) => list?.includes(name) ?? true).flat()
      // Escapes that are not UTF-8 all decode alike.
      return values.some((value) => value.includes('\ufffd')) ? undefined : values
    }
    return this.#with({ label: 'query', valuesOf, transforms: checkTransforms(options), covers: 'query' })
  }

  /** For a path that matches the pattern, keeps only its parameters, or those named in `params`. */
  path(pattern: string, options: PathPartOptions = {}): CacheKey {
    const compiled = compilePath(pattern)
    const transforms = checkTransforms(options, ['params'])
    const { params = compiled.names } = options
    if (!isStrings(params) || !params.every((name) => compiled.names.includes(name))) {
      throw wrongType('params', params, `an array of the pattern's names (${compiled.names.join(', ')})`)
    }
    const valuesOf = ({ path }: RequestView): Values => {
      const found = compiled.match(path)
      return found === undefined ? [undefined] : params.map((name) => found[name])
    }
    const coversPath = (path: string): boolean => compiled.match(path) !== undefined
    return this.#with({ label: `path ${pattern}`, valuesOf, transforms, coversPath })
  }

  /** Adds a hash of the body, or what a jq expression or a regular expression finds in it. */
  body(selector: 'hash' | RegExp | JqExpression = 'hash', options: KeyPartOptions = {}): CacheKey {
    return this.#with({ ...bodyPart(selector), transforms: checkTransforms(options), covers: 'body' })
  }

  /** Adds what your function returns. It runs after the middleware mounted before the cache, so it can read the user. */
  custom(
    extract: (request: RequestView) => KeyValue | PromiseLike<KeyValue>,
    options: CustomPartOptions = {},
  ): CacheKey {
    checkFunction('extract', extract)
    const transforms = checkTransforms(options, ['identifiesUser'])
    const identifiesUser = checkBoolean('identifiesUser', options.identifiesUser ?? false)
    const valuesOf = (request: RequestView): Eventually<Values> => {
      const value = extract(request)
      return isThenable(value) ? Promise.resolve(value).then(customValues) : customValues(value)
    }
    return this.#with({ label: 'custom', valuesOf, transforms, identifiesUser })
  }

  /** @internal Every piece is framed by its length, so different parts never join into the same key. */
  of(request: RequestView): Eventually<string | undefined> {
    const { method, host, path, query, headers } = request
    let key: Eventually<string | undefined> =
      framed(method === 'HEAD' ? 'GET' : method) +
      (request.isSecure ? 's' : 'p') +
      framed(host) +
      // Frameworks that trust a proxy take the host and scheme from these.
      framed(headers['x-forwarded-host']) +
      framed(headers['x-forwarded-proto']) +
      framed(this.#parts.some((part) => part.coversPath?.(path)) ? undefined : path) +
      framed(this.#narrowsQuery ? undefined : query)
    for (const part of this.#parts) {
      key = andThen<string | undefined, string | undefined>(key, (start) =>
        start === undefined
          ? undefined
          : andThen(part.valuesOf(request), (values) => values && start + write(part, values)),
      )
    }
    return key
  }

  /** @internal Whether requests that differ in this credential, and so in their user, get different keys. */
  tellsApart(credential: string): boolean {
    return this.#parts.some((part) => part.identifiesUser || part.header === credential)
  }

  #with(part: Part): CacheKey {
    return new CacheKey([...this.#parts, part])
  }
}

function write({ label, transforms }: Part, values: readonly (string | undefined)[]): string {
  const transformed = values.map((value) =>
    framed(value === undefined ? value : transforms.reduce((text, name) => TRANSFORMS[name](text), value)),
  )
  return framed(label) + framed(transformed.join(''))
}

function bodyPart(selector: 'hash' | RegExp | JqExpression): Pick<Part, 'label' | 'valuesOf'> {
  if (selector === 'hash') {
    const valuesOf = ({ headers, body }: RequestView): Values => [
      headers['content-type'],
      headers['content-encoding'],
      digest(body as Uint8Array),
    ]
    return { label: 'body', valuesOf }
  }
  if (selector instanceof RegExp) {
    const everywhere = new RegExp(selector, selector.global ? selector.flags : `${selector.flags}g`)
    const valuesOf = ({ body }: RequestView): Values => {
      const matches = [...(textOf(body)?.matchAll(everywhere) ?? [])]
      return matches.length === 0
        ? undefined
        : matches.flatMap((match) => (match.length > 1 ? match.slice(1) : match))
    }
    return { label: `body ${selector}`, valuesOf }
  }
  if (selector?.jq === undefined) throw wrongType('selector', selector, '"hash", a RegExp or { jq }')
  const run = compileJq(selector.jq)
  const valuesOf = async ({ body }: RequestView): Promise<Values> => {
    const output = await run(body)
    return output === undefined ? undefined : [output]
  }
  return { label: `jq ${selector.jq}`, valuesOf }
}

function customValues(value: unknown): Values {
  if (value === undefined) return undefined
  if (value === null) return [undefined]
  if (['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return [typeof value, String(value)]
  throw wrongType("the result of a key's function", value, 'a string, a number, a boolean, null or undefined')
}

function checkTransforms(options: KeyPartOptions, others: readonly string[] = []): readonly KeyTransform[] {
  checkOptions('options', options, ['transform', ...others])
  return [options.transform ?? []].flat().map((name) => {
    if (Object.hasOwn(TRANSFORMS, name)) return name
    throw wrongType('transform', name, 'hash, lowercase or uppercase')
  })
}

function isStrings(list: unknown): boolean {
  return Array.isArray(list) && list.every((item) => typeof item === 'string')
}
