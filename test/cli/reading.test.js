import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
// The command's own reader: a process for each of these cases would take too long.
import { readTrace } from '../../build/simulator/read-trace.js'
import { range } from '../support/helpers.js'

async function read(content, options, chunkLength = 65_536) {
  const bytes = Buffer.from(content)
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkLength) yield bytes.subarray(at, at + chunkLength)
  }
  const { trace, notes } = await readTrace(chunks(), options)
  return { keys: [...trace.keys], weights: trace.weights && [...trace.weights], notes }
}

const ROWS = [
  ['/é', 10],
  ['/è', 2000],
  ['/é', 10],
  ['/c', 5],
  ['/è', 2000],
  ['/d', 7],
]
const KEYS = [0, 1, 0, 2, 1, 3]
const WEIGHTS = ROWS.map(([, size]) => size)
const lines = (write) => `${ROWS.map(([key, size], at) => write(key, size, at)).join('\n')}\n`
const logLine = (request, status, size) =>
  `192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "${request}" ${status} ${size}`

const FORMS = {
  'a key a line': [lines((key) => key), false],
  'a key a line, under a header': [`key\n${lines((key) => key)}`, false],
  'key weight': [lines((key, size) => `${key}  ${size}`), true],
  'key weight, under a header': [`page cost\n${lines((key, size) => `${key} ${size}`)}`, true],
  'key weight, with commas in keys': [lines((key, size) => `${key}?a,b ${size}`), true],
  'CSV without a header': [lines((key, size) => `${key},${size}`), true],
  CSV: [`time,Key,Size\n${lines((key, size, at) => `${at},${key}, ${size}`)}`, true],
  'quoted CSV': [`"key","size"\n${lines((key, size) => `"${key},""x""","${size}"`)}`, true],
  semicolons: [`sep=;\nurl;bytes;\n${lines((key, size) => `${key};${size},0;`)};;\n`, true],
  'TSV with chosen columns': [
    `n\tpage\tlen\n${lines((key, size) => `1\t${key} x\t${size}`)}`,
    true,
    { key: 'page', size: 'len' },
  ],
  'numbered columns': [lines((key, size, at) => `${at} ${size} ${key}`), true, { key: '3', size: '2' }],
  'JSON Lines': [lines((key, size) => JSON.stringify({ id: Math.random(), key, size })), true],
  'nested JSON': [lines((key) => JSON.stringify({ request: { to: key } })), false, { key: 'request.to' }],
  'a common log': [lines((key, size) => logLine(`GET ${key} HTTP/1.1`, 200, size)), false],
  'a combined log': [
    lines((key, size, at) => `${logLine(`GET ${key}?${at} HTTP/2.0`, 200, size)} "-" "A \\"b\\", c"`),
    true,
    { key: 'path', size: 'bytes' },
  ],
}
const SAVED = {
  clean: (text) => text,
  'with a byte-order mark': (text) => `\uFEFF${text}`,
  'as UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'as UTF-16BE without a mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  'as Latin-1': (text) => Buffer.from(text, 'latin1'),
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with blank lines': (text) => `\n${text.replaceAll('\n', '\n \n')}`,
  'without a last line ending': (text) => text.trimEnd(),
  'under a title': (text) => `Cache trace\nExported on a Monday in May\n\n${text}`,
  gzipped: (text) => gzipSync(text),
}

describe.each(Object.entries(FORMS))('%s', (_, [text, isWeighted, options]) => {
  test.each(Object.entries(SAVED))('%s', async (_, save) => {
    const expected = { keys: KEYS, weights: isWeighted ? WEIGHTS : undefined }
    expect(await read(save(text), options)).toMatchObject(expected)
    expect(await read(save(text), options, 3)).toMatchObject(expected)
  })
})

