import { createHash } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { contentId, ensureDownloads } from 'cezve/disk'
import { expect, test } from 'vitest'
import { failureOf, filesIn, serve, setUp, until } from './support.js'

const QUICK = { retryDelay: 0 }
const OLD_DATE = 'Tue, 01 Jan 2019 00:00:00 GMT'
const NEW_DATE = 'Wed, 02 Jan 2019 00:00:00 GMT'

async function fetchText(disk, file, options) {
  return readFileSync((await ensureDownloads(disk, { file }, { ...QUICK, ...options })).file, 'utf8')
}

/** Sends "01234" of ten bytes, and breaks off once the client has them. `later` answers the other requests. */
async function fetchBroken(headers, later) {
  const { disk } = await setUp()
  let first
  const { url, requests } = await serve((request, response, at) => {
    if (at > 0) return later(request, response)
    first = response.writeHead(200, { 'content-length': 10, ...headers })
    first.write('01234')
  })
  const onProgress = ({ received }) => received === 5 && first.destroy()
  const text = await fetchText(disk, url, { onProgress })
  return { text, ranges: requests.map((request) => request.range), requests }
}

test('fetches each file once, under its name, with progress', async () => {
  const { disk, reopen } = await setUp()
  const { url, requests } = await serve((request, response) =>
    request.url === '/moved' ? response.writeHead(302, { location: '/b' }).end() : response.end(request.url),
  )
  const files = { 'a.txt': `${url}/a`, 'b.bin': { url: new URL(`${url}/moved`) } }
  const progress = []
  const options = { onProgress: (step) => progress.push(step), headers: { authorization: 'secret' } }
  const all = await Promise.all(
    [disk, disk, await reopen()].map((each) => ensureDownloads(each, files, options)),
  )
  expect([...all, await ensureDownloads(disk, files)]).toEqual(Array(4).fill(all[0]))
  expect(Object.values(all[0]).map((path) => [basename(path), readFileSync(path, 'utf8')])).toEqual([
    ['a.txt', '/a'],
    ['b.bin', '/b'],
  ])
  expect(requests.map((request) => request.authorization)).toEqual(['secret', 'secret', 'secret'])
  expect(progress).toContainEqual({ name: 'a.txt', received: 2, total: 2 })
})

test('fetches again what fails its stored or its expected checksum', async () => {
  const { disk } = await setUp()
  const { url, requests } = await serve((_, response, at) => response.end(`v${at}`))
  writeFileSync((await ensureDownloads(disk, { file: url })).file, 'xx')
  expect(await fetchText(disk, url)).toBe('v1')
  const hash = (algorithm, encoding) => createHash(algorithm).update('v2').digest(encoding)
  for (const checksum of [
    `sha512-${hash('sha512', 'base64')}`,
    `MD5:${hash('md5', 'hex')}`,
    contentId('v2').toUpperCase(),
  ]) {
    expect(await fetchText(disk, { url, checksum })).toBe('v2')
  }
  expect(requests).toHaveLength(3)
  expect(await failureOf(fetchText(disk, { url, checksum: contentId('other') }))).toMatchObject({
    code: 'CEZVE_WRONG_CHECKSUM',
    message: expect.stringContaining(contentId('v3')),
  })
  expect(await fetchText(disk, url)).toBe('v2')
})

test.each([
  ['ETag', (version) => ({ etag: `"${version}"`, 'last-modified': OLD_DATE }), 'two'],
  ['Last-Modified', (version) => ({ 'last-modified': version === 'one' ? OLD_DATE : NEW_DATE }), 'two'],
  ['Content-Length', (version) => ({ 'content-length': version.length, 'last-modified': OLD_DATE }), 'three'],
])('a changing file is fetched again when its %s differs', async (_, headersOf, next) => {
  const { disk } = await setUp()
  let version = 'one'
  const { url, requests } = await serve((_, response) =>
    response.writeHead(200, headersOf(version)).end(version),
  )
  const file = { url, changing: true }
  expect([await fetchText(disk, file), await fetchText(disk, file)]).toEqual(['one', 'one'])
  version = next
  expect([await fetchText(disk, url), await fetchText(disk, file)]).toEqual(['one', next])
  expect(requests.map(({ method }) => method)).toEqual(['GET', 'HEAD', 'HEAD', 'GET'])
})

