// Lints the packed package. Then installs it outside the checkout, and also from a git URL, and uses it there.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'cezve-install-'))
const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] })
const lint = (...args) => execFileSync('npx', ['--no', '--', ...args], { cwd: root, stdio: 'inherit' })

const { exports, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const subpaths = Object.keys(exports).flatMap((path) =>
  path.endsWith('.json') ? [] : `cezve${path.slice(1)}`,
)
const LOAD = `Cache.builder().maxCapacity(1).build().getWith('key', async () => 'loaded').then(console.log)`
const programs = {
  'imports.mjs': `import { Cache } from 'cezve'; for (const path of ${JSON.stringify(subpaths)}) await import(path); ${LOAD}`,
  'requires.cjs': `const { Cache } = require('cezve'); for (const path of ${JSON.stringify(subpaths)}) require(path); ${LOAD}`,
}
const TYPED = `${subpaths.map((path, at) => `export * as layer${at} from '${path}'\n`).join('')}import { Cache } from 'cezve'\n${LOAD}`

function check(name, source) {
  const folder = join(scratch, name)
  mkdirSync(folder)
  writeFileSync(join(folder, 'package.json'), '{ "private": true }')
  run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error', source)
  for (const [file, program] of Object.entries(programs)) {
    writeFileSync(join(folder, file), program)
    const output = run(folder, process.execPath, file)
    if (output !== 'loaded\n')
      throw new Error(`${file}, installed from ${name}, printed ${JSON.stringify(output)}`)
  }
  // Two jobs, so that the command must find the file that its threads run.
  writeFileSync(join(folder, 'trace.txt'), 'a\nb\na\n')
  const cezve = (...args) => run(folder, 'npx', '--no', '--', 'cezve', ...args)
  assert.equal(cezve('--version'), `${version}\n`)
  assert.match(cezve('simulate', 'trace.txt', '--jobs', '2'), /33\.3/)
  assert.match(cezve('disk', '--help'), /^Usage/)
  // The declarations must stand without the development dependencies.
  const typed = ['typed.mts', 'typed.cts']
  for (const file of typed) writeFileSync(join(folder, file), TYPED)
  const flags = [
    '--noEmit',
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--typeRoots',
    join(root, 'node_modules/@types'),
  ]
  execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), ...flags, ...typed], {
    cwd: folder,
    stdio: 'inherit',
  })
  console.log(`Installed from ${name}: import, require, types and the command work`)
}

try {
  const packed = join(scratch, run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch).trim())
  lint('publint', '--strict', packed)
  lint('attw', '--format', 'table-flipped', packed)
  check('pack', packed)
  check('git', `git+${pathToFileURL(root)}#${run(root, 'git', 'rev-parse', 'HEAD').trim()}`)
} finally {
  rmSync(scratch, { recursive: true })
}
