import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import { contentId, ensureDownloads } from 'cezve/disk'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { range } from '../support/helpers.js'
import { failureOf, serve, setUp } from './support.js'

const FILE = Buffer.from(
  range(1000)
    .map((at) => createHash('md5').update(`${at}`).digest('hex'))
    .join(''),
)
const PACKED = gzipSync(FILE)
const half = (bytes) => bytes.subarray(0, bytes.length >> 1)
const chunk = (bytes) =>
  Buffer.concat([`${bytes.length.toString(16)}\r\n`, bytes, '\r\n'].map((part) => Buffer.from(part)))
const sized = (body, lines = '') => [`${lines}Content-Length: ${body.length}\r\n`, body]
const GZIP = 'Content-Encoding: gzip\r\n'
const CHUNKED = 'Transfer-Encoding: chunked\r\n'

/** Answers each request with the next header lines and body, then closes. The last answer is repeated. */
async function serveRaw(...answers) {
  const origin = { requests: 0 }
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', () => {
        const [lines, body] = answers[Math.min(origin.requests++, answers.length - 1)]
        socket.end(Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\nConnection: close\r\n${lines}\r\n`), body]))
      }),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return Object.assign(origin, { url: `http://127.0.0.1:${server.address().port}` })
}

async function download(file, options, name = 'file') {
  const { disk } = await setUp()
  const paths = await ensureDownloads(disk, { [name]: file }, { retryDelay: 0, ...options })
  return contentId(readFileSync(paths[name]))
}

const CUTS = [
  ['a chunked body without its last chunk', [CHUNKED, chunk(half(FILE))]],
  ['half a gzip body', [GZIP, half(PACKED)]],
  ['half a gzip body of the declared length', sized(half(PACKED), GZIP)],
  ['half a brotli body', ['Content-Encoding: br\r\n', half(brotliCompressSync(FILE))]],
  ['a body that is shorter than declared', [sized(FILE)[0], half(FILE)]],
]

describe.each([
  ['by default', {}],
  ['through fetch', { fetch }],
  [
    'through a fetch that wraps the response',
    { fetch: (...values) => fetch(...values).then((got) => new Response(got.body, got)) },
  ],
])('%s', (_, options) => {
  test.each([...CUTS, ['half a body without any framing', ['', half(FILE)]]])(
    '%s is fetched again',
    async (_, cut) => {
      expect(await download((await serveRaw(cut, sized(FILE))).url, options)).toBe(contentId(FILE))
    },
  )

  test.each([
    ['gzip', [GZIP, PACKED]],
    ['deflate', sized(deflateSync(FILE), 'Content-Encoding: deflate\r\n')],
    ['raw deflate', sized(deflateRawSync(FILE), 'Content-Encoding: deflate\r\n')],
    ['two codings', sized(brotliCompressSync(PACKED), 'Content-Encoding: GZIP, br\r\n')],
    ['a label that is no coding', sized(FILE, 'Content-Encoding: UTF-8\r\n')],
    ['chunks', [CHUNKED, Buffer.concat([chunk(FILE), chunk('')])]],
    ['no framing', ['', FILE]],
  ])('a whole body with %s is stored, at once if it has a checksum', async (_, answer) => {
    const origin = await serveRaw(answer)
    expect(await download({ url: origin.url, checksum: contentId(FILE) }, options)).toBe(contentId(FILE))
    expect([origin.requests, await download(origin.url, options)]).toEqual([1, contentId(FILE)])
  })

  test('a damaged gzip body ends in an error', async () => {
    const { url } = await serveRaw(sized(Buffer.from(PACKED).fill(255, 10, 200), GZIP))
    const error = await failureOf(download(url, { ...options, retries: 0, timeout: 500 }))
    expect(error.code).toBe('CEZVE_DOWNLOAD_FAILED')
  })
})

test.each(CUTS)('%s is refused if it comes every time', async (_, cut) => {
  const { url } = await serveRaw(cut)
  for (const name of ['file', 'file.gz']) {
    expect((await failureOf(download(url, { retries: 1 }, name))).code).toBe('CEZVE_DOWNLOAD_FAILED')
  }
})

test.each([
  [
    'a part of the file',
    sized(half(FILE), `Content-Range: bytes 0-${FILE.length / 2 - 1}/${FILE.length}\r\n`),
    'sent only bytes 0-',
  ],
  [
    'a transfer coding',
    ['Transfer-Encoding: gzip, chunked\r\n', Buffer.concat([chunk(PACKED), chunk(Buffer.of())])],
    'coding gzip',
  ],
])('%s with status 200 is refused', async (_, answer, message) => {
  const { url } = await serveRaw(answer)
  await expect(download(url)).rejects.toThrow(message)
})

test('an unframed body that never has the same length is refused', async () => {
  const { url } = await serveRaw(...range(5).map((at) => ['', FILE.subarray(at)]))
  await expect(download(url, { retries: 1 })).rejects.toThrow('give a checksum')
})

test.each([
  ['a.tar.gz', PACKED, undefined, PACKED, 1],
  ['a.tgz', PACKED, PACKED, PACKED, 1],
  ['a.tgz', Buffer.concat([PACKED, Buffer.alloc(100_000)]), undefined, 'as sent', 1],
  ['a.tar.gz', gzipSync(PACKED), undefined, PACKED, 1],
  ['a.tar.gz', PACKED, FILE, FILE, 2],
  ['archive', PACKED, PACKED, PACKED, 2],
  ['a.json', PACKED, undefined, FILE, 1],
])(
  '%s, labelled as gzip, is the file that was meant (%#)',
  async (name, body, summed, expected, requests) => {
    const origin = await serveRaw(sized(body, GZIP))
    const stored = await download({ url: origin.url, checksum: summed && contentId(summed) }, {}, name)
    expect([stored, origin.requests]).toEqual([contentId(expected === 'as sent' ? body : expected), requests])
  },
)

test('a checksum that fits neither form is an error', async () => {
  const { url } = await serveRaw(sized(PACKED, GZIP))
  expect((await failureOf(download({ url, checksum: contentId('') }))).code).toBe('CEZVE_WRONG_CHECKSUM')
})

test.each([
  ['its answer', () => new Promise(() => {})],
  ['its body', async () => new Response(new ReadableStream())],
])('the timeout ends a fetch that ignores its signal while it waits for %s', async (_, fetch) => {
  await expect(download('http://127.0.0.1/', { fetch, timeout: 20, retries: 0 })).rejects.toThrow(
    'silent for 20 ms',
  )
})

test.each([
  ['an equal length', {}],
  [
    'a date within the same second',
    { date: new Date(0).toUTCString(), 'last-modified': new Date(0).toUTCString() },
  ],
])('%s does not show that a file is unchanged', async (_, headers) => {
  const { disk } = await setUp()
  let version
  const { url } = await serve((_, response) =>
    response.writeHead(200, { ...headers, 'content-length': 5 }).end(version),
  )
  for (version of ['1.0.1', '1.0.2']) {
    const { latest } = await ensureDownloads(disk, { latest: { url, changing: true } })
    expect(readFileSync(latest, 'utf8')).toBe(version)
  }
})

test('a redirect takes no credentials to another origin, and a loop of them ends', async () => {
  const other = await serve((_, response) => response.end('moved'))
  const { url } = await serve((request, response) =>
    response.writeHead(302, { location: request.url === '/loop' ? '/loop' : other.url }).end(),
  )
  const headers = { Authorization: 'secret', cookie: 'secret', 'x-trace': '1' }
  expect(await download(url, { headers })).toBe(contentId('moved'))
  expect([other.requests[0]['x-trace'], JSON.stringify(other.requests).includes('secret')]).toEqual([
    '1',
    false,
  ])
  await expect(download(`${url}/loop`, { retries: 0 })).rejects.toThrow('more than 20 times')
})

test('a global fetch that was replaced is still used', async () => {
  onTestFinished(() => vi.unstubAllGlobals())
  vi.stubGlobal('fetch', async () => new Response('replaced'))
  expect(await download('http://127.0.0.1/')).toBe(contentId('replaced'))
})

test("the dispatcher that a program gave to Node's fetch is still used, and strictly", async () => {
  const origin = await serveRaw(sized(half(PACKED), GZIP), sized(half(PACKED), GZIP), sized(PACKED, GZIP))
  // Node makes its dispatcher when a class of fetch is first used.
  new Headers()
  const name = Symbol.for('undici.globalDispatcher.1')
  const plain = globalThis[name]
  const own = new plain.constructor({ connections: 1 })
  const dispatch = vi.spyOn(own, 'dispatch')
  globalThis[name] = own
  onTestFinished(() => void Reflect.set(globalThis, name, plain))
  expect([await download(origin.url, {}, 'a.tgz'), dispatch.mock.calls.length]).toEqual([
    contentId(PACKED),
    3,
  ])
})
