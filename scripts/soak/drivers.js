import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { installPeers, requirePeer } from '../../bench/lib/peers.js'

const STEPS_PER_TURN = 500
const CONNECTIONS = 16
const DAY_SECONDS = 86_400

// A driver calls `step` over and over, for `seconds`, or `steps` times, or else until `isDone()`.

export async function driveDirectly(step, { seconds = Infinity, steps = Infinity, isDone }) {
  const end = performance.now() + (steps === Infinity ? seconds * 1000 : Infinity)
  for (let done = 0; done < steps && performance.now() < end && !isDone?.(); await nextTurn()) {
    for (let i = 0; i < STEPS_PER_TURN && done < steps; i++, done++) step()
  }
}

/** Serves `batch` steps a request on loopback, to autocannon in another process. */
export async function driveOverHttp(step, { seconds = DAY_SECONDS, steps, batch, isDone }) {
  installPeers()
  const server = createServer((_request, response) => {
    for (let i = 0; i < batch; i++) step()
    response.end('ok')
    if (!load.killed && isDone?.()) load.kill()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const length =
    steps === undefined ? ['-d', seconds] : ['-a', Math.max(Math.ceil(steps / batch), CONNECTIONS)]
  const args = [
    requirePeer.resolve('autocannon'),
    '-c',
    CONNECTIONS,
    '-t',
    120,
    ...length,
    `http://127.0.0.1:${server.address().port}`,
  ]
  const load = spawn(process.execPath, args.map(String), { stdio: 'ignore' })
  const [code] = await once(load, 'exit')
  server.close()
  server.closeAllConnections()
  if (code !== 0 && !load.killed) throw new Error(`autocannon exited with code ${code}`)
}
