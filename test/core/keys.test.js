import { execFileSync } from 'node:child_process'
import { Cache } from 'cezve'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { coreOf } from '../../dist/core.js'
import { range, setUp } from '../support/helpers.js'
import { validate } from '../support/validate.js'

test('keys of every type compare as in a Map', () => {
  const keys = [
    ...[
      0,
      -0,
      1,
      '1',
      1n,
      1.5,
      Number.NaN,
      0 / 0,
      Infinity,
      -Infinity,
      2 ** 31,
      -(2 ** 31),
      2 ** 53,
      2n ** 80n,
    ],
    ...['', 'null', null, undefined, 'undefined', true, false, 'true', '\ud800', '\ud801'],
    ...[
      {},
      {},
      [],
      () => {},
      Object.freeze({}),
      Object.create(null),
      Symbol('a'),
      Symbol('a'),
      Symbol.for('a'),
    ],
  ]
  const { cache } = setUp()
  const map = new Map()
  for (const [index, key] of keys.entries()) {
    cache.insert(key, index)
    map.set(key, index)
  }
  expect(keys.map((key) => cache.get(key))).toEqual(keys.map((key) => map.get(key)))
  expect(cache.entryCount()).toBe(map.size)
  for (const key of keys) cache.invalidate(key)
  expect(cache.isEmpty()).toBe(true)
})

test('strings that share most of their characters stay apart', () => {
  const key = fc
    .tuple(
      fc.constantFrom(13, 36, 199, 200, 300),
      fc.nat(3),
      fc.nat(3),
      fc.constantFrom('x', '\ud800', '\ud801', 'é'),
    )
    .map(
      ([length, first, second, odd]) =>
        `${first}${odd}`.padEnd(length - 10, '-') + `${second}`.padEnd(10, '='),
    )
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(3), key), { minLength: 300, maxLength: 600 }), (steps) => {
      const cache = Cache.builder().build()
      const map = new Map()
      for (const [index, [action, key]] of steps.entries()) {
        if (action === 0) expect(cache.get(key)).toBe(map.get(key))
        else if (action === 1) expect(cache.remove(key) !== undefined).toBe(map.delete(key))
        else map.set(key, index) && cache.insert(key, index)
      }
      expect(new Map(cache)).toEqual(map)
    }),
    { seed: 1, numRuns: 30 },
  )
})

test('short strings stay apart and stay found as their common prefix shrinks', () => {
  // Most keys are the model with a late character changed, so a prefix is cut back in many steps.
  const key = fc
    .tuple(fc.constantFrom(0, 1, 7, 12), fc.nat(11), fc.nat(11), fc.constantFrom('0', '1', '\ud800', '\0'))
    .map(([length, a, b, odd]) => {
      const at = Math.max(a, b)
      return `${'user:0000000'.slice(0, at)}${odd}${'user:0000000'.slice(at + 1)}`.slice(0, length)
    })
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(3), key, key), { minLength: 50, maxLength: 200 }), (steps) => {
      const cache = Cache.builder().build()
      const map = new Map()
      for (const [index, [action, read, written]] of steps.entries()) {
        expect(cache.get(read)).toBe(map.get(read))
        if (action === 0) expect(cache.remove(written) !== undefined).toBe(map.delete(written))
        const key = action === 1 ? read : written
        if (action > 0) map.set(key, index) && cache.insert(key, index)
      }
      expect(new Map(cache)).toEqual(map)
    }),
    { seed: 1, numRuns: 100 },
  )
})

function longestRun(cache) {
  let longest = 0
  let run = 0
  for (const place of coreOf(cache).engine.table.index.table.places) {
    run = place === 0 ? 0 : run + 1
    longest = Math.max(longest, run)
  }
  return longest
}

const bits = (id, zero, one) => range(15).reduce((text, bit) => text + ((id >> bit) & 1 ? one : zero), '')

test.each([
  ['multiples of 2^16', (id) => id << 16],
  ['doubles that differ in one half', (id) => id * 2 ** 40],
  ['bigints that differ in their high digits', (id) => BigInt(id) << 128n],
  ['short keys that differ only at the start', (id) => `${id.toString(36).padStart(3, '0')}:user`],
  ['short keys with a prefix', (id) => `user:${id}`],
  ['an id before a constant ending', (id) => `${String(id).padStart(8, '0')}/details/overview.json`],
  ['ids in two places', (id) => `${id % 100}/details/overview/${Math.floor(id / 100)}/details.json`],
  ['collisions of the 31-multiplier hash', (id) => bits(id, 'Aa', 'BB')],
  ['long keys that UTF-8 cannot tell apart', (id) => bits(id, '\ud800', '\ud801').padEnd(250, '-')],
])('%s do not pile up in the index', (_, keyOf) => {
  const cache = Cache.builder().build()
  const ids = range(30_000)
  for (const id of ids) cache.insert(keyOf(id), id)
  expect(ids.map((id) => cache.get(keyOf(id)))).toEqual(ids)
  expect(longestRun(cache)).toBeLessThan(150)
})

test('longer keys that differ only in their last character spread over a small index', () => {
  const cache = Cache.builder().build()
  for (const id of range(36)) cache.insert(`/api/v1/items/${id.toString(36)}`, id)
  expect(longestRun(cache)).toBeLessThan(18)
})

