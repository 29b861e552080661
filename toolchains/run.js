// Tries the packed package in users' toolchains, and fails unless all that docs/runtimes.md promises works.
// Usage: npm run toolchains -- [--folder KEPT] [NAME...], with names such as Bun, "ESM bundle", NestJS or types.
// With --folder, the project stays there, and a second run does not install the tools again.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { startServer } from '../test/redis/server.js'
import { Project } from './project.js'
import { runtimes } from './runtimes.js'
import { checkTypes } from './types.js'

const read = (path) => readFileSync(join(import.meta.dirname, '..', path), 'utf8')
const subpaths = Object.keys(JSON.parse(read('package.json')).exports)
  .filter((path) => path !== './package.json')
  .map((path) => `cezve${path.slice(1)}`)
const [header, , ...rows] = /^\| subpath .*?\n\n/ms
  .exec(read('docs/runtimes.md'))[0]
  .split('\n')
  .map((line) => line.split('|').map((cell) => cell.trim().replaceAll('`', '')))

/** Throws unless the runtime's column of the table is true. */
async function checkColumn(runtime, project) {
  const results = await runtimes[runtime](project)
  const faults = subpaths.flatMap((subpath) => {
    const promised = rows.find((row) => row[1] === subpath)?.[header.indexOf(runtime)]
    if (promised === undefined) return `${subpath}: docs/runtimes.md does not say whether it works`
    if (promised !== 'yes') return results[subpath] === 'ok' ? `${subpath}: works, but the table says no` : []
    return results[subpath] === 'ok' ? [] : `${subpath}: ${results[subpath] ?? 'has no check'}`
  })
  if (faults.length > 0) throw new Error(faults.join('\n'))
}

const trials = {
  types: (project) => checkTypes(project, subpaths),
  NestJS: (project) => project.node('node_modules/jest/bin/jest.js', '--runInBand', '--projects', 'nest'),
  ...Object.fromEntries(Object.keys(runtimes).map((name) => [name, (project) => checkColumn(name, project)])),
}

const { values, positionals } = parseArgs({ options: { folder: { type: 'string' } }, allowPositionals: true })
const waiting = positionals.length > 0 ? positionals : Object.keys(trials)
const unknown = waiting.find((name) => !Object.hasOwn(trials, name))
if (unknown !== undefined) throw new Error(`${unknown} is none of ${Object.keys(trials).join(', ')}`)

async function work(project) {
  for (let name = waiting.shift(); name !== undefined; name = waiting.shift()) {
    try {
      await trials[name](project)
      console.log(`ok      ${name}`)
    } catch (error) {
      console.log(`FAILED  ${name}\n${error.message.replace(/^/gm, '        ')}`)
      process.exitCode = 1
    }
  }
}

const folder = values.folder ? resolve(values.folder) : mkdtempSync(join(tmpdir(), 'cezve-toolchains-'))
const redis = await startServer()
try {
  const project = new Project(folder, { REDIS_PORT: redis.port })
  await project.install(existsSync(project.path('node_modules')))
  await Promise.all([work(project), work(project)])
} finally {
  await redis.stop()
  if (!values.folder) rmSync(folder, { recursive: true, maxRetries: 5 })
}
