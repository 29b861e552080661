// `fetch` forgives a chunked body that lacks its last chunk and a compressed one that stops half way, and it hides
// the bytes that were sent. So downloads use it only where the program has a reason to want it.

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
const DISPATCHERS = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`))

/** The compressions of a body, outermost first. Other labels, such as "utf-8" or "aws-chunked", change no bytes. */
export function codingsOf({ headers }: Pick<Answer, 'headers'>): string[] {
  const labels = (headers.get('content-encoding') ?? '').toLowerCase().split(',')
  return labels
    .map((label) => label.trim())
    .filter((label) => CODINGS.includes(label))
    .reverse()
}

export async function askByFetch(ask: typeof fetch, url: URL, question: Question): Promise<Answer> {
  const response = await ask(url.href, question)
  const { status, headers, body } = response
  return { status, headers, body: body ?? undefined, isDecoded: true, showsCuts: showsCuts(response) }
}

function showsCuts(response: Response): boolean {
  const { headers, url } = response
  if (codingsOf(response).length > 0) return false
  // A response without a URL was made by code, whose stream is its own to fail.
  if (headers.has('content-length') || !url) return true
  if (headers.has('transfer-encoding')) return !/close/i.test(headers.get('connection') ?? '')
  // HTTP/2 has neither header, and frames every body.
  return url.startsWith('https:') && !headers.has('connection')
}

/** The global `fetch`, if the program has replaced it or given it a proxy or other settings. Those must keep applying. */
export function customizedFetch(): typeof fetch | undefined {
  const isNodes = `${globalThis.fetch}`.includes('internal/deps/undici')
  const hasSettings = DISPATCHERS.some((name) => !isPlainAgent(Reflect.get(globalThis, name)))
  return isNodes && !hasSettings ? undefined : globalThis.fetch
}

function isPlainAgent(dispatcher: { dispatch: unknown } | undefined): boolean {
  if (dispatcher === undefined) return true
  const { constructor: kind, dispatch } = Object.getPrototypeOf(dispatcher)
  const key = Object.getOwnPropertySymbols(dispatcher).find(({ description }) => description === 'options')
  if (kind.name !== 'Agent' || dispatcher.dispatch !== dispatch || key === undefined) return false
  const settings = Object.values(Reflect.get(dispatcher, key))
  return settings.every((setting) => setting === undefined || setting === Number.POSITIVE_INFINITY)
}