test.each([
  ['loads with the first long key', [], [false, true, 2]],
  ['is not needed', ['--no-addons'], [false, false, 2]],
])('the xxHash addon %s', (_, flags, expected) => {
  const program = `
    const cache = require('cezve').Cache.builder().build()
    const isLoaded = () => process.report.getReport().sharedObjects.some((path) => path.includes('xxhash'))
    cache.insert('short', 1)
    const before = isLoaded()
    cache.insert('long'.repeat(100), 2)
    console.log(JSON.stringify([before, isLoaded(), cache.get('long'.repeat(100))]))`
  expect(JSON.parse(execFileSync(process.execPath, [...flags, '-e', program]))).toEqual(expected)
})

test('longer keys stay right when their slots are freed, reused and moved', () => {
  const cache = Cache.builder().build()
  const keys = range(2000).map((id) => `a key, ${id}, that is longer`)
  const readAll = (some) => some.map((key) => cache.get(key))
  for (const key of keys) cache.insert(key, key)
  for (const _ of range(3)) expect(readAll(keys)).toEqual(keys)

  const [kept, removed] = [keys.slice(-100), keys.slice(0, -100)]
  for (const key of removed) cache.invalidate(key)
  cache.insert('takes a freed slot', 1)
  cache.runPendingTasks()
  validate(cache)
  expect(readAll(kept)).toEqual(kept)
  expect(readAll(removed).filter(Boolean)).toEqual([])
})

test('a cache with no lifetime never reads the clock', () => {
  const cache = Cache.builder().maxCapacity(1000).build()
  const keys = range(1000).map((id) => `a key that is longer: ${id}`)
  const now = vi.spyOn(performance, 'now')
  onTestFinished(() => now.mockRestore())
  for (const _ of range(30)) for (const key of keys) cache.get(key) ?? cache.insert(key, 1)
  expect(now).not.toHaveBeenCalled()
})

/** A cache whose policy notes each entry's hash as it comes. */
function cacheWithHashes() {
  const hashes = new Map()
  let changed
  const create = (entries) => {
    changed = () => [...hashes].filter(([slot, hash]) => entries.hashOf(slot) !== hash)
    return { onInsert: (slot) => hashes.set(slot, entries.hashOf(slot)), onRemove() {}, evict() {} }
  }
  const cache = Cache.builder().evictionPolicy({ name: 'hashes', create }).build()
  return { cache, hashes, changed }
}

/** How many places of the index `use` reads. */
function probesOf(cache, use) {
  const { table } = coreOf(cache).engine.table.index
  const { places } = table
  let probes = 0
  const get = (_, at) => {
    probes++
    return places[at]
  }
  table.places = new Proxy({}, { get, set: (_, at, place) => Reflect.set(places, at, place) })
  use()
  table.places = places
  return probes
}

test('families of keys of one length, in any mix and order, keep their hashes and need few probes', () => {
  const family = fc.record({
    filler: fc.constantFrom('-', 'x', 'é', '\ud800'),
    idAt: fc.nat(300),
    secondIdAt: fc.nat(300),
    count: fc.constantFrom(4, 60, 700),
  })
  const keysOf = (length, { filler, idAt, secondIdAt, count }) =>
    range(count).map((id) => {
      const characters = Array(length).fill(filler)
      characters.splice(idAt % (length - 2), 2, ...String(id % 100).padStart(2, '0'))
      characters[secondIdAt % length] = String.fromCharCode(
        characters[secondIdAt % length].charCodeAt(0) + id,
      )
      return characters.join('')
    })
  const families = fc.array(family, { minLength: 2, maxLength: 5 })
  fc.assert(
    fc.property(fc.constantFrom(9, 12, 13, 22, 36, 130, 300), families, (length, families) => {
      const { cache, hashes, changed } = cacheWithHashes()
      for (const family of families) {
        for (const key of keysOf(length, family)) cache.insert(key, key)
        const keys = [...cache.keys()]
        const readTwice = () =>
          expect([...keys, ...keys].map((key) => cache.get(key))).toEqual([...keys, ...keys])
        expect(probesOf(cache, readTwice)).toBeLessThan(keys.length * 2 * 2 + 20)
        const rewrite = () => keys.filter((key) => cache.remove(key) && cache.insert(key, key))
        expect(probesOf(cache, rewrite)).toBeLessThan(keys.length * 12 + 50)
      }
      expect(changed()).toEqual([])
      expect(new Set(hashes.values()).size).toBeGreaterThanOrEqual(cache.entryCount() - 2)
    }),
    { seed: 1, numRuns: 40 },
  )
})

test.each([
  ['at the end', (id) => `catalog:product:${100_000 + id}`],
  ['before a constant ending', (id) => `account/${100_000 + id}/profile`],
  ['in two places', (id) => `/shops/${100 + (id % 50)}/products/${100 + Math.floor(id / 50)}/reviews`],
])('most hits on longer keys with their id %s soon need no hash', (_, keyOf) => {
  const cache = Cache.builder().build()
  const keys = range(2000).map(keyOf)
  const readAll = () => keys.map((key) => cache.get(key))
  for (const key of keys) cache.insert(key, 1)
  for (const _ of range(10)) readAll()
  expect(probesOf(cache, readAll)).toBeLessThan(keys.length / 2)
})
