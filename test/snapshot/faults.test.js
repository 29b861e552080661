import { once } from 'node:events'
import { createReadStream, readFileSync } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { crc32, gzipSync } from 'node:zlib'
import { Cache } from 'cezve'
import { readSnapshot, SnapshotError, writeSnapshot } from 'cezve/snapshot'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { setUp } from '../support/helpers.js'
import { bytesOf, fill, sink, streamOf } from './helpers.js'

const fixture = readFileSync(new URL('fixtures/version-1.snapshot', import.meta.url))
const failureOf = (bytes, cache = Cache.builder().build()) =>
  readSnapshot(cache, streamOf(bytes)).catch((error) => error)

test('a snapshot of version 1 opens', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2026, 0, 1) + 1000 })
  onTestFinished(() => vi.useRealTimers())
  const { cache } = setUp((builder) => builder.recordAge().timeToIdle(60_000))
  await readSnapshot(cache, streamOf(fixture))
  expect([...cache]).toEqual([
    ['text', 'çay ☕'],
    [7, { when: new Date(0), sizes: new Map([['large', 2n]]), bytes: Buffer.from([1, 2, 3]) }],
  ])
  expect(cache.inspect('text')).toMatchObject({ tags: ['drinks'], age: 1500, remainingLifetime: 8500 })
  expect(cache.inspect(7).remainingLifetime).toBe(58_500)
})

test('a snapshot of version 1 with codecs for its keys and values opens', async () => {
  const textCodec = (name, parse) => ({
    name,
    encode: (value) => Buffer.from(`${value}`),
    decode: (bytes) => parse(new TextDecoder().decode(bytes)),
  })
  const options = { keyCodec: textCodec('id-1', BigInt), codec: textCodec('url-1', (text) => new URL(text)) }
  const { cache } = setUp()
  await readSnapshot(
    cache,
    createReadStream(new URL('fixtures/version-1-codecs.snapshot', import.meta.url)),
    options,
  )
  expect(Array.from(cache, ([key, url]) => [key, url.pathname])).toEqual([
    [7n, '/ada'],
    [8n, '/grace'],
  ])
  expect(cache.inspect(7n).tags).toEqual(['people'])
})

describe('a snapshot at fault', () => {
  test('is noticed whichever byte is changed', async () => {
    for (let at = 0; at < fixture.length; at++) {
      const bytes = Buffer.from(fixture)
      bytes[at] ^= 1 << (at % 8)
      expect((await failureOf(bytes)).code).toBe(at < 8 ? 'CEZVE_NOT_A_SNAPSHOT' : 'CEZVE_SNAPSHOT_DAMAGED')
    }
  })

  test('is noticed wherever it is cut', async () => {
    for (let length = 0; length < fixture.length; length++) {
      expect((await failureOf(fixture.subarray(0, length))).code).toBe('CEZVE_SNAPSHOT_CUT_SHORT')
    }
  })

  test('keeps the entries before a missing frame, and leaves the cache usable', async () => {
    const stream = sink()
    await writeSnapshot(fill(setUp().cache, 5000), stream)
    const { cache } = setUp()
    const error = await failureOf(Buffer.concat(stream.chunks.toSpliced(3, 1)), cache)
    expect(error).toBeInstanceOf(SnapshotError)
    expect(error).toMatchObject({ code: 'CEZVE_SNAPSHOT_DAMAGED', restored: 1024 })
    expect(cache.entryCount()).toBe(1024)
    expect(await cache.getWith(4000, () => 'loaded')).toBe('loaded')
  })

  test('says what is wrong', async () => {
    const newer = Buffer.from(fixture)
    newer.writeUInt32LE(2, 8)
    newer.writeUInt32LE(crc32(newer.subarray(0, 12)), 12)
    expect(await failureOf(newer)).toMatchObject({
      code: 'CEZVE_SNAPSHOT_VERSION',
      message: expect.stringContaining('version 2'),
    })
    expect((await failureOf(gzipSync(fixture))).message).toContain('createGunzip')
    expect((await failureOf(Buffer.concat([fixture, fixture]))).message).toContain('more after its end')
    const codec = { name: 'mine', encode: () => Uint8Array.of(), decode: () => 0 }
    expect((await failureOf(await bytesOf(setUp().cache, { codec }))).message).toBe(
      'The snapshot was written with the codec "mine", but is read with no codec',
    )
  })

  test("that is missing gives the file system's error", async () => {
    const stream = createReadStream(new URL('fixtures/absent', import.meta.url))
    await expect(readSnapshot(setUp().cache, stream)).rejects.toMatchObject({ code: 'ENOENT' })
  })
})