test('asks by GET where HEAD is refused, and takes no validator as a change', async () => {
  const { disk } = await setUp()
  const { url } = await serve((request, response, at) => {
    if (request.method === 'HEAD') response.writeHead(405).end()
    else response.writeHead(200, request.url === '/tagged' ? { etag: '"1"' } : {}).end(`${at}`)
  })
  for (const [path, isKept] of [
    ['/tagged', true],
    ['/bare', false],
  ]) {
    const file = { url: url + path, changing: true }
    const first = await fetchText(disk, file)
    expect(first === (await fetchText(disk, file))).toBe(isKept)
  }
})

test.each([
  [{ etag: '"1"' }, '"1"'],
  [{ 'last-modified': OLD_DATE }, OLD_DATE],
])('resumes a broken body by %o', async (headers, ifRange) => {
  const { text, ranges, requests } = await fetchBroken(headers, (_, response) =>
    response.writeHead(206, { ...headers, 'content-range': 'bytes 5-9/10' }).end('56789'),
  )
  expect([text, ranges, requests[1]['if-range']]).toEqual(['0123456789', [undefined, 'bytes=5-'], ifRange])
})

test.each([
  ['the file has changed', 200, { etag: '"2"' }],
  ['the origin ignores If-Range', 206, { etag: '"2"', 'content-range': 'bytes 5-9/10' }],
  ['the range starts elsewhere', 206, { etag: '"1"', 'content-range': 'bytes 4-9/10' }],
  ['the length has changed', 206, { etag: '"1"', 'content-range': 'bytes 5-10/11' }],
  ['the range is refused', 416, {}],
])('starts over when %s', async (_, status, headers) => {
  const { text } = await fetchBroken({ etag: '"1"' }, (request, response) =>
    request.headers.range ? response.writeHead(status, headers).end('WRONG') : response.end('abcdefghij'),
  )
  expect(text).toBe('abcdefghij')
})

test.each([{}, { etag: 'W/"1"' }])('does not resume with the validators %o', async (headers) => {
  const { text, ranges } = await fetchBroken(headers, (_, response) => response.end('abcdefghij'))
  expect([text, ranges]).toEqual(['abcdefghij', [undefined, undefined]])
})

test('retries passing failures a bounded number of times, and others never', async () => {
  const { disk, root } = await setUp()
  const { url, requests } = await serve((request, response, at) => {
    if (request.url === '/cut')
      response.writeHead(200, { 'content-length': 9 }).write('x', () => response.destroy())
    else if (request.url !== '/flaky') response.writeHead(404).end()
    else response.writeHead([503, 429, 200][at], { 'retry-after': '0' }).end('at last')
  })
  expect(await fetchText(disk, `${url}/flaky`)).toBe('at last')
  expect(await failureOf(fetchText(disk, `${url}/absent?token=secret`))).toMatchObject({
    code: 'CEZVE_DOWNLOAD_FAILED',
    message: `Could not download ${url}/absent: the origin answered with status 404`,
  })
  await expect(fetchText(disk, `${url}/cut`, { retries: 2 })).rejects.toThrow('after 3 tries')
  expect([requests.length, await disk.entryCount(), filesIn(root, 'tmp')]).toEqual([7, 1, []])
})

