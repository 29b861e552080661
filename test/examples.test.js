import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const lines = (...all) => `${all.join('\n')}\n`
const thrice = (line) => lines(line, line, line)

/** For each example, the texts and patterns that its output must hold. Only what varies is a pattern. */
const OUTPUTS = {
  'bulk-loads': ['IN (1,2)\n', 'IN (3,404)\n', "wishes: Map(2) { 2 => 'grinder', 3 => 'cup' }"],
  'cache-manager': [thrice("{ name: 'Ada', loadedBy: 0 }"), /^2 hits, \d+ bytes$/m],
  'closing-resources': [/^closed \w+\.js \(size\)$/m, /(closed \w+\.js \(explicit\)\n){2}$/],
  commands: [
    lines('ran: type Color = "red"', 'stored: type Color = "red"', 'ran: type Color = "blue"'),
    lines('run sees the token: no', 'trusted sees the token: yes'),
  ],
  'compare-policies': [
    /^tinyLfu +(4[89]|5\d)\.\d% hits\nlru +(3[89]|4[01])\.\d% hits\ns3Fifo .*\nthriftyClock /,
  ],
  counters: [lines('a allowed', 'a allowed', 'b allowed', 'a allowed', 'a refused', 'a refused')],
  dataloader: ["querying [ 'BA', 'GR' ]", lines("querying [ 'AM' ]", "[ 'Greece', 'Armenia' ]", '2 hits')],
  demo: [/^tinyLfu +(3[6-9]|4\d)\.\d% .*\nlru +(2\d|3[0-4])\.\d% /m],
  'disk-cache': [/^rendering 2025-01\nfirst run: (sales\.csv, 203 bytes.*)\nafter a restart: \1\n$/],
  downloads: ['weights.bin: 100000 of 100000 bytes', 'offline, the labels are cat,dog'],
  'http-client': [
    '100 callers got { EUR: 0.92 } from 1 request',
    lines('Revalidated with a 304: 1', 'With the origin gone: STALE { EUR: 0.92 }'),
  ],
  'http-server': [
    lines('/products/7 MISS gzip 12', '/products/7?utm_source=mail HIT gzip 12', '/products/7 MISS gzip 14'),
  ],
  memoize: [lines('€3.50', '€12.00', '€40.00', '1 formatter made', 'querying user 1', 'querying user 1')],
  'memory-bound': [/^\d+ sessions in (3\.[89]\d|4\.00) MiB\n\d+ sessions in (0\.9\d|1\.00) MiB\n$/],
  'pool-loader': [/^(2025-0\d: \d+ bytes of Brotli\n){3}30 requests ran 3 loads;/],
  prometheus: [lines('cezve_hits_total{cache="users"} 2', 'cezve_misses_total{cache="users"} 2')],
  'read-through': [
    lines('querying user 1', 'first request: the client left', "second request: { id: 1, name: 'Ada' }"),
    "third request, from the cache: { id: 1, name: 'Ada' }",
  ],
  'record-and-simulate': [/^10,000 accesses to [\d,]+ keys/, /^policy .*\noptimal /m, /^Advice: /m],
  'refresh-and-stale': [
    'minute 2: the rate of minute 0',
    'minute 2.5: the rate of minute 2',
    'minute 10: the rate of minute 2',
    'minute 90: the bank is down',
  ],
  'shared-cache': ['60 requests in three threads ran 20 loads', "{ id: 'user:7', joined: 2"],
  tags: [
    lines("cached: [ '/products/1', '/products/2', '/' ]", "after product 1 changed: [ '/products/2' ]"),
  ],
  tiers: [
    /loads: 1, store hits: 0, local hits: 1\n.*Set\(1\) \{ 'admin' \}.*loads: 0, store hits: 1, local hits: 1/s,
  ],
  tracing: [lines('load users, in request', 'load users, in request, Error: no such user', 'request')],
  'unpacked-folders': [/^(\w+ finds \[ 'run\.js' \]\n){3}folders unpacked: 1\n$/],
  'warm-restart': [
    lines('restored 1000 entries', '  served 1000 requests with 0 loads'),
    'The snapshot is cut short',
  ],
}

test('every example has its output listed', () => {
  const examples = readdirSync('examples').flatMap((file) => /^(.*)\.js$/.exec(file)?.[1] ?? [])
  expect(examples.sort()).toEqual(Object.keys(OUTPUTS).sort())
})

test.concurrent.each(Object.entries(OUTPUTS))('examples/%s.js prints what it should', async (name, parts) => {
  const { stdout } = await promisify(execFile)(process.execPath, [`examples/${name}.js`], {
    timeout: 100_000,
  })
  for (const part of parts) expect(stdout).toMatch(part)
})
