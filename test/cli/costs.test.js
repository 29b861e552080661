import { writeFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { readTrace } from '../../build/simulator/read-trace.js'
import { range, seededRandom } from '../support/helpers.js'
import { cezve, scratchPath } from './command.js'

async function read(lines, options) {
  const { trace } = await readTrace(Readable.from([Buffer.from(lines.join('\n'))]), options)
  return { costs: trace.costs && [...trace.costs], weights: trace.weights && [...trace.weights] }
}

const log = (...endings) =>
  endings.map(
    (ending, at) =>
      `::1 - - [10/Oct/2026:13:55:36 +0000] "GET /${at} HTTP/1.1" 200 5 "-" "Bot 9.999 rt=7.000" ${ending}`,
  )

test.each([
  ['a column by name', ['key,took', 'a,12', 'b,1500'], { cost: 'took' }],
  ['a column by number', ['a 12', 'b 1500'], { cost: '2' }],
  ['times with units', ['key;took', 'a;12 ms', 'b;1,5s'], { cost: 'took' }],
  ['a column of seconds', ['url;Time (s)', 'a;0,012', 'b;1,5'], { cost: 'Time (s)' }],
  ['a column of microseconds', ['url,time_us', 'a,12000', 'b,1500000'], { cost: 'time_us' }],
  ["the recorder's column, unasked", ['key cost_ms', 'a 12', 'b 1500'], {}],
  ['a nested JSON field', ['{"key":"a","db":{"ms":12}}', '{"key":"b","db":{"ms":1500}}'], { cost: 'db.ms' }],
  [
    "nginx's JSON",
    ['{"uri":"a","request_time":"0.012"}', '{"uri":"b","request_time":1.5}'],
    { cost: 'request_time' },
  ],
  ["nginx's bare time", log('0.012 0.011', '"-" 1.500 -'), { cost: 'time' }],
  ["nginx's named time", log('uct="0.001" rt=0.012', 'request_time="1.500"'), { cost: 'time' }],
  [
    'the times of several upstream servers',
    log('rt=9.000 urt="0.012"', 'urt="1.000, 0.500"'),
    { cost: 'urt' },
  ],
  ["several servers' times, some missing", log('urt="-, 0.012"', 'urt="1.000, - : 0.500"'), { cost: 'urt' }],
  [
    "several servers' times in JSON",
    ['{"uri":"a","urt":"0.010, 0.002"}', '{"uri":"b","urt":"- : 1.500"}'],
    { cost: 'urt' },
  ],
  ["Go's durations", ['key,took', 'a,12000µs', 'b,1500000000ns'], { cost: 'took' }],
  ["a database's intervals", ['key,took', 'a,00:00:00.012', 'b,0:00:01.5'], { cost: 'took' }],
  ['a sheet with a total', ['key,took', 'a,12', 'b,1500', 'Total,1512'], { cost: 'took' }],
])('costs come from %s', async (_, lines, options) => {
  expect(await read(lines, options)).toEqual({ costs: [12, 1500], weights: undefined })
})

test.each([
  [1e-6, ['duration_ns', 'elapsedNanos', 'Time (nanoseconds)']],
  [0.001, ['usec', 'latencyUs', 'Zeit [µs]', 'duration_microseconds']],
  [1, ['elapsed_msec', 'durationMs', 'request_time_ms', 'ms_elapsed', 'MilliSeconds', 'status']],
  [1000, ['elapsedSec', 'duration_s', 'seconds_taken', 'upstream_header_time']],
])("a field's name gives a unit of %d ms", async (milliseconds, names) => {
  for (const cost of names) {
    const { costs } = await read([`key,${cost}`, 'a,2'], { cost })
    expect(costs, cost).toEqual([Math.fround(2 * milliseconds)])
  }
})

test('a missing cost may be written as exports and logs write it', async () => {
  const rows = ['7', 'NULL', 'N/A', 'NA', '\\N', 'NaN', 'None'].map((cell) => `a,${cell}`)
  expect((await read(['key,took', ...rows], { cost: 'took' })).costs).toEqual(rows.map(() => 7))
  expect((await read(log('urt="0.007"', 'urt=""', 'urt="-, -"'), { cost: 'urt' })).costs).toEqual([7, 7, 7])
})

test("an access without a cost gets its key's, or the mean", async () => {
  const lines = ['key weight cost_ms', 'a 5 -', 'a 5 2', 'b 6 -', 'a 5 8', 'a 5 -']
  expect(await read(lines)).toEqual({ costs: [2, 2, 5, 8, 8], weights: [5, 5, 6, 5, 5] })
})

test('costs are read only when asked for, or recorded', async () => {
  const none = { costs: undefined, weights: undefined }
  expect(await read(['key,cost', 'a,12', 'b,1'])).toEqual(none)
  expect(await read(['key cost_ms', 'a 12', 'b 1'], { cost: 'none' })).toEqual(none)
  expect(await read(log('0.012'))).toEqual(none)
})

test.each([
  [['key,took', 'a,1', 'b,-3'], 'took', /line 3.*a cost must be a number.*"-3"/],
  [['key;took', 'a;1,234'], 'took', /--decimal/],
  [['key,took', 'a,1'], 'time', /--cost must be one of "key", "took"/],
  [['key,took', 'a,-'], 'took', /none of its accesses has a cost/],
  [log('1234'), 'time', /line 1.*no "time" in seconds/],
  [log('0.012'), '.*', /--cost must be time/],
])('a bad cost is refused (%#)', async (lines, cost, message) => {
  await expect(read(lines, { cost })).rejects.toThrow(message)
})

test('the report gives the load times, and advises by them', async () => {
  const next = seededRandom(1)
  const ids = range(20_000).map(() => Math.floor(next() * 500))
  const costOf = (id) => (id % 5 === 0 ? 100 : 1)
  const path = scratchPath('trace.csv')
  writeFileSync(path, `key,took\n${ids.map((id) => `k${id},${costOf(id)}\n`).join('')}`)
  const { stdout } = await cezve(['simulate', path, '--cost', 'took', '-c', '120'])
  expect(stdout).toMatch(/Load time \(s\) by capacity \(entries\)\npolicy +120\ncostAware /)
  expect(stdout).toMatch(/Advice: costAware has the least load time, \d\d% less than the default/)

  const csv = await cezve(['simulate', path, '--cost', 'took', '-c', '500', '-p', 'optimal,lru', '--csv'])
  expect(csv.stdout).toBe('policy,capacity,hitRatio,loadTime\noptimal,500,0.975,\nlru,500,0.975,10400\n')
})
