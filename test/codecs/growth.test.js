import { structuredCodec } from 'cezve/tiers'
import { describe, expect, test } from 'vitest'
import { excessOf } from '../../build/codecs/structured-growth.js'
import { range } from '../support/helpers.js'
import { sample } from './sample.js'
import { sample2 } from './sample-2.js'

const { encode, decode } = structuredCodec()

/** The bytes of an array of 2^21 copies of one value's bytes. */
function manyOf(item, version = 1) {
  const items = Buffer.alloc(2 ** 21 * item.length, Buffer.from(item))
  return Buffer.concat([Buffer.of(version, 11, 0x80, 0x80, 0x80, 1), items])
}

describe('bytes that would grow past the limit are refused before anything is built', () => {
  test.each([
    ['Maps', [13, 0]],
    ['Sets', [14, 0]],
    ['objects', [11, 2, 10, 0, 10, 0]],
    ['arrays of holes', [12, 1, 0]],
    ['objects with an index', [10, 1, 7, 1, 0x33, 1]],
    ['buffers', [19, 0, 0]],
    ['errors', [18, 7, 0, 0]],
    ['Maps with fields', [20, 13, 0, 0], 2],
    ['typed errors', [21, 7, 0, 7, 0, 0], 2],
  ])('%s', (_, item, version) => {
    const bytes = manyOf(item, version)
    gc()
    const before = process.memoryUsage().heapUsed
    expect(() => decode(bytes)).toThrow(
      /would take over .* \(the limit is 64 MiB plus 16 times the stored size/,
    )
    expect(process.memoryUsage().heapUsed - before).toBeLessThan(2 ** 24)
  })

  test('a BigInt of two million digits', () => {
    const digits = encode('9'.repeat(2_000_000)).subarray(1)
    expect(() => decode(Buffer.concat([Buffer.of(1, 6), digits]))).toThrow('would take over')
  })
})

test('many patterns cannot add up to more Unicode classes than the limit', () => {
  // Without the flag u they are counted all the same, and cost the test nothing.
  const patterns = range(17).map((n) => new RegExp(`${n}${'\\p{Lu}'.repeat(1000)}`))
  expect(() => encode(patterns)).toThrow('more than 16384 Unicode classes in all')
  const each = patterns.map((pattern) => encode(pattern).subarray(1))
  expect(() => decode(Buffer.concat([Buffer.of(1, 11, 17), ...each]))).toThrow('16384 Unicode classes in all')
  expect(decode(encode(range(17).map(() => new RegExp(patterns[0]))))).toHaveLength(17)
})

test('what could not be read is not written', () => {
  expect(() => encode(range(450_000).map(() => new Map()))).toThrow(
    'cannot keep a value whose copy would take over',
  )
})

test.each([
  ['pairs of small numbers', [1, 2]],
  ['flags', true],
  ['records', { id: 1, tags: new Set(), meta: {} }],
  ['dates', new Date(1_700_000_000_000)],
])('a long list of %s is within the limit', (_, item) => {
  expect(excessOf(manyOf(encode(item).subarray(1)), 1)).toBeUndefined()
})

test('every kind of value is weighed, and then read, in a long input', () => {
  const bytes = encode([sample(), sample2(), 'x'.repeat(600_000)])
  expect(encode(decode(bytes)).equals(bytes)).toBe(true)
})
