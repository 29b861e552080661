// Real servers for the tests, the example and the benchmarks, on free loopback ports.
import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

export const HOST = '127.0.0.1'
export const hasRedis = spawnSync('redis-server', ['--version']).status === 0

const SLOTS = 16_384
const MOST_STARTS = 5
const MOST_POLLS = 1000
const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST))
  await Promise.all(servers.map((server) => once(server, 'listening')))
  const ports = servers.map((server) => server.address().port)
  await Promise.all(servers.map((server) => once(server.close(), 'close')))
  return ports
}

class Server {
  #child
  #folder = mkdtempSync(join(tmpdir(), 'cezve-redis-'))
  #settings
  #leading = []

  /** With `sentinel`, the lines of a sentinel.conf, it is a Sentinel. */
  constructor(port, { sentinel, ...settings } = {}) {
    this.port = port
    this.#settings = { port, bind: HOST, dir: this.#folder, ...(sentinel ? {} : { save: '' }), ...settings }
    if (sentinel === undefined) return
    this.#leading = [join(this.#folder, 'sentinel.conf'), '--sentinel']
    writeFileSync(this.#leading[0], sentinel.map((line) => `sentinel ${line}\n`).join(''))
  }

  /** Also after `kill`, on the same port and with the same files. */
  async start() {
    const flags = Object.entries(this.#settings).flatMap(([name, value]) => [`--${name}`, `${value}`])
    const child = spawn('redis-server', [...this.#leading, ...flags], {
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    this.#child = child
    running.add(child)
    await new Promise((resolve, reject) => {
      let log = ''
      child.stdout.on('data', (text) => {
        log += text
        if (/Ready to accept connections|Sentinel ID/.test(log)) resolve()
      })
      child.once('error', reject).once('exit', () => {
        running.delete(child)
        reject(new Error(`redis-server ended:\n${log}`))
      })
    })
  }

  async cli(...command) {
    const { stdout } = await promisify(execFile)('redis-cli', ['-h', HOST, '-p', this.port, ...command])
    return stdout.trim()
  }

  /** Repeats a command until its reply matches. */
  async waitFor(pattern, ...command) {
    for (let tries = 1; !pattern.test(await this.cli(...command)); tries++) {
      if (tries === MOST_POLLS) throw new Error(`${command.join(' ')} never gave ${pattern}`)
      await sleep(50)
    }
  }

  freeze() {
    this.#child.kill('SIGSTOP')
  }

  thaw() {
    this.#child.kill('SIGCONT')
  }

  async kill() {
    if (!running.has(this.#child)) return
    this.#child.kill('SIGKILL')
    await once(this.#child, 'exit')
  }

  async stop() {
    await this.kill()
    rmSync(this.#folder, { recursive: true, force: true })
  }
}

/** `settingsFor` gets a second free port, and gives redis.conf settings. */
export async function startServer(settingsFor = () => ({})) {
  for (let attempt = 1; ; attempt++) {
    const [port, sparePort] = await freePorts(2)
    const server = Object.assign(new Server(port, settingsFor(sparePort)), { sparePort })
    try {
      await server.start()
      return server
    } catch (error) {
      // Something else may have taken the port meanwhile.
      await server.stop()
      if (attempt === MOST_STARTS) throw error
    }
  }
}

/** `bind` holds for the cluster bus too. No node is ever taken for dead, however busy the machine. */
const clusterSettings = (busPort) => ({
  'cluster-enabled': 'yes',
  'cluster-port': busPort,
  'cluster-announce-ip': HOST,
  'cluster-node-timeout': 120_000,
  'cluster-require-full-coverage': 'no',
  'repl-diskless-sync-delay': 0,
})

/** Three masters with slots, and then `empty` ones without. */
export async function startCluster({ empty = 0, settings } = {}) {
  const start = () => startServer((busPort) => ({ ...clusterSettings(busPort), ...settings }))
  const nodes = await Promise.all(Array.from({ length: 3 + empty }, start))
  const firstSlotOf = (at) => Math.floor((SLOTS * at) / 3)
  for (const [at, node] of nodes.entries()) {
    await node.cli('cluster', 'set-config-epoch', at + 1)
    node.id = await node.cli('cluster', 'myid')
    if (at < 3) await node.cli('cluster', 'addslotsrange', firstSlotOf(at), firstSlotOf(at + 1) - 1)
  }
  for (const [at, node] of nodes.entries()) {
    for (const other of nodes.slice(0, at))
      await node.cli('cluster', 'meet', HOST, other.port, other.sparePort)
  }
  for (const node of nodes)
    await node.waitFor(/cluster_state:ok\s+cluster_slots_assigned:16384/, 'cluster', 'info')
  for (const node of nodes)
    for (const { id } of nodes) await node.waitFor(new RegExp(`^${id} .* connected`, 'm'), 'cluster', 'nodes')
  return { nodes, port: nodes[0].port, stop: () => Promise.all(nodes.map((node) => node.stop())) }
}

/** Adds a replica of `master` to the cluster's nodes, and gives it once it is in step and every node knows it. */
export async function addReplica({ nodes }, master) {
  const others = [...nodes]
  const replica = await startServer(clusterSettings)
  nodes.push(replica)
  for (const node of others) await replica.cli('cluster', 'meet', HOST, node.port, node.sparePort)
  await replica.waitFor(/^OK$/, 'cluster', 'replicate', await master.cli('cluster', 'myid'))
  await replica.waitFor(/master_link_status:up/, 'info', 'replication')
  await replica.waitFor(/cluster_slots_assigned:16384/, 'cluster', 'info')
  const known = new RegExp(`^${await replica.cli('cluster', 'myid')} .* connected`, 'm')
  for (const node of others) await node.waitFor(known, 'cluster', 'nodes')
  return replica
}

/** A master called `main`, a replica that is in step, and Sentinels that know of both and of each other. */
export async function startSentinels(count = 1, downAfter = 120_000) {
  const master = await startServer(() => ({ 'repl-diskless-sync-delay': 0 }))
  const replica = await startServer()
  await replica.cli('replicaof', HOST, master.port)
  await replica.waitFor(/master_link_status:up/, 'info', 'replication')
  const sentinel = [
    `monitor main ${HOST} ${master.port} ${(count >> 1) + 1}`,
    `known-replica main ${HOST} ${replica.port}`,
    `down-after-milliseconds main ${downAfter}`,
    'failover-timeout main 10000',
  ]
  const sentinels = await Promise.all(Array.from({ length: count }, () => startServer(() => ({ sentinel }))))
  for (const each of sentinels) {
    await each.waitFor(new RegExp(`slaves=1,sentinels=${count}`), 'info', 'sentinel')
    await each.waitFor(/master-link-status\nok/, 'sentinel', 'replicas', 'main')
  }
  const stop = () => Promise.all([master, replica, ...sentinels].map((server) => server.stop()))
  return { master, replica, sentinels, ports: sentinels.map(({ port }) => port), stop }
}
