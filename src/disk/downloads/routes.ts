// `fetch` forgives a chunked body that lacks its last chunk and a compressed one that stops half way, and it hides
// the bytes that were sent. So a request takes the strictest route that still obeys the program's settings:
// `node:http`, else the dispatcher (such as a proxy) that the program gave to Node's `fetch`, else its own `fetch`.

import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { type Answer, codingsOf, type Question } from './answer.js'
import { checkUrl } from './transfer-options.js'

type Send = (url: URL, question: Question) => Promise<Answer & { readonly body: Readable }>

/** What is used of an undici dispatcher. */
interface Dispatcher {
  readonly dispatch: unknown
  request?(
    options: Question & { origin: string; path: string },
  ): Promise<{ statusCode: number; headers: IncomingHttpHeaders; body: Readable }>
}

const DISPATCHERS = [2, 1].map((version) => Symbol.for(`undici.globalDispatcher.${version}`))
const REDIRECTS = [301, 302, 303, 307, 308]
const MOST_REDIRECTS = 20
const FOR_ONE_ORIGIN = ['authorization', 'proxy-authorization', 'cookie']

export function ask(url: URL, question: Question, given: typeof fetch | undefined): Promise<Answer> {
  const isReplaced = globalThis.fetch !== undefined && !`${globalThis.fetch}`.includes('internal/deps/undici')
  if (given !== undefined || isReplaced) return askByFetch(given ?? fetch, url, question)
  const dispatcher = DISPATCHERS.map((name): Dispatcher | undefined => Reflect.get(globalThis, name)).find(
    hasSettings,
  )
  if (dispatcher === undefined) return redirecting(sendByHttp, url, question)
  if (dispatcher.request === undefined) return askByFetch(fetch, url, question)
  return redirecting(senderOf(dispatcher as Required<Dispatcher>), url, question)
}

function hasSettings(dispatcher: Dispatcher | undefined): boolean {
  if (dispatcher === undefined) return false
  const { constructor: kind, dispatch } = Object.getPrototypeOf(dispatcher)
  const key = Object.getOwnPropertySymbols(dispatcher).find(({ description }) => description === 'options')
  if (kind.name !== 'Agent' || dispatcher.dispatch !== dispatch || key === undefined) return true
  const settings = Object.values(Reflect.get(dispatcher, key))
  return settings.some((setting) => setting !== undefined && setting !== Number.POSITIVE_INFINITY)
}

async function askByFetch(send: typeof fetch, url: URL, question: Question): Promise<Answer> {
  const { status, headers, body, url: from } = await send(url.href, question)
  const showsCuts = codingsOf({ headers }).length === 0 && undiciShowsCuts(from, headers)
  return { status, headers, body: body ?? undefined, isDecoded: true, showsCuts }
}

/** Follows redirects by the rules of `fetch`. */
async function redirecting(send: Send, first: URL, question: Question): Promise<Answer> {
  // Some origins, such as GitHub's API, refuse a request that names no agent.
  const headers: Record<string, string> = { accept: '*/*', 'user-agent': 'node', ...question.headers }
  delete headers.host
  for (let url = first, redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    question.signal.throwIfAborted()
    const answer = await send(url, { ...question, headers })
    const location = answer.headers.get('location')
    if (location === null || !REDIRECTS.includes(answer.status)) return answer
    answer.body.destroy()
    const next = checkUrl('a redirect', new URL(Buffer.from(location, 'latin1').toString(), url))
    if (next.origin !== url.origin) for (const name of FOR_ONE_ORIGIN) delete headers[name]
    url = next
  }
  throw new Error(`it redirects more than ${MOST_REDIRECTS} times`)
}

const sendByHttp: Send = (url, { signal, ...options }) => {
  // Loaded here, as they are slow to load and most users of the disk cache download nothing.
  const { request } = process.getBuiltinModule(url.protocol === 'https:' ? 'node:https' : 'node:http')
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined
    const sent = request(url, options, (received) => {
      response = received
      const answer = answerOf(received.statusCode as number, received.headers, received)
      const { get } = answer.headers
      resolve({
        ...answer,
        showsCuts: get('content-length') !== null || /chunked$/i.test(get('transfer-encoding') ?? ''),
      })
    })
    const hangUp = (): unknown => sent.destroy()
    signal.addEventListener('abort', hangUp)
    sent.on('close', () => signal.removeEventListener('abort', hangUp))
    sent.on('error', (error) => {
      reject(error)
      if (response?.complete === false) response.destroy(error)
    })
    sent.end()
  })
}

function senderOf(dispatcher: Required<Dispatcher>): Send {
  return async ({ origin, pathname, search }, question) => {
    const { statusCode, headers, body } = await dispatcher.request({
      ...question,
      origin,
      path: pathname + search,
    })
    const answer = answerOf(statusCode, headers, body)
    return { ...answer, showsCuts: undiciShowsCuts(origin, answer.headers) }
  }
}

function answerOf(status: number, headers: IncomingHttpHeaders, body: Readable) {
  const get = (name: string): string | null => (headers[name] === undefined ? null : `${headers[name]}`)
  // The error comes again to whoever reads the body.
  return { status, headers: { get }, body: body.on('error', () => {}), isDecoded: false }
}

function undiciShowsCuts(url: string, headers: Answer['headers']): boolean {
  const connection = headers.get('connection')
  if (headers.get('content-length') !== null) return true
  if (headers.get('transfer-encoding') !== null) return !/close/i.test(connection ?? '')
  // HTTP/2 has none of these headers, and frames every body. A response without a URL was made by code, whose
  // stream is its own to fail. If it has these headers, it wraps one from the network.
  return (!url || url.startsWith('https:')) && connection === null
}
