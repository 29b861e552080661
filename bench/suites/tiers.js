import { fork } from 'node:child_process'
import { once } from 'node:events'
import { printTable, runAlone, takeTurns, times } from '../lib/harness.js'

const CONTENDERS = ['cezve', 'bentocache', 'cache-manager']
const PROCESSES = 4
const CALLERS = 250
const OUTAGE_PHASE_MS = 4000
const TAGGED_ENTRIES = 50_000

async function servers() {
  const { hasRedis, startServer } = await import('../../test/redis/server.js')
  if (!hasRedis) throw new Error('This benchmark needs redis-server')
  return startServer
}

async function withServer(run) {
  const server = await (await servers())()
  return run(server.port).finally(() => server.stop())
}

export async function tierHits({ rounds }) {
  const rows = []
  await withServer(async (port) => {
    for (const tier of ['local', 'local, coarse clock', 'redis']) {
      const nanoseconds = await takeTurns('cases/tier-hits.js', CONTENDERS, [tier, port], rounds)
      const ratio = times(Math.min(...nanoseconds.slice(1)) / nanoseconds[0])
      rows.push([`${tier} hit, nanoseconds`, ...nanoseconds.map(Math.round), ratio])
    }
    const commands = CONTENDERS.map((name) => runAlone('cases/tier-hits.js', [name, 'redis', port]))
    rows.push(['redis hit, commands', ...commands.map((count) => count.toFixed(2)), ''])
  })
  printTable('Get-or-load over memory and Redis', ['call', ...CONTENDERS, 'over the fastest'], rows)
}

export async function tierStampede({ rounds }) {
  const rows = []
  await withServer(async (port) => {
    for (let round = 1; round <= rounds; round++) {
      const script = new URL('../cases/tier-stampede.js', import.meta.url)
      const children = Array.from({ length: PROCESSES }, () => fork(script, [port, `cold-${round}`, CALLERS]))
      const answers = () => Promise.all(children.map(async (child) => (await once(child, 'message'))[0]))
      await answers()
      for (const child of children) child.send('go')
      const results = await answers()
      const total = (name) => results.reduce((sum, result) => sum + result[name], 0)
      rows.push([round, total('served'), total('loads')])
    }
  })
  printTable(
    `${PROCESSES} processes, ${CALLERS} callers each, one cold key`,
    ['round', 'served', 'loads'],
    rows,
  )
}

export async function tierOutage() {
  await servers()
  printTable(
    'Redis frozen, killed and restarted under load',
    ['phase', 'getWith calls', 'failed', 'paid a timeout', 'stale', 'stale in Redis', 'retained MiB'],
    runAlone('cases/tier-outage.js', [OUTAGE_PHASE_MS]),
  )
}

export async function tierTags() {
  const rows = []
  for (const policy of ['noeviction', 'volatile-lru']) {
    const server = await (await servers())(() => ({ maxmemory: '1gb', 'maxmemory-policy': policy }))
    try {
      rows.push([policy, ...runAlone('cases/tier-tags.js', [server.port, TAGGED_ENTRIES])])
    } finally {
      await server.stop()
    }
  }
  printTable(
    `Tags on ${TAGGED_ENTRIES} entries in Redis`,
    ['policy', 'insert, ms', 'first invalidateTag, ms', 'later ones, ms', 'server MiB'],
    rows,
  )
}
