import { readFileSync, writeFileSync } from 'node:fs'
import { lru, recordTrace } from 'cezve/policies'
import { expect, test } from 'vitest'
import { cezve, scratchPath } from '../cli/command.js'
import { range, seededRandom, setUp } from '../support/helpers.js'

const rowsOf = (path) =>
  readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(' '))
/** For each row, the number of the first one with its key. */
const patternOf = (rows) => rows.map(([key]) => rows.findIndex(([other]) => other === key))

test('records every kind of read, with hashed keys, and nothing else', async () => {
  const { cache } = setUp()
  const path = scratchPath('trace.txt')
  const object = {}
  cache.get('before')
  const recording = recordTrace(cache, path)
  cache.get('secret')
  await cache.getWith('secret', () => 1)
  cache.entry(1).orInsert(1)
  cache.asMap().get('1')
  await cache.getAllWith([object, {}], () => new Map())
  cache.getWithSync(object, () => 1)
  cache.peek('peeked')
  cache.insert('written', 1)
  recording.close()
  cache.get('after')
  recording.close()
  expect(patternOf(rowsOf(path))).toEqual([0, 0, 2, 3, 4, 5, 4])
  expect(readFileSync(path, 'utf8')).toMatch(/^([0-9a-f]{16}\n){7}$/)
  expect(recording).toMatchObject({ accesses: 7, isRecording: false })
})

test('a miss gets the weight of the value that is inserted or computed for it', async () => {
  const { cache } = setUp((builder) => builder.weigher((_key, value) => value.length))
  const path = scratchPath('trace.txt')
  const recording = recordTrace(cache, path)
  if (cache.get('a') === undefined) cache.insert('a', 'three')
  cache.entry('b').orInsert('to')
  if (cache.get('c') === undefined) await cache.entry('c').andUpsertWith(() => 'four')
  recording.close()
  expect(rowsOf(path).map(([, weight]) => weight)).toEqual(['5', '2', '4'])
})

test('a miss gets the weight that its load turned out to have', async () => {
  const { cache } = setUp((builder) => builder.weigher((_key, value) => value.length))
  const path = scratchPath('trace.txt')
  const recording = recordTrace(cache, path)
  await Promise.all([cache.getWith('a', async () => 'four'), cache.getWith('b', async () => 'to')])
  cache.get('a')
  recording.close()
  expect(rowsOf(path).map(([, weight]) => weight)).toEqual(['4', '2', '4'])
})

test('replaying a gzipped recording gives the hit ratio of the live cache', () => {
  const { cache } = setUp((builder) =>
    builder
      .maxCapacity(300)
      .weigher((key) => 1 + (key % 5))
      .evictionPolicy(lru()),
  )
  const path = scratchPath('trace.txt.gz')
  const recording = recordTrace(cache, path)
  const next = seededRandom(3)
  for (const _ of range(10_000)) cache.getWithSync(Math.floor(next() ** 2 * 500), () => 1)
  recording.close()
  const [row] = JSON.parse(cezve(['simulate', path, '-c', '300', '-p', 'lru', '--json']).stdout)
  expect(row.hitRatio).toBe(cache.stats().hitRatio)
})

test('stops at maxAccesses, and the next recording has another salt', () => {
  const { cache } = setUp()
  const [first, second] = range(2).map(() => {
    const path = scratchPath('trace.txt')
    recordTrace(cache, path, { maxAccesses: 2 })
    for (const key of range(5)) cache.get(key)
    return rowsOf(path)
  })
  expect(first).toHaveLength(2)
  expect(first[0]).not.toEqual(second[0])
})

test('refuses bad arguments, a second recording, and a file that exists', () => {
  const { cache } = setUp()
  const path = scratchPath('trace.txt')
  expect(() => recordTrace(new Map(), path)).toThrow('must be a Cache')
  expect(() => recordTrace(cache, path, { maxAccesses: 0 })).toThrow('maxAccesses must be')
  writeFileSync(path, 'kept')
  expect(() => recordTrace(cache, path)).toThrow('EEXIST')
  const recording = recordTrace(cache, `${path}.2`)
  expect(() => recordTrace(cache, `${path}.3`)).toThrow('being recorded already')
  recording.close()
  expect(readFileSync(path, 'utf8')).toBe('kept')
})
