import { describe, expect, test } from 'vitest'
import { Correction } from '../../build/memory/correction/correction.js'
import { Corrections } from '../../build/memory/correction/corrections.js'
import { range } from '../support/helpers.js'
import { MIB, play } from './made-up-heap.js'

const values = (seen, hidden, doubt) => () => ({ seen, hidden, doubt })
const tidy = values(120, 0, 300)
const spread = values(130, 370, 360)
const columns = values(250, 1430, 700)
const sealed = values(40, 3400, 4200)
const closures = values(56, 1200, 4150)
const changeAt = (change, before, after) => (write) => (write < change ? before : after)()

const growth = (first, last, bytes) => (write) => bytes * Math.max(Math.min(write, last) - first, 0)
const warmUp = growth(0, 20_000, 530)
const warmUpAnd = (more) => (write) => warmUp(write) + more(write)

/** Each seed has other times for the collections, and other noise. */
const resultsOf = (program) => range(10).flatMap((seed) => play({ rest: warmUp, ...program, seed: seed + 1 }))

describe('a cache settles near its bound', () => {
  test.each([
    ['values that hide twice what they show', { caches: [spread] }],
    ['values that hide forty times as much', { caches: [sealed] }],
    ['values that hide 200 kB each', { caches: [values(40, 200_000, 4200)] }],
    ['a tidy cache and an untidy one', { caches: [tidy, columns] }],
    ['two untidy caches', { caches: [sealed, closures], leastWrites: 1_000_000 }],
    ['tidy values in a growing program', { caches: [tidy], rest: warmUpAnd(growth(0, 400_000, 380)) }],
    [
      'tidy values in a program that grew ten times as fast as the cache',
      { caches: [tidy], rest: warmUpAnd(growth(0, 100_000, 1500)), leastWrites: 4_000_000 },
    ],
    [
      'untidy values in a program that later grows by three times the bound',
      { caches: [columns], rest: warmUpAnd(growth(150_000, 250_000, 1500)), leastWrites: 700_000 },
    ],
    ['tidy values, then untidy', { caches: [changeAt(500_000, tidy, sealed)], leastWrites: 1_500_000 }],
    ['untidy values, then tidy', { caches: [changeAt(150_000, sealed, tidy)], leastWrites: 1_500_000 }],
    [
      'values that come to hide more behind the same estimate',
      { caches: [changeAt(150_000, closures, values(56, 5000, 4150))], leastWrites: 1_000_000 },
    ],
    [
      'a wrong guess, and no major collection after it',
      { caches: [tidy], rest: growth(0, 200_000, 530), garbage: 0 },
    ],
    ['a right guess, and no major collection after it', { caches: [sealed], rest: () => 0, garbage: 0 }],
  ])('%s', (_, program) => {
    const shares = resultsOf(program).map(({ share }) => share)
    expect(shares.filter((share) => !(share >= 0.7 && share <= 1.15))).toEqual([])
  })
})

/** Gives the collections, each as live MiB, entries and writes, to one cache. Tells which of them began a trial. */
function trialsAt(collections, { seen, doubt }) {
  const corrections = new Corrections(5 * MIB)
  const correction = new Correction()
  return collections.map(([live, entries, writes]) => {
    const bytes = { payloadBytes: entries * seen, knownBytes: entries * (seen + 50) }
    const reading = { ...bytes, entries, floating: 0, doubt, limit: 48 * MIB, writes }
    corrections.onMajor(live * MIB, new Map([[correction, reading]]))
    return correction.isInTrial
  })
}

test('a cache grows back between two trials', () => {
  const collections = [
    [14, 7500, 7400],
    [30, 26_500, 19_000],
    [56, 79_000, 66_800],
    [147, 83_000, 217_000],
    [188, 326_000, 665_000],
    [184, 290_140, 1_020_000],
  ]
  expect(trialsAt(collections, { seen: 104, doubt: 300 }).slice(-2)).toEqual([true, false])
})

test('large values that can hide only a trifle get no trial', () => {
  const collections = [
    [30, 2500, 2400],
    [45, 4000, 1500],
    [53, 4810, 1500],
    [53, 4810, 3000],
  ]
  expect(trialsAt(collections, { seen: 10_400, doubt: 120 })).not.toContain(true)
})

test('caches that fill together are held back before it is known which of them hides memory', () => {
  const peaks = resultsOf({ caches: [values(120, 0, 4400), sealed] }).map(({ peak }) => peak)
  expect(Math.max(...peaks)).toBeLessThan(3)
})

describe('a right figure outlasts growth of the program that comes after the cache has filled', () => {
  // For each collection: the live MiB, the entries, and the writes since the last.
  test.each([
    [
      'two collections later',
      280,
      [
        [11.5, 2500, 2400],
        [40.9, 16_500, 14_000],
        [91.5, 30_750, 150_000],
        [216.3, 32_750, 285_000],
      ],
    ],
    [
      'at once, and faster than the guess',
      180,
      [
        [12.8, 7500, 7500],
        [28.4, 26_000, 18_500],
        [54.8, 73_000, 56_000],
        [134.8, 85_000, 70_000],
      ],
    ],
  ])('%s', (_, entryBytes, collections) => {
    const [corrections, correction] = [new Corrections(5 * MIB), new Correction()]
    const figures = collections.map(([live, entries, writes]) => {
      const bytes = { knownBytes: entries * entryBytes, payloadBytes: entries * (entryBytes - 50) }
      const reading = { ...bytes, entries, writes, floating: 0, doubt: 2 * entryBytes, limit: 48 * MIB }
      corrections.onMajor(live * MIB, new Map([[correction, reading]]))
      return correction.hiddenBytes
    })
    expect(figures.at(-1) / figures.at(-2)).toBeGreaterThan(0.7)
    expect(figures.at(-1)).toBeGreaterThan(entryBytes)
  })

  test('and the noisy trials that follow it', () => {
    const rest = warmUpAnd(growth(400_000, 500_000, 1500))
    const results = resultsOf({ caches: [sealed], rest, markingWrites: 4000, leastWrites: 2_800_000 })
    expect(Math.max(...results.map(({ peak }) => peak))).toBeLessThan(3)
  })
})

test('tidy values are left alone', () => {
  for (const { share, hiddenBytes } of resultsOf({ caches: [tidy] })) {
    expect(hiddenBytes).toBe(0)
    expect(share).toBeGreaterThan(0.99)
  }
})

test('strings and numbers are never corrected, whatever the program does', () => {
  const results = resultsOf({ caches: [values(100, 0, 0)], rest: growth(0, 100_000, 3000) })
  expect(results.filter(({ share, hiddenBytes }) => hiddenBytes > 0 || share < 0.99)).toEqual([])
})

test('hidden bytes that do not come to megabytes are not acted on', () => {
  const results = resultsOf({ caches: [values(100, 50, 300)], rest: () => 0, limit: 4 * MIB })
  expect(results.map(({ hiddenBytes }) => hiddenBytes)).toEqual(Array(10).fill(0))
})