test.each(['before its answer', 'within the body'])(
  'an origin that is silent %s times out, or is cancelled',
  async (moment) => {
    const { disk, root } = await setUp()
    let isClosed = false
    const { url, requests } = await serve((request, response) => {
      if (request.url === '/cancelled')
        response.on('close', () => {
          isClosed = true
        })
      if (moment === 'within the body') response.write('x')
    })
    await expect(fetchText(disk, url, { timeout: 50, retries: 0 })).rejects.toThrow('silent for 50 ms')
    const controller = new AbortController()
    const cancelled = failureOf(
      fetchText(disk, `${url}/cancelled`, { signal: controller.signal, timeout: '10m' }),
    )
    await until(() => requests.some((request) => request.url === '/cancelled'))
    controller.abort('enough')
    expect(await cancelled).toBe('enough')
    await until(() => isClosed && filesIn(root, 'tmp').length === 0)
  },
)

test('the size limit holds whether a length is declared, absent or hidden by compression', async () => {
  const { disk } = await setUp()
  const body = 'x'.repeat(1001)
  const { url } = await serve((request, response) => {
    if (request.url === '/declared') response.end(body)
    else if (request.url === '/absent') response.write(body)
    else response.setHeader('content-encoding', 'gzip').end(gzipSync(body))
  })
  for (const path of ['/declared', '/absent', '/packed']) {
    expect(await failureOf(fetchText(disk, url + path, { maxSize: 1000 }))).toMatchObject({
      code: 'CEZVE_TOO_LARGE',
    })
  }
  expect(await fetchText(disk, `${url}/packed`, { maxSize: 1001 })).toBe(body)
})

test('a set that does not fit in the cache is an error, not a path to nothing', async () => {
  const { disk } = await setUp({ maxSize: 3 })
  const { url } = await serve((request, response) => response.end(request.url))
  await expect(ensureDownloads(disk, { a: `${url}/a`, b: `${url}/b` })).rejects.toThrow("the cache's maxSize")
})

test('offline, it serves what it has, names all that is missing, and sends nothing', async () => {
  const { disk } = await setUp()
  const { url, requests } = await serve((request, response) => response.end(request.url))
  const files = { good: { url: `${url}/good`, changing: true }, spoiled: `${url}/spoiled` }
  const paths = await ensureDownloads(disk, files)
  expect(await ensureDownloads(disk, files, { offline: true })).toEqual(paths)
  writeFileSync(paths.spoiled, '/SPOILED')
  const error = await failureOf(ensureDownloads(disk, { ...files, absent: url }, { offline: true }))
  expect(error).toMatchObject({ code: 'CEZVE_OFFLINE', missing: ['spoiled', 'absent'] })
  expect([error.message.includes(`"spoiled" (${url}/spoiled)`), requests.length]).toEqual([true, 2])
})

test('bad input is refused before anything is fetched', async () => {
  const { disk } = await setUp()
  const { url, requests } = await serve((_, response) => response.end())
  const cases = [
    [[url], {}, 'the files must be'],
    [{ a: url, b: 'not a url' }, {}, 'the url of file "b" must be an http or https URL'],
    [{ a: url.replace('//', '//user:secret@') }, {}, 'no user name or password'],
    [{ a: { url, checksum: 'abc' } }, {}, 'the checksum of file "a" must be'],
    [{ a: { url, sha256: 'abc' } }, {}, 'one of url, checksum, changing'],
    [{ a: url }, { retries: -1 }, 'retries must be'],
    [{ a: url }, { concurrency: 0 }, 'concurrency must be'],
    [{ a: url }, { offline: 'false' }, 'offline must be true or false'],
    [{ a: url }, { headers: { 'a b': 'c' } }, 'headers must be'],
  ]
  for (const [files, options, message] of cases)
    await expect(ensureDownloads(disk, files, options)).rejects.toThrow(message)
  expect(requests).toEqual([])
})

test('hangs up when the body cannot be written', async () => {
  const { disk, root } = await setUp()
  writeFileSync(join(root, 'tmp'), 'in the way')
  const { url } = await serve((_, response) => response.write('x'))
  let signal
  const watched = (target, init) => {
    signal = init.signal
    return fetch(target, init)
  }
  const error = await failureOf(fetchText(disk, url, { fetch: watched }))
  expect([error.code, signal.aborted]).toEqual(['EEXIST', true])
})
