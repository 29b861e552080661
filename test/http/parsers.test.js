import { CachePolicy, cacheKey } from 'cezve/http'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { negotiateEncoding } from '../../build/http/headers/accept-encoding.js'
import { parseCacheControl, parseTargeted } from '../../build/http/headers/cache-control.js'
import { isNotModified, parseRange } from '../../build/http/headers/conditions.js'
import { parseHttpDate } from '../../build/http/headers/date.js'
import { variantOf } from '../../build/http/policy/vary.js'
import { START } from './support.js'

const check = (...values) => fc.assert(fc.property(...values), { seed: 9111, numRuns: 300 })
const noise = fc.string({ unit: fc.constantFrom(...'a1-:=,;"\\ *', 'max-age=', 'W/', 'q=', 'bytes=') })
const name = fc.stringMatching(/^[a-z][a-z-]{0,8}$/)

test('Cache-Control gives back what was written, in any case and spacing', () => {
  const directives = fc.uniqueArray(fc.tuple(name, fc.oneof(fc.constant(true), noise)), {
    selector: ([key]) => key,
  })
  check(directives, fc.constantFrom(',', ' , ', ',,\t'), (list, comma) => {
    const text = list.map(
      ([key, value]) => key.toUpperCase() + (value === true ? '' : `=${JSON.stringify(value)}`),
    )
    expect([...parseCacheControl(text.join(comma))]).toEqual(list)
  })
})

test('nothing before it hides a prohibition', () => {
  check(noise, fc.mixedCase(fc.constantFrom('private', 'no-store')), (before, word) => {
    const headers = { 'cache-control': ['max-age=9', before, word] }
    expect(new CachePolicy({}, { headers }).isStorable()).toBe(false)
  })
})

test('any headers give a finite age and lifetime, which survive saving', () => {
  const names = [
    'cache-control',
    'cdn-cache-control',
    'age',
    'date',
    'expires',
    'vary',
    'last-modified',
    'connection',
  ]
  check(fc.dictionary(fc.constantFrom(...names), noise), (headers) => {
    const policy = new CachePolicy({}, { headers }, { responseTime: START })
    const state = (each) => [each.age(START), each.timeToLive(START)]
    expect(state(policy).every((time) => time >= 0 && Number.isFinite(time))).toBe(true)
    expect(state(CachePolicy.fromJSON(JSON.parse(JSON.stringify(policy))))).toEqual(state(policy))
  })
})

test('a targeted field is read whole or not at all', () => {
  check(fc.nat(), name, (seconds, other) => {
    expect(parseTargeted(`x${other}=?1;a=b, max-age=${seconds}`).get('max-age')).toBe(String(seconds))
    expect(parseTargeted(`max-age=${seconds}, &${other}`)).toBeUndefined()
  })
})

test('dates are read in all three forms, and nothing else is', () => {
  check(fc.integer({ min: 4e8, max: 3.4e9 }), noise, (seconds, other) => {
    const date = new Date(seconds * 1000)
    const [, day, month, year, time] = date.toUTCString().split(' ')
    const weekday = ['Sun', 'Mon', 'Tues', 'Wednes', 'Thurs', 'Fri', 'Satur'][date.getUTCDay()]
    for (const text of [
      date.toUTCString(),
      `${weekday}day, ${day}-${month}-${year.slice(2)} ${time} GMT`,
      `${weekday.slice(0, 3)} ${month} ${day.replace(/^0/, ' ')} ${time} ${year}`,
    ]) {
      expect(parseHttpDate(text, START)).toBe(seconds * 1000)
    }
    expect(parseHttpDate(other, START)).toBeUndefined()
  })
  expect(parseHttpDate('Mon, 31 Feb 2030 00:00:00 GMT', START)).toBeUndefined()
})

test('a range is the slice that it names', () => {
  check(fc.nat(30), fc.nat(30), fc.integer({ min: 1, max: 20 }), (first, more, length) => {
    const bytes = Array.from({ length }, (_, index) => index)
    const slice = (text) => {
      const range = parseRange(text, length)
      return range === 'unsatisfiable' ? [] : bytes.slice(range.first, range.last + 1)
    }
    expect(slice(`bytes=${first}-${first + more}`)).toEqual(bytes.slice(first, first + more + 1))
    expect(slice(`bytes=${first}-`)).toEqual(bytes.slice(first))
    expect(slice(`bytes=-${more}`)).toEqual(more === 0 ? [] : bytes.slice(-more))
  })
})

test('an entity tag is found in a list exactly when it is there', () => {
  const tag = fc.string({ unit: fc.constantFrom(...'a,\\'), maxLength: 2 }).map((text) => `"${text}"`)
  check(fc.array(tag), tag, (tags, etag) => {
    const request = { 'if-none-match': tags.map((each, at) => (at % 2 ? `W/${each}` : each)).join(', ') }
    expect(isNotModified(request, { etag }, START)).toBe(tags.includes(etag))
  })
})

test('the encoding chosen is the first of the highest weight, and never a refused one', () => {
  const offered = ['br', 'gzip', 'deflate']
  check(fc.array(fc.nat(4), { minLength: 3, maxLength: 3 }), (weights) => {
    const header = offered.map((coding, at) => `${coding.toUpperCase()} ; q=${weights[at] / 4}`).reverse()
    const best = Math.max(...weights)
    expect(negotiateEncoding(header.join(), offered)).toBe(
      best === 0 ? 'identity' : offered[weights.indexOf(best)],
    )
  })
})

test('different values never join into one variant or one key', () => {
  const value = fc.option(fc.string({ unit: fc.constantFrom(...'1:-'), maxLength: 2 }), { nil: undefined })
  const key = cacheKey()
    .custom((request) => request.headers.a ?? null)
    .custom((request) => request.headers.b ?? null)
  check(
    fc.uniqueArray(fc.tuple(value, value), { selector: (pair) => JSON.stringify(pair), minLength: 30 }),
    (pairs) => {
      for (const join of [
        ([a, b]) => variantOf(['a', 'b'], { a, b }),
        ([a, b]) => key.of({ method: 'GET', host: '', path: '', query: '', headers: { a, b } }),
        ([host, path]) => key.of({ method: 'GET', host, path, query: '', headers: {} }),
      ]) {
        expect(new Set(pairs.map(join)).size).toBe(pairs.length)
      }
    },
  )
})