test('says which lines it left out', async () => {
  expect((await read('My trace\nkey\na\nb\n')).notes).toEqual([
    'left out 2 lines, from line 1: a title or a header',
  ])
  expect(await read('key,size\na,1\nb,x\nkey,size\nc,2\nd,3\n', { skipBadLines: true })).toMatchObject({
    weights: [1, 2, 3],
    notes: [
      'left out line 1: a title or a header',
      'left out line 3: unreadable',
      'left out line 4: the header again',
    ],
  })
})

test('a log gives bodiless responses the size of their object, and leaves out other methods', async () => {
  const log = [
    ['GET /a', 200, 50],
    ['POST /a', 200, 9],
    ['GET /a', 304, '-'],
    ['GET /a', 206, 4],
    ['HEAD /b', 200, 0],
  ]
  expect(await read(log.map((entry) => logLine(...entry)).join('\n'), { size: 'bytes' })).toEqual({
    keys: [0, 0, 0, 1],
    weights: [50, 50, 50, 1],
    notes: ['left out line 2: not a GET or HEAD request'],
  })
})

test('a log takes the size of an object from a later line too', async () => {
  const log = [logLine('GET /a', 304, '-'), logLine('GET /b', 200, 7), logLine('GET /a', 200, 5e9)]
  expect((await read(log.join('\n'), { size: 'bytes' })).weights).toEqual([5e9, 7, 5e9])
})

test('a log may have an address in brackets, or an empty user name', async () => {
  const line = logLine('GET /a', 401, 5)
  const log = [line.replace('192.0.2.1', '[2001:db8::1]'), line.replace('- -', '- ""'), line]
  expect(await read(log.join('\n'))).toMatchObject({ keys: [0, 0, 0], notes: [] })
})

test('tells of the rows that stray quotes swallow, and of sizes of 0', async () => {
  const rows = ['key\tsize', 'a\t1', '"red\t1', 'b\t1', 'tv 40"\t2', 'c\t0', 'a\t1']
  expect((await read(rows.join('\n'))).notes.slice(1)).toEqual([
    'left out 2 lines, from line 4: inside a quoted cell that starts above',
    '1 access has a size of 0, and such entries are never evicted; --size none ignores sizes',
  ])
})

test("leaves out a spreadsheet's total, but not a key of that name", async () => {
  expect(await read('a,1\ntotal,5\nb,2\nTotal,8\n')).toEqual({
    keys: [0, 1, 2],
    weights: [1, 5, 2],
    notes: ['left out line 4: the total of the sizes above'],
  })
})

test('takes neither a time nor a piece of a key for a size', async () => {
  expect(await read('key time\na 1\nb 2\na 3\n')).toMatchObject({ keys: [0, 1, 0], weights: undefined })
  await expect(read('user|1\nuser|2\n')).rejects.toThrow(/line 1: the key could be.*--format keys/)
  expect((await read('user|1\nuser|2\n', { delimiter: '|' })).weights).toEqual([1, 2])
})

// Work that grew with the square of these would take minutes.
test('gets through a long JSON line that was cut off, and through many blank lines', async () => {
  const cut = `{"key":1234567890123456789,"body":"${'\\"a'.repeat(300_000)}`
  expect((await read(`{"key":1}\n{"key":1}\n${cut}\n`, { skipBadLines: true })).keys).toEqual([0, 0])
  expect((await read(`${'\n'.repeat(500_000)}a\n`, {}, 50)).keys).toEqual([0])
})

test.each([
  ['a key that looks like a header but recurs', 'id\na\nid\n', {}, [0, 1, 0]],
  ['a header when told that there is none', 'key\na\n', { header: false }, [0, 1]],
  ['an unknown header when told of it', 'product\na\nb\n', { header: true }, [0, 1]],
  ['skipped lines', 'x\ny\na\na\n', { skipLines: 2 }, [0, 0]],
  ['phrases', 'red shoes\nhat\nbig red hat\nred shoes\n', {}, [0, 1, 2, 0]],
  ['whole lines', 'a,1\na,2\na,1\n', { format: 'keys' }, [0, 1, 0]],
  ['64-bit ids', '{"key":9007199254740992}\n{"key":9007199254740993}\n', {}, [0, 1]],
  ['comments', '# trace\na 1\nb 2\n# later\na 1\nc 4\nb 2\n', {}, [0, 1, 0, 2, 1]],
  ['keys that start with #', '#a\n#b\n#a\n', {}, [0, 1, 0]],
  ['a single access', 'a', {}, [0]],
])('reads %s', async (_, text, options, keys) => {
  expect((await read(text, options)).keys).toEqual(keys)
})

