import { fork } from 'node:child_process'
import { once } from 'node:events'
import { median, printTable, takeTurns, times } from '../lib/harness.js'

const SERVERS = [
  'bare node:http',
  'cezve on node:http',
  'apicache on Express',
  'cezve on Express',
  'bare Fastify with cookies',
  'cezve on Fastify with cookies',
]

async function ask(child) {
  child.send('report')
  return (await once(child, 'message'))[0]
}

async function measure(autocannon, child, url, duration) {
  const before = await ask(child)
  const result = await autocannon({ url, duration, connections: 16, pipelining: 8 })
  const after = await ask(child)
  if (result.errors + result.non2xx > 0) throw new Error(`${result.errors + result.non2xx} requests failed`)
  const count = result['2xx']
  return { rate: count / result.duration, cpu: (after.cpuMicroseconds - before.cpuMicroseconds) / count }
}

export async function httpServer({ rounds, turns = 5, seconds = 2 }) {
  const { default: autocannon } = await import('autocannon')
  const results = SERVERS.map(() => [])
  for (let round = 0; round < rounds; round++) {
    const children = SERVERS.map((name) => fork(new URL('../cases/http-server.js', import.meta.url), [name]))
    try {
      const urls = await Promise.all(
        children.map(async (child) => `http://127.0.0.1:${(await once(child, 'message'))[0]}/a`),
      )
      for (const url of urls) await (await fetch(url)).arrayBuffer()
      // Turn 0 warms up.
      for (let turn = 0; turn <= turns; turn++) {
        for (let step = 0; step < children.length; step++) {
          const at = (turn + step) % children.length
          const result = await measure(autocannon, children[at], urls[at], seconds)
          if (turn > 0) results[at].push(result)
        }
      }
      for (let at = 1; at < children.length; at++) {
        const { runs } = await ask(children[at])
        if (runs !== 1 && !SERVERS[at].startsWith('bare'))
          throw new Error(`${SERVERS[at]} ran its handler ${runs} times`)
      }
    } finally {
      for (const child of children) child.kill()
    }
  }
  const rates = results.map((list) => median(list.map(({ rate }) => rate)))
  const rows = SERVERS.map((name, at) => [
    name,
    Math.round(rates[at]),
    median(results[at].map(({ cpu }) => cpu)).toFixed(1),
    at % 2 === 0 ? '' : times(rates[at] / rates[at - 1]),
  ])
  printTable(
    'Hits of a 1 KiB response',
    ['server', 'a second', 'server CPU µs each', 'over the row above'],
    rows,
  )
}

export async function httpClient({ rounds, calls = 3000 }) {
  const contenders = ['cezve', 'undici']
  const nanoseconds = await takeTurns('cases/http-client.js', contenders, [calls], rounds)
  const row = [
    'fetch and text()',
    ...nanoseconds.map((each) => Math.round(1e9 / each)),
    times(nanoseconds[1] / nanoseconds[0]),
  ]
  printTable('Fetch hits of a 1 KiB response, a second', ['call', ...contenders, 'ratio'], [row])
}
