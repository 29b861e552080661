import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import zlib from 'node:zlib'
import { bytesCodec, jsonCodec } from 'cezve/tiers'
import { expect, test } from 'vitest'
import { setUp } from './set-up.js'

const HAS_ZSTD = 'zstdCompress' in zlib
const ALGORITHMS = ['gzip', 'brotli', ...(HAS_ZSTD ? ['zstd'] : [])]
const FOREVER = { timeToLive: Number.POSITIVE_INFINITY, tags: [] }
const TEXT = 'coffee '.repeat(500)

const fixture = (name) => readFileSync(new URL(`fixtures/envelope-v1-${name}.bin`, import.meta.url))

test.each(['plain', 'gzip', 'brotli', 'zstd'])(
  'opens a version 1 envelope, %s, where Node can',
  async (name) => {
    const { cache, store, clock, errors } = setUp()
    await store.set('a', fixture(name), FOREVER)
    if (name === 'zstd' && !HAS_ZSTD) {
      expect(await cache.get('a')).toBeUndefined()
      expect(errors[0].message).toContain('zstd, which this Node lacks')
      return
    }
    expect(await cache.get('a')).toEqual({ text: TEXT, at: new Date(0) })
    clock.now += 60_000
    expect(await cache.get('a')).toBeUndefined()
  },
)

test('writes the bytes of version 1', async () => {
  const { cache, store } = setUp()
  await cache.insert('a', { text: TEXT, at: new Date(0) }, { timeToLive: '1m', tags: ['red'] })
  expect(await store.get('a')).toEqual(fixture('plain'))
})

test.each([
  ['json', jsonCodec(), { text: 'çay ☕', sizes: [1, 2.5, null] }],
  ['bytes', bytesCodec(), Buffer.from([0, 0xce, 0xff])],
])('opens and writes a version 1 envelope of the %s codec', async (name, codec, value) => {
  const { cache, store } = setUp((builder) => builder.codec(codec))
  await store.set('a', fixture(name), FOREVER)
  expect(await cache.get('a')).toEqual(value)
  await cache.insert('b', value)
  expect(await store.get('b')).toEqual(fixture(name))
})

test.each(ALGORITHMS)('%s compresses from the threshold on, when that helps', async (algorithm) => {
  const { cache, open, store } = setUp((builder) => builder.compression(algorithm, { threshold: 2000 }))
  const values = { long: TEXT, short: TEXT.slice(0, 1900), noise: randomBytes(3000) }
  const reader = open((builder) => builder)
  for (const [key, value] of Object.entries(values)) {
    await cache.insert(key, value)
    expect(await reader.get(key)).toEqual(value)
  }
  expect([...store.entries.values()].map(({ bytes }) => bytes.length > 1900)).toEqual([false, true, true])
})

test.each(ALGORITHMS)('%s is not unpacked past maxValueSize', async (algorithm) => {
  const { cache, open, errors } = setUp((builder) => builder.compression(algorithm))
  await cache.insert('a', Buffer.alloc(2 ** 20))
  expect(await open((builder) => builder.maxValueSize('64 KiB')).get('a')).toBeUndefined()
  expect(errors).toMatchObject([{ source: 'codec', message: expect.stringContaining('larger than 65536') }])
})

test('a value that cannot be written rejects an insert, and stays local after a load', async () => {
  const { cache, store, errors } = setUp((builder) => builder.maxValueSize(100))
  await expect(cache.insert('a', TEXT)).rejects.toThrow('at most maxValueSize, 100 bytes')
  expect([await cache.getWith('a', () => TEXT), await cache.get('a')]).toEqual([TEXT, TEXT])
  expect([store.entries.size, errors]).toMatchObject([0, [{ source: 'codec', key: 'a' }]])
})

test.each([
  ['not in an envelope', () => Buffer.from('{"value":"written by another library"}')],
  ['version 2', (bytes) => bytes.fill(2, 1, 2)],
  ['method 9', (bytes) => bytes.fill(9, 2, 3)],
  ['damaged', (bytes) => bytes.fill(0xff, 4, 12)],
  ['envelope is cut short', (bytes) => bytes.subarray(0, 30)],
  ['they are cut short', (bytes) => bytes.subarray(0, 100)],
  ['a Uint8Array', () => 'text'],
])('an unreadable value is a miss and an onError, and a load replaces it: %s', async (reason, damage) => {
  const { cache, open, store, errors } = setUp()
  await store.set('a', damage(fixture('plain')), FOREVER)
  expect([await cache.getWith('a', () => 'new'), await open().get('a')]).toEqual(['new', 'new'])
  expect(errors).toMatchObject([{ source: 'codec', key: 'a', message: expect.stringContaining(reason) }])
})

test("no codec reads another's bytes", async () => {
  const codec = {
    name: 'url',
    encode: (url) => Buffer.from(url.href),
    decode: (bytes) => new URL(`${bytes}`),
  }
  const { cache, open, errors } = setUp((builder) => builder.codec(codec))
  await cache.insert('a', new URL('file:///a'))
  expect((await open().get('a')).href).toBe('file:///a')
  expect(await open((builder) => builder.codec(jsonCodec())).get('a')).toBeUndefined()
  expect(errors[0].message).toContain('the codec "url", not "json"')
})

test('a store gets the bytes as they were when insert was called', async () => {
  const { cache, open } = setUp((builder) => builder.codec(bytesCodec()).compression('gzip'))
  const bytes = Buffer.from(TEXT)
  const done = cache.insert('a', bytes)
  bytes.fill(0)
  await done
  expect(`${await open().get('a')}`).toBe(TEXT)
})

test.each([
  ['damaged', `[${'{},'.repeat(1000)}{}]`],
  ['damaged', `${'['.repeat(1000)}${']'.repeat(1000)}`],
  ['damaged', '"a"'],
  ['at most 65536', `[${'"",'.repeat(70_000)}""]`],
])('crafted tags are refused before they are parsed: %s (%#)', async (reason, tags) => {
  const { cache, store, errors } = setUp((builder) => builder.codec(bytesCodec()))
  const header = Buffer.from(fixture('bytes').subarray(0, 24 + 'bytes'.length))
  header.writeUInt32LE(tags.length, 20)
  await store.set('a', Buffer.concat([header, Buffer.from(tags)]), FOREVER)
  expect(await cache.get('a')).toBeUndefined()
  expect(errors).toMatchObject([{ source: 'codec', message: expect.stringContaining(reason) }])
})

test('tags with quotes, backslashes and brackets come back as they were', async () => {
  const { cache, open, store } = setUp()
  const tags = ['"', '\\', '\\"],[{', ',', 'ç\ud800']
  await cache.insert('a', 1, { tags })
  store.deleteTag = async () => {}
  for (const tag of tags) {
    const reader = open()
    await reader.get('a')
    await reader.invalidateTag(tag)
    await reader.get('a')
    expect(reader.stats().tiers.store.hits).toBe(2)
  }
})
