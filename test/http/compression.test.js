import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { PassThrough, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import zlib from 'node:zlib'
import { compressionHandler, compressionMiddleware } from 'cezve/http'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { listenToFetch } from './frameworks.js'
import { call, listen, open, until } from './support.js'

const TEXT = 'some text '.repeat(200)
const decoders = {
  ...(zlib.createZstdDecompress && { zstd: zlib.createZstdDecompress }),
  br: zlib.createBrotliDecompress,
  gzip: zlib.createGunzip,
  deflate: zlib.createInflate,
}
const accepting = (value) => ({ headers: { 'accept-encoding': value } })

const servers = {
  middleware({ status = 200, headers = {}, body = TEXT }, options) {
    const compress = compressionMiddleware(options)
    return listen((request, response) =>
      compress(request, response, () => {
        response.writeHead(status, headers)
        if (typeof body === 'string') response.end(body)
        else pipeline(body, response).catch(() => {})
      }),
    )
  },
  handler({ body = TEXT, ...init }, options) {
    const content = () =>
      typeof body === 'string' ? body : Readable.toWeb(body, { strategy: { highWaterMark: 1 } })
    return listenToFetch(compressionHandler(() => new Response(content(), init), options))
  },
}

describe.each(Object.keys(servers))('the %s', (kind) => {
  const serve = servers[kind]

  test.each(Object.keys(decoders))('encodes with %s and mends the headers', async (encoding) => {
    const url = await serve({
      headers: { 'content-length': TEXT.length, 'accept-ranges': 'bytes', etag: '"1"', vary: 'Origin' },
    })
    const response = await open(url, accepting(encoding))
    expect(String(Buffer.concat(await response.pipe(decoders[encoding]()).toArray()))).toBe(TEXT)
    expect(response.headers).toMatchObject({
      'content-encoding': encoding,
      etag: 'W/"1"',
      vary: 'Origin, Accept-Encoding',
    })
    expect(Object.keys(response.headers).join()).not.toMatch(/content-length|accept-ranges/)
  })

  test('follows the weights', async () => {
    const url = await serve({})
    for (const [accepted, encoding] of [
      ['gzip, br', 'br'],
      ['gzip, br;q=0.5', 'gzip'],
      ['*', Object.keys(decoders)[0]],
      ['*, zstd;q=0, br;q=0', 'gzip'],
      ['gzip;q=0.5, identity', undefined],
      ['', undefined],
    ]) {
      const { headers } = await call(url, accepting(accepted))
      expect([headers['content-encoding'], headers.vary]).toEqual([encoding, 'Accept-Encoding'])
    }
  })

  test.each([
    [{ headers: { 'content-encoding': 'br' } }, false],
    [{ status: 206, headers: { 'content-range': 'bytes 0-1999/3000' } }, false],
    [{ headers: { 'cache-control': 'No-Transform' } }, false],
    [{ headers: { 'content-type': 'image/png' } }, false],
    [{ headers: { 'content-type': 'image/svg+xml' } }, true],
    [{ headers: { 'content-type': 'application/grpc+proto' } }, false],
    [{ headers: { 'content-type': 'application/grpc-web+proto' } }, true],
  ])('%j is compressed: %s', async (reply, expected) => {
    const { headers, text } = await call(await serve(reply), accepting('gzip'))
    expect([headers['content-encoding'] === 'gzip', text !== TEXT]).toEqual([expected, expected])
  })

  test.each([
    [859, undefined, undefined],
    [860, undefined, 'gzip'],
    [10, 10, 'gzip'],
  ])('%i bytes under the threshold %s get %s', async (size, threshold, encoding) => {
    const url = await serve({ body: 'x'.repeat(size) }, { threshold })
    expect((await call(url, accepting('gzip'))).headers['content-encoding']).toBe(encoding)
  })

  describe.each([
    { 'content-type': 'text/event-stream' },
    { 'content-type': 'application/grpc-web' },
    { 'x-accel-buffering': 'no' },
    { 'content-type': 'text/html' },
  ])('with %j', (headers) => {
    test.each(Object.keys(decoders))('flushes each chunk of %s', async (encoding) => {
      const body = new PassThrough()
      body.write('one')
      const decoded = (await open(await serve({ headers, body }), accepting(encoding))).pipe(
        decoders[encoding](),
      )
      expect(String(await once(decoded, 'data'))).toBe('one')
      body.write('two')
      expect(String(await once(decoded, 'data'))).toBe('two')
      body.end()
      await once(decoded, 'end')
    })
  })

  test('reads no faster than the client, and stops when that leaves', async () => {
    const chunk = randomBytes(2 ** 16)
    let produced = 0
    const body = new Readable({ read: () => body.push(++produced > 2000 ? null : chunk) }).on(
      'error',
      () => {},
    )
    const response = await open(await serve({ body }, { levels: { gzip: 1 } }), accepting('gzip'))
    for (let before = -1; before !== produced; await new Promise((resolve) => setTimeout(resolve, 100)))
      before = produced
    expect(produced).toBeLessThan(1000)
    const stalledAt = produced
    response.resume()
    await until(() => produced > stalledAt)
    response.destroy()
    await until(() => body.destroyed)
    expect(produced).toBeLessThan(2000)
  })
})

test("Express's conditional requests work with the weakened ETag", async () => {
  const url = await listen(
    express().use(compressionMiddleware(), (_request, response) => response.set('etag', '"1"').send(TEXT)),
  )
  const { etag } = (await call(url, accepting('gzip'))).headers
  const again = await call(url, { headers: { 'accept-encoding': 'gzip', 'if-none-match': etag } })
  expect(again).toMatchObject({ status: 304, headers: { etag, vary: 'Accept-Encoding' } })
})

test('small writes are left alone, callbacks are called, and flush sends what there is', async () => {
  const calls = []
  const app = express().use(compressionMiddleware())
  app.get('/small', (_request, response) => {
    response.write('61', 'hex', () => calls.push(`write ${response.headersSent}`))
    response.end('b', () => calls.push('end'))
  })
  app.get('/flush', (_request, response) => {
    response.write('early')
    response.flush()
  })
  const url = await listen(app)
  expect(await call(`${url}/small`, accepting('gzip'))).toMatchObject({
    text: 'ab',
    headers: { 'content-length': '2' },
  })
  await until(() => calls.length === 2)
  expect(calls).toEqual(['write true', 'end'])
  const response = (await open(`${url}/flush`, accepting('gzip'))).on('error', () => {})
  expect(String(await once(response.pipe(zlib.createGunzip()), 'data'))).toBe('early')
})

test('bad options are named', () => {
  expect(() => compressionMiddleware({ encodings: ['lzma'] })).toThrow(/encodings must be/)
  expect(() => compressionMiddleware({ levels: { gzip: 10 } })).toThrow(/levels.gzip/)
  expect(() => compressionMiddleware({ threshold: -1 })).toThrow(/threshold/)
})