test.each([
  ['1.5', undefined, 1.5],
  ['1,5', undefined, 1.5],
  ['1,234,567', undefined, 1_234_567],
  ['1 234', undefined, 1234],
  ['1.234', ',', 1234],
  ['1,234', '.', 1234],
  ['1,234', ',', 1.234],
  ['2 KiB', undefined, 2048],
  ['5e9', undefined, 5e9],
])('reads the size %s with decimal mark %s', async (size, decimal, weight) => {
  expect((await read(`key;size\na;${size}\n`, { decimal })).weights).toEqual([weight])
})

test('a quoted cell may span lines and chunks, and line numbers stay right', async () => {
  const text = `key,note,size\n${range(300)
    .map((at) => `k${at},x,1\n`)
    .join('')}a,"one\r\ntwo\nthree",2\nb,x,3\n`
  for (const chunkLength of [5, 65_536]) {
    expect((await read(text, {}, chunkLength)).weights.slice(299)).toEqual([1, 2, 3])
    await expect(read(`${text}c,x,bad\n`, {}, chunkLength)).rejects.toThrow('line 306:')
  }
})

test.each([
  ['when,who\nx,y\nz,y\n', {}, /line 1: the key could be any of "when", "who".*--key/],
  ['1700000000,5\n1700000001,6\n', {}, /line 1: the key could be.*--key/],
  ['url,path\na,b\n', {}, /line 1: the key could be any of "url", "path".*--key/],
  ['key,size\na,1\n', { key: 'nope' }, /line 1: --key must be one of "key", "size", but got "nope"/],
  ['a 1\nb\nc 3\nd 4\ne 5\n', {}, /line 2: expected 2 columns, but found 1/],
  ['a\nb 5\nc\nd\n', {}, /line 2: "b 5" may be a key and a weight.*--format keys/],
  ['key,size\na,1\nb,-2\n', {}, /line 3: a size must be a number, 0 or more, but got "-2"/],
  ['key;size\na;1.234\n', {}, /line 2: the size "1.234" may have.*--decimal/],
  ['key,size\na,1\n,2\nb,1\n', {}, /line 3: its key is empty/],
  ['key,size\na,1\n"b,2\nc,1\n', {}, /line 3: a quote is never closed/],
  ['{"key":1}\n{"key":\n{"key":2}\n', {}, /line 2: .* is not a JSON object.*--skip-bad-lines/],
  ['{"key":1\n{"key":2}\n{"key":2}\n', {}, /line 1: .* is not a JSON object/],
  ['{"a":1,"b":2}\n', {}, /line 1: the key could be any of "a", "b".*--key/],
  ['[\n  {"key": 1}\n]\n', {}, /line 1: it starts a JSON array/],
  ['\n\n', {}, /holds no access/],
  ['key,size\n', {}, /holds no access/],
  ['PK\u0003\u0004\u0000\u0000\u0000\u0000', {}, /not text/],
  ['x'.repeat(2 ** 21), {}, /line 1: it is longer than 1 MiB/],
])('refuses what is unclear (%#)', async (text, options, message) => {
  await expect(read(text, options)).rejects.toThrow(message)
})

test('keeps every access of a trace that fills many blocks', async () => {
  const keys = range(150_000).map((at) => at % 70_001)
  const { keys: numbered, weights } = await read(
    keys.map((key, at) => `k${key} ${at === 99_999 ? 0.5 : key}`).join('\n'),
  )
  expect(numbered.join()).toBe(keys.join())
  expect(weights.join()).toBe(keys.with(99_999, 0.5).join())
})
