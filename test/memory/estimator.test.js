import { runInNewContext } from 'node:vm'
import { Cache, lru } from 'cezve'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { range, retainedBytes } from '../support/helpers.js'

function bytesOf(value) {
  const cache = Cache.builder().maxMemory('1 GiB').build()
  cache.insert(0, value)
  expect(cache.get(0)).toBe(value)
  return cache.memoryStats().payloadBytes
}

const forbidden = () => expect.fail("the value's code ran")

test.each([
  ['a small integer', 7, 0],
  ['a double', 0.5, 16],
  ['a bigint', 1n << 100n, 32],
  ['one-byte text', 'é'.repeat(100), 120],
  ['two-byte text', '☕'.repeat(100), 216],
  ['an array of doubles', [0.5, 1.5], 64],
  ['a Date', new Date(), 112],
  ['a Map', new Map([[1, 2]]), 184],
  ['a Set', new Set([1]), 152],
  ['an ArrayBuffer', new ArrayBuffer(1000), 1096],
  ['a typed array', new Float64Array(100), 1000],
  ['a view, with all of its buffer', new DataView(new ArrayBuffer(1000), 0, 1), 1200],
  ['a Map from another realm', runInNewContext('new Map([[1, new Uint8Array(800)]])'), 1184],
])('%s', (_, value, bytes) => {
  expect(bytesOf(value)).toBe(bytes)
})

test('a buffer that several entries view counts once, until the last has left', () => {
  const cache = Cache.builder().maxMemory('1 MiB').build()
  const [block, other] = range(2).map(() => Buffer.allocUnsafeSlow(100_000))
  cache.insert(1, block.subarray(0, 10))
  cache.insert(2, [block.subarray(10, 20), other.subarray(0, 1), block.subarray(20, 30)])
  const blocks = () => Math.round(cache.memoryStats().payloadBytes / 100_000)
  expect(blocks()).toBe(2)
  cache.insert(2, 0)
  expect(blocks()).toBe(1)
  cache.invalidate(1)
  expect(cache.memoryStats().payloadBytes).toBe(0)
})

test('cycles and deep nesting are finite, and an object that is reached twice counts once', () => {
  const ring = [new ArrayBuffer(10_000)]
  ring.push(ring, ring[0], new Map([[ring, new Set([ring])]]))
  expect(bytesOf(ring)).toBeLessThan(11_000)
  expect(bytesOf(range(100_000).reduce((inner) => [inner], 0))).toBe(100_000 * 56)
})

test('no getter, trap or iterator runs', () => {
  const traps = new Proxy({}, { get: () => forbidden })
  const revoked = Proxy.revocable([], {})
  revoked.revoke()
  const trapped = (target, ...names) =>
    names.reduce(
      (object, name) => Object.defineProperty(object, name, { get: forbidden, enumerable: true }),
      target,
    )
  const values = [
    trapped({}, 'lazy'),
    trapped([1, 2], 1),
    trapped([1, 2, 3], 1, Symbol.iterator),
    trapped(new (class Model {})(), 'lazy', Symbol('lazy')),
    trapped(new Map([[1, 2]]), 'size', 'forEach', Symbol.iterator),
    trapped(new Uint8Array(4), 'buffer', 'byteLength'),
    Object.create(new Proxy({}, traps)),
    Object.setPrototypeOf(new Array(2), new Proxy([], traps)),
    new Proxy({}, traps),
    revoked.proxy,
  ]
  expect(bytesOf(values)).toBeGreaterThan(values.length * 32)
})

test('a hole is not filled with what the array inherits', () => {
  const array = Object.setPrototypeOf(new Array(1), ['an inherited element'])
  bytesOf(array)
  expect(Object.keys(array)).toEqual([])
})

test('odd values are sized without an error', () => {
  const detached = new ArrayBuffer(8)
  const views = [new DataView(detached), new Uint8Array(detached)]
  structuredClone(detached, { transfer: [detached] })
  const sparse = []
  sparse[2 ** 32 - 2] = 'x'.repeat(10_000)
  expect(
    bytesOf([views, new Error('x'), /a/, Promise.resolve(), new WeakMap(), new SharedArrayBuffer(8), sparse]),
  ).toBeGreaterThan(10_000)
})

test.each([0, 4_999_999])('an array that reserves its elements counts them all, with one set at %i', (at) => {
  expect(bytesOf(Object.assign(new Array(5_000_000), { [at]: 1 }))).toBeGreaterThan(40_000_000)
})

test('where the correction can add to it, an object with a few integer keys is taken for parsed', () => {
  const [small, large] = ['1 MiB', '16 MiB'].map((size) => {
    const cache = Cache.builder().maxMemory(size).evictionPolicy(lru()).build()
    for (let id = 0; id <= 200; id++) cache.insert(id, JSON.parse('{"200":1,"404":3,"500":1}'))
    const { weight } = cache.inspect(200)
    cache.close()
    return weight
  })
  expect(small).toBeGreaterThan(4000)
  expect(large).toBeLessThan(400)
})

test('integer keys that were assigned in short steps count their array', () => {
  const object = {}
  for (let key = 700; key <= 3500; key += 700) object[key] = 1
  expect(bytesOf(object)).toBeGreaterThan(3500 * 8)
})

test("a Set's common strings may be copies, and are never taken to cost nothing", () => {
  const members = () => new Set('ab,cd,ef,gh'.split(','))
  for (let round = 0; round < 300; round++) bytesOf(members())
  expect(bytesOf(members())).toBeGreaterThanOrEqual(bytesOf(new Set([1, 2, 3, 4])) + 4 * 12)
})

