import assert from 'node:assert/strict'
import { EventEmitter } from 'node:events'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { runInNewContext } from 'node:vm'
import { Cache } from 'cezve'
import { readSnapshot } from 'cezve/snapshot'
import { SharedCache } from 'cezve/threads'
import { bytesCodec, jsonCodec, structuredCodec, TieredCache } from 'cezve/tiers'
import { describe, expect, test } from 'vitest'
import { bytesOf, streamOf } from '../snapshot/helpers.js'
import { sample2 } from './sample-2.js'

const { encode, decode } = structuredCodec()
const copy = (value) => decode(encode(value))
const caught = (run) => {
  try {
    run()
  } catch (error) {
    return error
  }
}

class Money {
  currency = 'EUR'
  #cents = 995
  get cents() {
    return this.#cents
  }
}

/** Each takes a value out of its thread or process, and gives its copy or rejects. */
const CARRIERS = {
  async snapshot(value) {
    const [from, to] = [Cache.builder().build(), Cache.builder().build()]
    from.insert('key', value)
    const onError = (error) => assert.fail(error)
    await readSnapshot(to, streamOf(await bytesOf(from, { onError })))
    return to.get('key')
  },
  async SharedCache(value) {
    const cache = SharedCache.builder().maxMemory('1 MiB').build()
    cache.insert('key', value)
    return cache.get('key')
  },
  async TieredCache(value) {
    const entries = new Map()
    const store = {
      get: async (key) => entries.get(key),
      set: async (key, bytes) => void entries.set(key, bytes),
      delete: async (key) => void entries.delete(key),
      clear: async () => entries.clear(),
    }
    await TieredCache.builder().store(store).build().insert('key', value)
    return TieredCache.builder().store(store).build().get('key')
  },
}

describe.each(Object.entries(CARRIERS))('through a %s', (_, carry) => {
  test('errors and collections keep their fields', async () => {
    const value = await carry(sample2())
    expect(value.missing).toBeInstanceOf(TypeError)
    expect({ ...value.missing }).toEqual({ status: 404, shared: { id: 7 } })
    expect(value.missing.cause).toBe(value.page.get(1))
    expect(value.several).toBeInstanceOf(AggregateError)
    expect(value.several.errors[0]).toBe(value.missing)
    expect(value.aborted).toBeInstanceOf(DOMException)
    expect([value.aborted.name, value.aborted.message, value.aborted.code]).toEqual([
      'TimeoutError',
      'too slow',
      23,
    ])
    expect([value.page.total, value.when.zone]).toEqual([12, 'Europe/Istanbul'])
  })

  test('private fields are refused, with their path', async () => {
    await expect(carry({ lines: [{ price: new Money() }] })).rejects.toThrow(
      'an instance of Money, which has private fields, at value.lines[0].price.',
    )
  })

  test('a subclass of Uint8Array keeps its fields', async () => {
    class Image extends Uint8Array {
      width = 2
    }
    const image = await carry(Image.of(1, 2))
    expect([[...image], image.width]).toEqual([[1, 2], 2])
  })
})

