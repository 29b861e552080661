// Requests by `node:http`, whose parser is strict about framing. Redirects follow the rules of `fetch`.

import type { IncomingMessage } from 'node:http'
import type { Answer, Question } from './answer.js'
import { checkUrl } from './transfer-options.js'

const REDIRECTS = [301, 302, 303, 307, 308]
const MOST_REDIRECTS = 20
const FOR_ONE_ORIGIN = ['authorization', 'proxy-authorization', 'cookie']

export async function askDirectly(first: URL, question: Question): Promise<Answer> {
  // Some origins, such as GitHub's API, refuse a request that names no agent.
  const headers: Record<string, string> = { accept: '*/*', 'user-agent': 'node', ...question.headers }
  delete headers.host
  for (let url = first, redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const response = await send(url, { ...question, headers })
    const { location } = response.headers
    if (location === undefined || !REDIRECTS.includes(response.statusCode as number))
      return answerOf(response)
    response.destroy()
    const next = checkUrl('a redirect', new URL(Buffer.from(location, 'latin1').toString(), url))
    if (next.origin !== url.origin) for (const name of FOR_ONE_ORIGIN) delete headers[name]
    url = next
  }
  throw new Error(`it redirects more than ${MOST_REDIRECTS} times`)
}

function send(url: URL, { method, headers, signal }: Question): Promise<IncomingMessage> {
  signal.throwIfAborted()
  // Loaded here, as they are slow to load and most users of the disk cache download nothing.
  const { request } = process.getBuiltinModule(url.protocol === 'https:' ? 'node:https' : 'node:http')
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined
    const sent = request(url, { method, headers }, (received) => {
      // The error comes again to whoever reads the body.
      response = received.on('error', () => {})
      resolve(received)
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

function answerOf(response: IncomingMessage): Answer {
  const get = (name: string): string | null => response.headersDistinct[name]?.join(', ') ?? null
  return {
    status: response.statusCode as number,
    headers: { get },
    body: response,
    isDecoded: false,
    showsCuts: get('content-length') !== null || /chunked$/i.test(get('transfer-encoding') ?? ''),
  }
}
