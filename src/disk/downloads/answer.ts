export interface Question {
  readonly method: string
  readonly headers: Record<string, string>
  readonly signal: AbortSignal
}

/** A response, by whichever route it came. */
export interface Answer {
  readonly status: number
  readonly headers: Pick<Headers, 'get'>
  readonly body: AsyncIterable<Uint8Array> | undefined
  /** Whether the body has had its `Content-Encoding` undone already. */
  readonly isDecoded: boolean
  /** Whether a body that is cut short is sure to fail, rather than just end. */
  readonly showsCuts: boolean
}

const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br', 'zstd']

/** The compressions of a body, outermost first. Other labels, such as "utf-8" or "aws-chunked", change no bytes. */
export function codingsOf({ headers }: Pick<Answer, 'headers'>): string[] {
  const labels = (headers.get('content-encoding') ?? '').toLowerCase().split(',')
  return labels
    .map((label) => label.trim())
    .filter((label) => CODINGS.includes(label))
    .reverse()
}