describe('version 2', () => {
  test('is read from its fixture, and written with the same bytes', () => {
    const bytes = readFileSync(new URL('fixtures/structured-v2.bin', import.meta.url))
    const { aborted, ...rest } = decode(bytes)
    const { aborted: original, ...expected } = sample2()
    assert.deepEqual(rest, expected)
    expect([aborted.code, aborted.stack]).toEqual([original.code, original.stack])
    expect(bytes.equals(encode(sample2()))).toBe(true)
  })

  test('is noticed wherever it is cut, and under the wrong number', () => {
    const bytes = encode(sample2())
    for (let end = 0; end < bytes.length; end++)
      expect(() => decode(bytes.subarray(0, end))).toThrow('cannot read')
    expect(() => decode(Uint8Array.of(1, ...bytes.subarray(1)))).toThrow('those of version 2')
    expect(() => decode(Uint8Array.of(3, 0))).toThrow('version is 3')
  })

  test("keeps the fields of Node's errors, of http-errors and of another realm's", () => {
    const missing = caught(() => readFileSync('no such file'))
    expect({ ...copy(missing) }).toEqual({
      errno: missing.errno,
      code: 'ENOENT',
      syscall: 'open',
      path: 'no such file',
    })
    expect(copy(caught(() => Buffer.alloc(-1)))).toMatchObject({
      name: 'RangeError',
      code: 'ERR_OUT_OF_RANGE',
    })
    const httpError = createRequire(import.meta.resolve('express'))('http-errors')
    expect(copy(httpError(404))).toMatchObject({ name: 'NotFoundError', status: 404, expose: true })
    const foreign = copy(runInNewContext('Object.assign(new RangeError("far"), { code: 7 })'))
    expect([foreign instanceof RangeError, foreign.code]).toEqual([true, 7])
  })

  test('leaves a field that was not enumerable so, and keeps a cycle and __proto__', () => {
    const error = Object.defineProperty(new Error('down'), 'attempts', { value: 3 })
    Object.defineProperty(error, '__proto__', { value: { admin: true }, enumerable: true })
    error.self = error
    const result = copy(error)
    expect([result.attempts, Object.keys(result), result.admin]).toEqual([
      3,
      ['__proto__', 'self'],
      undefined,
    ])
    expect(result.self).toBe(result)
  })

  test.each([
    ['Maps', (inner) => Object.assign(new Map([[0, inner]]), { a: 1 })],
    ['causes', (cause) => Object.assign(new Error('', { cause }), { a: 1 })],
  ])('takes %s nested to the limit', (_, wrap) => {
    const bytes = encode(Array.from({ length: 1000 }).reduce(wrap, 'x'.repeat(600_000)))
    expect(encode(decode(bytes)).equals(bytes)).toBe(true)
  })
})

describe('version 1, which older releases read, is still written for', () => {
  class User {
    static #made = 0
    name = 'Ada'
    colour = '#fff'
    get initial() {
      return this.#first()
    }
    #first() {
      return this.name[User.#made]
    }
  }
  class Page {
    id = 1
    link() {
      return ['guide.html.#top', '#top']
    }
  }
  class Filter {
    isEmpty() {
      return this.name === undefined
    }
  }
  const hexCache = new WeakMap()
  class ObjectId {
    bytes = 7
    toHex() {
      return hexCache.get(this)
    }
  }
  class Draft {
    [Symbol.for('immer-draftable')] = true
    a = 1
  }
  const emitter = new EventEmitter()
  class Rows extends Array {}
  class NotFound extends Error {
    name = 'NotFound'
  }
  test.each([
    ['an instance whose state is public', new User(), { name: 'Ada', colour: '#fff' }],
    ['an instance with a # in the text of a method', new Page(), { id: 1 }],
    ['an instance whose optional fields are all absent', new Filter(), {}],
    ['an instance that caches a result in a WeakMap', new ObjectId(), { bytes: 7 }],
    ['an instance that is marked for Immer', new Draft(), { a: 1 }],
    ['an EventEmitter', emitter, { ...Object.fromEntries(Object.entries(emitter)), _events: {} }],
    ['an object with a tag', { a: 1, [Symbol.toStringTag]: 'Row' }, { a: 1 }],
    ['an instance of an empty class', new (class Marker {})(), {}],
    ['an object without a prototype', Object.create(null), {}],
    [
      "another realm's values",
      runInNewContext('[{}, { a: new Map() }, Uint8Array.of(1)]'),
      [{}, { a: new Map() }, Uint8Array.of(1)],
    ],
    ["a driver's list of rows", Object.defineProperty(Rows.of(1), 'count', { value: 1 }), [1]],
    [
      'an object with a note that is not enumerable',
      Object.defineProperty({ a: 1 }, 'note', { value: 1 }),
      { a: 1 },
    ],
    [
      'an object with a method under a symbol',
      { a: 1, [Symbol.for('nodejs.util.inspect.custom')]() {} },
      { a: 1 },
    ],
    ['HTTP/2 headers', { a: 1, [process.getBuiltinModule('node:http2').sensitiveHeaders]: [] }, { a: 1 }],
    ['a boxed string', Object('ab'), Object('ab')],
    ['an error with a cause', new RangeError('far', { cause: 1 }), new RangeError('far', { cause: 1 })],
    [
      'an error with only a name of its own',
      new NotFound('gone'),
      Object.defineProperty(new Error('gone'), 'name', { value: 'NotFound' }),
    ],
  ])('%s', (_, value, expected) => {
    expect(encode(value)[0]).toBe(1)
    assert.deepEqual(copy(value), expected)
  })
})