describe('an entry at fault', () => {
  const withFunctions = () => fill(setUp().cache, 2000, (n) => (n % 700 === 5 ? { run() {} } : n))

  test('is reported, and the others are written', async () => {
    const cache = withFunctions()
    const odd = [{}, Symbol('key')]
    for (const key of odd) cache.insert(key, 1)
    const keys = []
    const stream = sink()
    const result = await writeSnapshot(cache, stream, { onError: (_, { key }) => keys.push(key) })
    expect(result).toMatchObject({ written: 1997, failed: 5 })
    expect(new Set(keys)).toEqual(new Set([5, 705, 1405, ...odd]))
    expect(await readSnapshot(setUp().cache, streamOf(stream.bytes()))).toMatchObject({ restored: 1997 })
  })

  test('gives one warning when nobody listens', async () => {
    const warned = once(process, 'warning')
    await bytesOf(withFunctions())
    expect((await warned)[0].message).toContain('3 of the entries')
  })

  test('ends the call when onError throws', async () => {
    const onError = vi.fn(() => {
      throw new Error('all or nothing')
    })
    await expect(bytesOf(withFunctions(), { onError })).rejects.toThrow('all or nothing')
    expect(onError).toHaveBeenCalledOnce()
  })

  test('that the weigher refuses is reported, and the others are restored', async () => {
    const { cache } = setUp((builder) => builder.weigher((key) => (key === 1 ? -1 : 1)))
    const onError = vi.fn()
    const result = await readSnapshot(cache, streamOf(await bytesOf(fill(setUp().cache, 3))), { onError })
    expect(result).toMatchObject({ restored: 2, failed: 1 })
    expect(onError).toHaveBeenCalledExactlyOnceWith(expect.any(RangeError), {
      source: 'snapshot',
      key: 1,
      name: undefined,
    })
  })
})

test.each([
  [(cache) => writeSnapshot(cache, 'file'), 'writable must be a stream'],
  [(cache) => writeSnapshot(cache, new PassThrough().end()), 'writable has ended already'],
  [(cache) => writeSnapshot(cache, new WritableStream({ write: () => Promise.reject() })), 'gave no reason'],
  [(cache) => readSnapshot(cache, 'file'), 'readable must be a stream'],
  [(cache) => readSnapshot(cache, Readable.from(['text'])), 'readable must give bytes'],
  [() => writeSnapshot(new Map(), sink()), 'cache must be a cache'],
  [(cache) => writeSnapshot(cache, sink(), { codex: 1 }), '"codex"'],
  [(cache) => writeSnapshot(cache, sink(), { codec: JSON }), 'codec.name must be'],
  [(cache) => writeSnapshot(cache, sink(), { signal: 1 }), 'signal must be an AbortSignal'],
])('bad arguments are refused: %#', async (call, message) => {
  await expect(call(setUp().cache)).rejects.toThrow(message)
})

test('a header that claims too many entries makes no room for them', async () => {
  const stream = sink()
  await writeSnapshot(fill(setUp().cache, 5000), stream)
  const bodies = stream.chunks.slice(1).map((frame) => [frame[0], frame.subarray(9, -4)])
  bodies[0][1] = Buffer.from(JSON.stringify({ ...JSON.parse(bodies[0][1]), entries: 2 ** 22 }))
  const parts = [stream.chunks[0].subarray(0, -4)]
  for (const [kind, body] of bodies) {
    const head = Buffer.from([kind, 0, 0, 0, 0])
    head.writeUInt32LE(body.length, 1)
    parts.push(head, body)
  }
  const cache = Cache.builder().build()
  let mostBytes = 0
  async function* sealed() {
    let checksum = 0
    for (const part of parts) {
      checksum = crc32(part, checksum)
      const seal = Buffer.alloc(4)
      seal.writeUInt32LE(checksum)
      mostBytes = Math.max(mostBytes, cache.memoryStats().overheadBytes)
      yield Buffer.concat([part, seal])
    }
  }
  expect(await readSnapshot(cache, sealed())).toMatchObject({ restored: 5000 })
  expect(mostBytes).toBeLessThan(2 ** 20)
})
