/** A request as predicates and key extractors see it, on any framework. */
export interface RequestView {
  /** As it was sent, such as `GET`. */
  readonly method: string
  /** Whether it reached this server over TLS. */
  readonly isSecure: boolean
  /** In lower case, with the port if it has one. */
  readonly host: string
  /** As it was sent: not decoded, and without the query. */
  readonly path: string
  /** What follows the `?`, as it was sent. */
  readonly query: string
  /** Such as `1.1`; empty for a fetch `Request`, which does not tell. */
  readonly version: string
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** Present once a predicate or a key extractor has needed it. */
  body?: Uint8Array | undefined
  /** The framework's own request, with whatever was put on it. */
  readonly original: unknown
}

/** A whole response, as predicates and `tags` see it. */
export interface ResponseView {
  /** The handler's status code. */
  readonly status: number
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** Encoded, if the headers say so. */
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