describe('a value that would lose state is refused:', () => {
  const secrets = new WeakMap()
  class ByWeakMap {
    shown = 1
    read() {
      return secrets.get(this)
    }
  }
  class Minified {
    read() {
      return Reflect.apply(secrets.get, secrets, [this])
    }
  }
  class Unlisted {
    shown = 1
    constructor() {
      Object.defineProperty(this, 'cents', { value: 5 })
    }
  }
  class Callback {
    shown = 1
    #run = () => 1
    read() {
      return this.#run()
    }
  }
  class Counted extends Map {
    #reads = 0
    read() {
      return this.#reads++
    }
  }
  class Refused extends Error {
    #status = 403
    get status() {
      return this.#status
    }
  }
  const compiled = (call) =>
    runInNewContext(`new (class Money { shown = 1; get cents() { return ${call} } })()`)

  test.each([
    [
      "a parent's private fields",
      new (class Tip extends Money {})(),
      'Tip, which has private fields, at value.',
    ],
    ['a private function', new Callback(), 'private fields'],
    ["a Map's private fields", new Counted(), 'private fields'],
    ["an error's private fields", new Refused(), 'private fields'],
    [
      'private fields as TypeScript compiles them',
      compiled('__classPrivateFieldGet(this, _cents, "f")'),
      'private fields',
    ],
    ['…and with tslib', compiled('(0, tslib_1.__classPrivateFieldGet)(this, _cents, "f")'), 'private fields'],
    ['…as esbuild does', compiled('__privateGet(this, _cents)'), 'private fields'],
    ['…as Babel does', compiled('_classPrivateFieldGet2(_cents, this)'), 'private fields'],
    ['…as SWC does', compiled('_class_private_field_get(this, _cents)'), 'private fields'],
    ["…TypeScript's, minified", compiled('n(this,r,"f")'), 'private fields'],
    [
      "…esbuild's, minified",
      runInNewContext('new class{a=1;get cents(){return t(this,e)}}'),
      'private fields',
    ],
    ['state in a WeakMap', new ByWeakMap(), 'private fields'],
    ['methods without any property', new Minified(), 'whose state is not in its properties'],
    ['a property that is not enumerable', new Unlisted(), 'whose property cents is not enumerable'],
    [
      'a getter over a closure',
      Object.defineProperty(new (class Pot {})(), 'cents', { get: () => 5 }),
      'cents is not enumerable',
    ],
    ['inherited data', Object.create({ retries: 3 }), 'which inherits its property retries'],
    ['a native object with a property', Object.assign(new WeakMap(), { a: 1 }), 'an instance of WeakMap'],
    ['a proxy of a Date', new Proxy(new Date(), {}), 'an instance of Date'],
    ['Headers', new Headers({ a: 'b' }), 'Headers'],
    ['data under a symbol', { age: { [Symbol.for('gt')]: 5 } }, 'at value.age[Symbol(gt)].'],
    ["an error's function", Object.assign(new Error(), { retry() {} }), 'a function, at value.retry.'],
    [
      'a function in a Map',
      new Map([['a', { 'b c': new Set([1, () => {}]) }]]),
      'at value.get("a")["b c"].values()[1].',
    ],
    [
      "a Map's key",
      new Map([
        [1, 1],
        [Symbol('s'), 1],
      ]),
      'at value.keys()[1].',
    ],
  ])('%s', (_, value, message) => {
    expect(() => encode(value)).toThrow(TypeError)
    expect(() => encode(value)).toThrow(message)
  })
})

test('a snapshot takes a value that grows more than bytes from a store may', async () => {
  const neighbours = Array.from({ length: 450_000 }, () => new Map())
  expect((await CARRIERS.snapshot(neighbours)).length).toBe(450_000)
}, 60_000)

test("a getter's error is passed on as it is", () => {
  const error = new Error('not loaded')
  const value = Object.defineProperty({}, 'a', { enumerable: true, get: () => assert.fail(error) })
  expect(caught(() => encode([value]))).toBe(error)
})

test.each([structuredCodec, jsonCodec, bytesCodec])('%o refuses options, which it would ignore', (make) => {
  expect(() => make({ reviver: String })).toThrow('takes no options')
  expect(() => make(String)).toThrow('takes no options')
  expect(make({}).name).toBe(make().name)
})

test('encode and decode can be passed to map', () => {
  expect([1, { a: 2 }].map(encode).map(decode)).toEqual([1, { a: 2 }])
})
