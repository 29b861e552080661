import { Cache } from 'cezve'
import { costAware, tinyLfu } from 'cezve/policies'
import { SharedCache } from 'cezve/threads'
import { describe, expect, test } from 'vitest'
import { range } from '../support/helpers.js'

const VALUE = 'x'.repeat(200)

function missesOf(cache, ids) {
  let misses = 0
  for (const id of ids) {
    const key = String(id).padStart(8)
    if (cache.get(key) !== undefined) continue
    cache.insert(key, VALUE)
    misses++
  }
  return misses
}

const repeat = (times, ids) => range(times).flatMap(() => ids)

function local(policy) {
  return (capacity) => ({
    cache: Cache.builder().maxCapacity(capacity).evictionPolicy(policy).build(),
    capacity,
  })
}

function shared(roughCapacity) {
  const builder = SharedCache.builder()
    .maxMemory(roughCapacity * 300)
    .shards(1)
  const gauge = builder.build()
  missesOf(gauge, range(2 * roughCapacity))
  return { cache: builder.build(), capacity: gauge.entryCount() }
}

describe.each([
  ['tinyLfu', local(tinyLfu())],
  ['costAware', local(costAware())],
  ['SharedCache', shared],
])('%s', (_, make) => {
  test.each([700, 4000])('follows a shift of popularity, at %d entries', (size) => {
    const { cache, capacity } = make(size)
    const moved = range(Math.floor(capacity * 0.8), 1e6)
    missesOf(cache, repeat(20, range(capacity)))
    expect(missesOf(cache, repeat(25, moved)) / moved.length).toBeLessThan(12)
  })

  test.each([5000, 16_000])('admits keys on their second use, at %d entries', (size) => {
    const { cache, capacity } = make(size)
    const returning = range(Math.floor(capacity * 0.8))
    let oneOff = 1e6
    const round = () =>
      missesOf(
        cache,
        returning.flatMap((id) => [id, oneOff++]),
      ) - returning.length
    missesOf(cache, range(capacity, 2e6))
    round()
    round()
    expect(round() / returning.length).toBeLessThan(0.8)
  })

  test('keeps most of what fits of a loop', () => {
    const { cache, capacity } = make(500)
    const loop = repeat(30, range(capacity * 3))
    expect(missesOf(cache, loop) / loop.length).toBeLessThan(0.73)
  })
})
