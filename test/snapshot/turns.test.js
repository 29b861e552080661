import { PassThrough } from 'node:stream'
import { Cache } from 'cezve'
import { readSnapshot, writeSnapshot } from 'cezve/snapshot'
import { describe, expect, test, vi } from 'vitest'
import { range } from '../support/helpers.js'
import { bytesOf, fill, sink, streamOf } from './helpers.js'

/** Runs `work`, which calls its argument for what it does. Gives the total, and the most in one turn of the loop. */
async function countTurns(work) {
  const counts = [0]
  let next
  const tick = () => {
    counts.push(0)
    next = setImmediate(tick)
  }
  tick()
  await work((amount = 1) => {
    counts[counts.length - 1] += amount
  })
  clearImmediate(next)
  return { most: Math.max(...counts), total: counts.reduce((sum, count) => sum + count) }
}

const newCache = () => Cache.builder().build()
const withGetter = (get) => Object.defineProperty({}, 'part', { enumerable: true, get })

describe('one turn of writing', () => {
  test('takes few entries that fail, and visits none twice', async () => {
    const { most, total } = await countTurns((count) => {
      const cache = fill(newCache(), 1000, () => withGetter(() => count() ?? Symbol('refused')))
      return writeSnapshot(cache, sink(), { onError() {} })
    })
    expect([most, total]).toEqual([64, 1000])
  })

  test.each([
    ['many small objects', () => range(1000).map(() => ({})), 9],
    ['long text', () => 'x'.repeat(100_000), 3],
    ['long text before a function', () => ['x'.repeat(100_000), () => {}], 3],
  ])('takes few entries with %s, which only a getter shows', async (_, make, expected) => {
    const { most } = await countTurns((count) => {
      const cache = fill(newCache(), 40, () => withGetter(() => count() ?? make()))
      return writeSnapshot(cache, sink(), { onError() {} })
    })
    expect(most).toBe(expected)
  })

  test('passes on a part of a large entry, which is read back whole', async () => {
    const large = Buffer.alloc(5 * 2 ** 20, 'seven b')
    let stream
    const { most } = await countTurns((count) => {
      stream = sink((chunks) => count(stream.chunks[chunks - 1].length))
      return writeSnapshot(
        fill(newCache(), 2, () => large),
        stream,
      )
    })
    expect(most).toBeLessThan(1.1 * 2 ** 20)
    const cache = newCache()
    await readSnapshot(cache, streamOf(stream.bytes()))
    expect([...cache.values()].map((value) => value.equals(large))).toEqual([true, true])
  })
})

describe('one turn of reading', () => {
  test('takes a limited number of tiny chunks', async () => {
    const bytes = await bytesOf(fill(newCache(), 1, () => 'x'.repeat(10_000)))
    const { most } = await countTurns((count) => {
      async function* oneByOne() {
        for (const byte of bytes) yield count() ?? Uint8Array.of(byte)
      }
      return readSnapshot(newCache(), oneByOne())
    })
    expect(most).toBeLessThan(1200)
  })

  test('takes few entries that fail', async () => {
    const bytes = await bytesOf(fill(newCache(), 1000))
    const cache = Cache.builder()
      .weigher(() => -1)
      .build()
    const turns = await countTurns((count) =>
      readSnapshot(cache, streamOf(bytes), { onError: () => count() }),
    )
    expect(turns).toEqual({ most: 64, total: 1000 })
  })

  test('calls keyBy for none of the entries that are there already', async () => {
    const bytes = await bytesOf(fill(newCache(), 10))
    const keyBy = vi.fn((key) => key)
    const cache = fill(Cache.builder().keyBy(keyBy).build(), 5000)
    keyBy.mockClear()
    expect(await readSnapshot(cache, streamOf(bytes))).toMatchObject({ superseded: 10 })
    expect(keyBy).toHaveBeenCalledTimes(10)
  })

  test('asks a limited number of predicates', async () => {
    const bytes = await bytesOf(fill(newCache(), 1000))
    const { most, total } = await countTurns((count) => {
      const [cache, stream] = [newCache(), new PassThrough()]
      const reading = readSnapshot(cache, stream)
      for (const _ of range(64)) cache.invalidateEntriesIf(() => count() ?? false)
      stream.end(bytes)
      return reading
    })
    expect(total).toBe(64_000)
    expect(most).toBeLessThanOrEqual(4096)
  })
})
