import { createReadStream } from 'node:fs'
import { Cache, memoize } from 'cezve'
import { readSnapshot, writeSnapshot } from 'cezve/snapshot'
import { jsonCodec } from 'cezve/tiers'
import { describe, expect, test } from 'vitest'
import { range } from '../support/helpers.js'
import { bytesOf, sink, streamOf } from './helpers.js'

async function move(from, to, options) {
  const errors = []
  const onError = (error) => errors.push(error.message)
  const stream = sink()
  const { written } = await writeSnapshot(from, stream, { ...options, onError })
  const { restored } = await readSnapshot(to, streamOf(stream.bytes()), { ...options, onError })
  return { written, restored, errors }
}

describe('a memoized call', () => {
  // First in the file, so that this process numbers its objects from 1 as the fixture's did.
  test("in a snapshot of the first release never gives another object's result", async () => {
    const report = memoize((tenant, month) => `${tenant?.name ?? tenant} in ${month}`, Cache.builder())
    const file = createReadStream(new URL('fixtures/version-1-memoize.snapshot', import.meta.url))
    const errors = []
    const result = await readSnapshot(report.cache, file, { onError: (error) => errors.push(error.message) })
    expect(result).toMatchObject({ restored: 2, failed: 2 })
    expect(errors).toEqual(Array(2).fill(expect.stringContaining('give memoize a key option')))
    expect(report({ name: 'south' }, 'May')).toBe('south in May')
    expect([report('west', 'May'), report(null, 'May')]).toEqual(['west in May', 'null in May'])
    expect(report.cache.stats().hits).toBe(2)
  })

  test.each([[{}], [() => {}], [Symbol('s')], [Symbol.iterator]])(
    'with %o is not written',
    async (argument) => {
      const first = memoize(() => 1, Cache.builder())
      first('a', argument)
      first(argument, 2)
      first(argument)
      expect(await move(first.cache, Cache.builder().build())).toMatchObject({
        written: 0,
        errors: { length: 3 },
      })
    },
  )

  test('with primitives is restored, whatever they spell', async () => {
    const calls = [[], [null, 1], ['\0ob1:1'], ['ob1:1', 'fu1:2'], [Symbol.for('1'), 1n], [undefined, true]]
    const [first, second] = ['first', 'second'].map((name) => memoize(() => name, Cache.builder()))
    for (const args of calls) first(...args)
    expect(await move(first.cache, second.cache)).toEqual({ written: 6, restored: 6, errors: [] })
    expect(calls.map((args) => second(...args))).toEqual(Array(6).fill('first'))
  })
})

describe('a key whose copy would lead to another entry fails:', () => {
  class Tenant {
    id = 1
    get region() {
      return 'north'
    }
  }
  const numbers = new Map()
  const numberOf = (key) => numbers.get(key) ?? numbers.set(key, numbers.size).get(key)

  test.each([
    ['keyBy reads a getter', (key) => `${key.region ?? 'default'}/${key.id}`, new Tenant()],
    ['keyBy goes by identity', numberOf, {}],
    ['JSON makes null of NaN', undefined, Number.NaN, { keyCodec: jsonCodec() }],
    ['JSON makes text of a Date', (key) => `${key.at}`, { at: new Date(0) }, { keyCodec: jsonCodec() }],
  ])('%s', async (_, keyBy, key, options) => {
    const builder = keyBy ? Cache.builder().keyBy(keyBy) : Cache.builder()
    const from = builder.build()
    from.insert(key, 'value')
    expect(await move(from, builder.build(), options)).toEqual({
      written: 0,
      restored: 0,
      errors: [expect.stringContaining('would lead to another entry')],
    })
  })

  test('the key was changed after its insert', async () => {
    const builder = Cache.builder().keyBy(({ page }) => page)
    const [from, to] = [builder.build(), builder.build()]
    for (const query = { page: 1 }; query.page < 3; query.page++) from.insert(query, `page ${query.page}`)
    expect((await move(from, to)).errors).toHaveLength(2)
    expect(to.get({ page: 3 })).toBeUndefined()
  })

  test('the cache that reads has no keyBy', async () => {
    const from = Cache.builder().keyBy(String).build()
    from.insert([1], 'value')
    expect(await move(from, Cache.builder().build())).toMatchObject({ restored: 0, errors: { length: 1 } })
  })

  test('it holds a function, which is named', async () => {
    const builder = Cache.builder().keyBy(({ id }) => id)
    const from = builder.build()
    from.insert({ id: 1, log() {} }, 'value')
    expect((await move(from, builder.build())).errors[0]).toContain('a function, at key.log.')
  })
})

test('codecs may use one buffer for every result', async () => {
  const [keyCodec, codec] = [Buffer.alloc(1), Buffer.alloc(1)].map((buffer) => ({
    name: 'byte',
    encode: (n) => buffer.fill(n),
    decode: (bytes) => bytes.readUInt8(),
  }))
  const [from, to] = [Cache.builder().build(), Cache.builder().build()]
  for (const n of range(3)) from.insert(n, n + 10)
  await move(from, to, { keyCodec, codec })
  expect([...to]).toEqual([...from])
})

test('values that share objects still do, beside object keys, tags and entries that fail', async () => {
  const builder = Cache.builder().keyBy(({ id }) => id)
  const [from, to] = [builder.build(), builder.build()]
  const shared = { name: 'shared' }
  for (const id of range(300)) {
    const own = { id }
    const value = { own, again: own, shared, last: id === 150 ? () => {} : null }
    from.insert({ id, parts: [[id]] }, value, { tags: [`${id}`] })
  }
  await readSnapshot(to, streamOf(await bytesOf(from, { onError() {} })))
  from.invalidate({ id: 150 })
  expect([...to]).toEqual([...from])
  expect([...to.values()].every(({ own, again }) => own === again)).toBe(true)
  expect(to.get({ id: 0 }).shared).toBe(to.get({ id: 149 }).shared)
  expect(to.inspect({ id: 299 }).tags).toEqual(['299'])
})
