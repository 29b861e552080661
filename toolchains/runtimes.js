// Each of these runs the checks of project/checks in one way, and gives the result for each subpath.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { PATIENCE } from './project.js'

const HOST = '127.0.0.1'
const AS_COMMONJS = { platform: 'node', format: 'cjs', packages: 'external' }
const FOR_THE_WEB = { platform: 'browser', format: 'esm' }

async function inBundle(project, format, extension) {
  // The checks' own packages stay outside. Nothing that cezve needs is named.
  const options = { platform: 'node', format, external: ['ioredis', '@opentelemetry/*'] }
  await project.node(await project.bundle('both-ways.cjs', `both-ways.${extension}`, options))
  return JSON.parse(await project.node(await project.bundle('in-process.js', `app.${extension}`, options)))
}

/** Starts a program, and ends it once `use` has. */
async function during(command, args, use) {
  const child = spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe', 'pipe'], timeout: PATIENCE })
  let log = ''
  child.stderr.on('data', (text) => {
    log += text
  })
  const exited = once(child, 'exit')
  const early = exited.then(() => Promise.reject(new Error(`${command} ended:\n${log}`)))
  try {
    return await Promise.race([use(child), early])
  } finally {
    child.kill()
    await exited
  }
}

async function inChromium(project) {
  const script = readFileSync(await project.bundle('in-browser.js', 'page.js', FOR_THE_WEB))
  const page = `<script>onerror = (message) => fetch('/results', { method: 'POST', body: JSON.stringify({ cezve: message }) })</script>
    <script type="module" src="/page.js"></script>`
  const server = createServer(async (request, response) => {
    if (request.url === '/results') server.emit('results', await json(request))
    const [type, body] = request.url === '/page.js' ? ['text/javascript', script] : ['text/html', page]
    response.setHeader('content-type', type).end(body)
  })
  await once(server.listen(0, HOST), 'listening')
  const flags = [
    ...[
      '--headless',
      '--disable-gpu',
      '--no-first-run',
      `--user-data-dir=${mkdtempSync(project.path('chromium-'))}`,
    ],
    // It may reach this server and nothing else.
    ...['--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync'],
    ...['--no-proxy-server', `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${HOST}`],
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
  ]
  try {
    const args = [...flags, `http://${HOST}:${server.address().port}/`]
    return (await during(process.env.CHROMIUM ?? 'chromium', args, () => once(server, 'results')))[0]
  } finally {
    server.close().closeAllConnections()
  }
}

async function inWorkerd(project, date, flags) {
  await project.bundle('in-workerd.js', 'worker.js', FOR_THE_WEB)
  const config = project.path('bundles/workerd.capnp')
  writeFileSync(
    config,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${date}",
          compatibilityFlags = ${JSON.stringify(flags)})),
        (name = "internet", network = (allow = [])),
      ],
      sockets = [(name = "http", address = "${HOST}:0", http = (), service = "main")],
    );`,
  )
  return during(project.require('workerd').default, ['serve', config, '--control-fd=3'], async (child) => {
    const { port } = JSON.parse(await once(child.stdio[3], 'data'))
    const ask = async (path) => (await fetch(`http://${HOST}:${port}${path}`)).text()
    const joined = (await Promise.all(['/join', '/join', '/join', '/join'].map(ask))).join()
    if (joined !== '1,1,1,1') throw new Error(`Four requests that share a load got ${joined}`)
    return JSON.parse(await ask('/'))
  })
}

/** By their columns in docs/runtimes.md. */
export const runtimes = {
  async Node(project) {
    await project.node('both-ways.cjs')
    return JSON.parse(await project.node('in-process.js'))
  },
  async Jest(project) {
    await project.bundle('in-jest.js', 'jest/subpaths.test.js', AS_COMMONJS)
    writeFileSync(project.path('bundles/jest/package.json'), '{}')
    await project.node('node_modules/jest/bin/jest.js', '--runInBand', '--projects', 'bundles/jest')
    return JSON.parse(readFileSync(project.path('jest-results.json')))
  },
  'ESM bundle': (project) => inBundle(project, 'esm', 'mjs'),
  'CommonJS bundle': (project) => inBundle(project, 'cjs', 'cjs'),
  async Bun(project) {
    const [platform] = readdirSync(project.path('node_modules/@oven'))
    const bun = (file) =>
      project.run(project.path('node_modules/@oven', platform, 'bin/bun'), '--no-install', file)
    await bun('./both-ways.cjs')
    return JSON.parse(await bun('./in-process.js'))
  },
  async Deno(project) {
    const allowed = ['read', 'write', 'env', 'sys', 'ffi', 'run', `net=${HOST}`].map(
      (what) => `--allow-${what}`,
    )
    const deno = (file) => project.node('node_modules/deno/bin.cjs', 'run', '--cached-only', ...allowed, file)
    await deno('both-ways.cjs')
    return JSON.parse(await deno('in-process.js'))
  },
  Chromium: inChromium,
  async workerd(project) {
    const without = await inWorkerd(project, '2025-05-05', [])
    const withNode = await inWorkerd(project, '2026-04-01', ['nodejs_compat'])
    return {
      ...withNode,
      ...Object.fromEntries(Object.entries(without).filter(([, result]) => result !== 'ok')),
    }
  },
}