test('short strings that differ only in the middle are each recognised as common', () => {
  const tags = Array.from({ length: 50 }, (_, n) => `tag-${n + 10}x`)
  const parsed = () => JSON.parse(JSON.stringify(tags))
  for (let round = 0; round < 300; round++) bytesOf(parsed())
  expect(bytesOf(parsed())).toBeLessThan(bytesOf(tags.map(() => 0)) + 10 * 24)
})

test('what a caller reads back is what was written', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary', size: 'medium' }),
    fc.constantFrom('\ud800 a lone surrogate', 'ÿ'.repeat(20_000)),
  )
  const value = fc.anything({
    values: [text, fc.double()],
    withMap: true,
    withSet: true,
    withSparseArray: true,
  })
  fc.assert(
    fc.property(text, value, fc.boolean(), (key, written, isFrozen) => {
      const copy = structuredClone(written)
      const cache = Cache.builder().maxMemory('64 MiB').build()
      cache.insert(key, isFrozen ? Object.freeze(written) : written)
      expect([...cache]).toStrictEqual([[key, copy]])
    }),
    { seed: 1, numRuns: 300 },
  )
})

test('a string that a value holds many times is copied and counted once', () => {
  expect(bytesOf(Array(2000).fill('x'.repeat(50_000)))).toBe(50_016 + 48 + 2000 * 8)
})

test('a value over the bound is refused without all its strings being copied', async () => {
  const page = range(100_000).join()
  const slices = range(2000).map((at) => page.slice(at, at + 50_000))
  const cache = Cache.builder().maxMemory('1 MiB').build()
  const before = await retainedBytes()
  cache.insert('a', slices)
  expect([cache.isEmpty(), (await retainedBytes()) - before < 4 * 2 ** 20, slices.length]).toEqual([
    true,
    true,
    2000,
  ])
})

test('a sample of entries that share one large object does not count it for each', () => {
  const cache = Cache.builder().build()
  const shared = range(50_000)
  for (const key of range(200)) cache.insert(key, shared)
  expect(cache.memoryStats().payloadBytes).toBe(48 + 50_000 * 8)
})

const LONG = 'x'.repeat(10_000)

test.each([
  ['a regular expression', new RegExp(LONG)],
  ["a match's input", /^x/.exec(LONG)],
  ['a URL', new URL(`https://example.com/${LONG}`)],
  ['URLSearchParams', new URLSearchParams({ query: LONG })],
  ['Headers', new Headers({ cookie: LONG })],
  ["an error's frames", { [LONG]: () => new Error('') }[LONG]()],
  ["an error's cause", new Error('', { cause: LONG })],
  ['an element after one with a getter', Object.defineProperty([0, LONG], 0, { get: forbidden })],
  ['a stack that is plain data', { name: {}, stack: [LONG] }],
  ['a read-only element', Object.defineProperty([LONG], 0, { writable: false })],
  ["an array's named property", Object.assign([1, 2], { query: LONG })],
  ['a property with a symbol for a name', { [Symbol('raw')]: LONG }],
  ['a property that is not enumerable', Object.defineProperty({}, 'raw', { value: LONG })],
])('%s is counted, once', (_, value) => {
  expect(Math.round(bytesOf(value) / LONG.length)).toBe(1)
})

test('named properties go on being counted, however many values have them', () => {
  const cache = Cache.builder().maxMemory('1 MiB').build()
  for (const id of range(3000)) cache.insert(id, Object.assign([id], { query: LONG }))
  expect(cache.entryCount()).toBeLessThan(110)
})

test("an error's getters do not run, and an object that only claims to be a URL is sized as any other", () => {
  class Lazy extends Error {
    get message() {
      return ++runs
    }
  }
  let runs = 0
  const message = { toString: () => ++runs }
  const errors = [new Lazy(), Object.assign(new Error(), { message }), { message }]
  Error.captureStackTrace(errors[2])
  runs = 0
  expect(bytesOf([errors, Object.create(URL.prototype), Object.create(Headers.prototype)])).toBeLessThan(4000)
  expect(runs).toBe(0)
})

test('an object that many entries share counts once, until the last has left', () => {
  const cache = Cache.builder().maxMemory('64 MiB').memoryCorrection(false).build()
  const settings = { widths: range(12_500) }
  for (const id of range(1000)) cache.insert(id, { id, settings })
  // The first entries were written before it was known to be shared.
  for (const id of range(100)) cache.invalidate(id)
  const copies = () => Math.floor(cache.memoryStats().payloadBytes / 100_000)
  expect([cache.entryCount(), copies()]).toEqual([900, 1])
  for (const id of range(999)) cache.invalidate(id)
  expect(copies()).toBe(1)
  cache.invalidate(999)
  expect(cache.memoryStats().payloadBytes).toBe(0)
})

test('a part that one entry keeps through many writes is still measured at each', () => {
  const cache = Cache.builder().maxMemory('64 MiB').memoryCorrection(false).build()
  const items = []
  for (const version of range(1000)) {
    items.push(version)
    cache.insert('cart', { version, items })
  }
  expect(cache.inspect('cart').weight).toBeGreaterThan(8000)
})

test('frozen rows are not charged for the literals that they share, unless the bound is too small to correct', () => {
  const weights = ['64 MiB', '1 MiB'].map((limit) => {
    const cache = Cache.builder().maxMemory(limit).build()
    for (const id of range(1000)) cache.insert(id, Object.freeze({ id, role: 'administrator' }))
    return cache.inspect(999).weight
  })
  expect(weights[1] - weights[0]).toBe(32)
})
