/** A request as predicates and key functions see it, on any framework. */
export interface RequestView {
  /** The method as it was sent, such as `GET`. */
  readonly method: string
  /** Whether it reached this server over TLS. */
  readonly isSecure: boolean
  /** The host in lower case, with the port if it has one. */
  readonly host: string
  /** The path as it was sent: not decoded, and without the query. */
  readonly path: string
  /** What follows the `?`, as it was sent. */
  readonly query: string
  /** The HTTP version, such as `1.1`. It is empty for a fetch `Request`, which does not have one. */
  readonly version: string
  /** The headers, with names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** The body. It is present only after a predicate or the key has needed it. */
  body?: Uint8Array | undefined
  /** The framework's own request, with any properties that middleware added. */
  readonly original: unknown
}

/** A whole response, as predicates and `tags` see it. */
export interface ResponseView {
  /** The handler's status code. */
  readonly status: number
  /** The headers, with names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** The body. It is still compressed if the response has a `Content-Encoding`. */
  readonly body: Uint8Array
}

const decoder = new TextDecoder('utf-8', { fatal: true })

/** Gives `undefined` for what is not UTF-8: replacement characters would make different bodies alike. */
export function textOf(body: Uint8Array | undefined): string | undefined {
  try {
    return decoder.decode(body)
  } catch {
    return undefined
  }
}
