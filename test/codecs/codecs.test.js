import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { bytesCodec, jsonCodec, structuredCodec } from 'cezve/tiers'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { sample } from './sample.js'

describe('structuredCodec', () => {
  const { encode, decode } = structuredCodec()
  const copy = (value) => decode(encode(value))

  test.each(['node20', 'node24'])('reads what %s wrote, and writes the same bytes', (writer) => {
    const bytes = readFileSync(new URL(`fixtures/structured-v1-${writer}.bin`, import.meta.url))
    const value = decode(bytes)
    assert.deepEqual(value, sample())
    expect(value.error.cause).toBe(value.cycle.self.shared)
    expect(value.error.stack).toBe('RangeError: too far')
    expect(bytes.equals(encode(sample()))).toBe(true)
  })

  test('agrees with structuredClone', () => {
    const anything = fc.anything({
      withBigInt: true,
      withBoxedValues: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
      withSparseArray: true,
      withTypedArray: true,
      stringUnit: 'binary',
    })
    const property = fc.property(anything, (value) => assert.deepEqual(copy(value), structuredClone(value)))
    fc.assert(property, { seed: 1, numRuns: 500 })
  })

  test('gives bytes that own their memory', () => {
    const bytes = encode([Buffer.from('abc'), new Uint16Array(100).fill(7).subarray(1, 3)])
    const views = decode(bytes)
    bytes.fill(0)
    assert.deepEqual(views, [Buffer.from('abc'), Uint16Array.of(7, 7)])
    expect(views.map((view) => view.buffer.byteLength)).toEqual([3, 4])
  })

  test('keeps large values, a __proto__ property, and a value whose getter encodes', () => {
    const large = { text: 'é'.repeat(100_000), bytes: Buffer.alloc(100_000, 1) }
    assert.deepEqual(copy(large), large)
    const odd = JSON.parse('{"__proto__":{"admin":true}}')
    assert.deepEqual(copy(odd), odd)
    const nested = Object.defineProperty({ a: 'x' }, 'b', { enumerable: true, get: () => copy('inner') })
    expect(copy(nested)).toEqual({ a: 'x', b: 'inner' })
  })

  test.each([
    ['a function', { run() {} }],
    ['Symbol(s)', [Symbol('s')]],
    ['an instance of Promise', Promise.resolve()],
    ['an instance of WeakMap', new WeakMap()],
    ['an instance of URL', new URL('file:///')],
    ['a RegExp with more than 1024 Unicode classes', new RegExp('\\p{Lu}'.repeat(1025), 'u')],
    ['a value nested more than 1000 deep', Array.from({ length: 100_000 }).reduce((inner) => [inner], [])],
  ])('refuses %s', (what, value) => {
    expect(() => encode(value)).toThrow(`cannot keep ${what}`)
  })

  // Each has the count 30,000,000, which would take hundreds of megabytes as a length or as text.
  const HUGE = [0x80, 0x87, 0xa7, 0x0e]
  test.each([
    ['an array whose length is a property', [12, 0, 1, 7, 6, ...Buffer.from('length'), 4, ...HUGE]],
    ['an array with an index past its length', [12, 1, 1, 7, 4, ...Buffer.from('1000'), 0]],
    ['an error with an index', [18, 7, 0, 1, 7, 4, ...Buffer.from('1000'), 0]],
    ['a RegExp of 2000 classes', [16, ...encode('\\P{L}'.repeat(2000)).subarray(1), 7, 1, 0x75]],
    ['a RegExp of 17 emoji classes', [16, ...encode('\\p{RGI_Emoji}'.repeat(17)).subarray(1), 7, 1, 0x76]],
    ...[10, 11, 13, 14].map((tag) => [`a count that tag ${tag} does not fill`, [tag, ...HUGE, 7, 0, 0]]),
    ['a string longer than the bytes', [7, ...HUGE, 0]],
    ['a typed array longer than the bytes', [19, 11, ...HUGE, 0]],
    ['a date whose time is an array', [15, 12, ...HUGE, 0]],
    ['a box that holds an array', [17, 12, ...HUGE, 0]],
    ['an array longer than any can be', [12, 0xff, 0xff, 0xff, 0xff, 0x7f, 0]],
  ])('refuses damaged bytes: %s', (_, bytes) => {
    expect(() => void decode(Uint8Array.of(1, ...bytes))).toThrow('cannot read')
  })

  const withLength = (length, properties) => Object.assign([], { length }, properties)
  const everyThousandth = Object.fromEntries(Array.from({ length: 5 }, (_, at) => [at * 1000, null]))
  test.each([
    ...[1, 100, 1000, 2 ** 32 - 1].map((length) => [`${length} holes`, withLength(length)]),
    ['an array with one far index', withLength(1001, { 1000: null })],
    ['an array with wide gaps', withLength(5000, everyThousandth)],
    ['an object with one far index', { 1000: null }],
    ['an object with wide gaps', everyThousandth],
    ['an object with the greatest indexes', { [2 ** 28]: 1, [2 ** 32 - 2]: 2, [2 ** 32 - 1]: 3, '1e3': 4 }],
    ['an empty Map', new Map()],
    ['an error', Object.assign(new Error(''), { stack: '' })],
  ])('takes memory in proportion to the bytes: %s', (_, value) => {
    const bytes = encode(value)
    expect(encode(decode(bytes))).toEqual(bytes)
    expect(heapPerByte(bytes.subarray(1))).toBeLessThan(128)
  })

  test('takes memory in proportion to the bytes: an error with no properties', () => {
    expect(heapPerByte([18, 7, 0, 0])).toBeLessThan(128)
  })

  /** Decodes an array of 16,384 copies of one value's bytes. */
  function heapPerByte(item) {
    const bytes = Buffer.concat([Buffer.of(1, 11, 0x80, 0x80, 1), ...Array(2 ** 14).fill(Buffer.from(item))])
    gc()
    const before = process.memoryUsage().heapUsed
    const copies = decode(bytes)
    gc()
    const grown = process.memoryUsage().heapUsed - before
    expect(copies.length).toBe(2 ** 14)
    return grown / bytes.length
  }

  test('refuses bytes that are cut short, too long or of a later version', () => {
    const bytes = encode(sample())
    for (let end = 0; end < bytes.length; end++)
      expect(() => decode(bytes.subarray(0, end))).toThrow('cannot read')
    expect(() => decode(Buffer.concat([bytes, bytes]))).toThrow('go on after')
    expect(() => decode(Uint8Array.of(2, 0))).toThrow('version is 2')
  })
})

test('jsonCodec writes JSON text, and refuses what has none', () => {
  const { encode, decode } = jsonCodec()
  expect(Buffer.from(encode({ a: 'ç' })).toString()).toBe('{"a":"ç"}')
  expect(decode(new Uint8Array(encode(['\ud800', null])))).toEqual(['\ud800', null])
  expect(() => encode(() => {})).toThrow('JSON can hold')
})

test('bytesCodec takes bytes only, and decodes to a copy', () => {
  const { encode, decode } = bytesCodec()
  const bytes = encode(Buffer.from('abc'))
  const value = decode(bytes)
  bytes.fill(0)
  expect([value.toString(), value.buffer.byteLength]).toEqual(['abc', 3])
  expect(() => encode('abc')).toThrow('a Buffer or a Uint8Array')
})
