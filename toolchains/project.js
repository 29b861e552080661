// A user's project, outside the checkout, with the packed package installed.
import { execFile } from 'node:child_process'
import { cpSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { promisify } from 'node:util'

const QUIET = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error']
// Neither runtime may look for updates or report crashes.
const OFFLINE = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1', NO_COLOR: '1' }
export const PATIENCE = 300_000

export class Project {
  constructor(folder, environment) {
    this.folder = folder
    this.environment = { ...process.env, ...OFFLINE, DENO_DIR: this.path('deno'), ...environment }
    this.require = createRequire(this.path('package.json'))
  }

  path(...parts) {
    return join(this.folder, ...parts)
  }

  /** Packs dist/ as it is. With `hasTools`, the folder is that of an earlier run. */
  async install(hasTools) {
    cpSync(join(import.meta.dirname, 'project'), this.folder, { recursive: true })
    if (!hasTools) await this.run('npm', 'ci', ...QUIET)
    const packed = await this.run(
      'npm',
      'pack',
      '--silent',
      '--ignore-scripts',
      join(import.meta.dirname, '..'),
    )
    await this.run('npm', 'install', '--no-save', ...QUIET, `./${packed.trim().split('\n').at(-1)}`)
  }

  /** Gives what the command prints. */
  async run(command, ...args) {
    const options = { cwd: this.folder, env: this.environment, timeout: PATIENCE }
    try {
      return (await promisify(execFile)(command, args, options)).stdout
    } catch (error) {
      throw new Error(`${error.message}${error.stdout}`)
    }
  }

  node(...args) {
    return this.run(process.execPath, ...args)
  }

  /** Bundles a file with esbuild, and gives the bundle's path. A warning is a failure. */
  async bundle(entry, name, options) {
    const outfile = this.path('bundles', name)
    const settings = {
      entryPoints: [this.path(entry)],
      outfile,
      bundle: true,
      logLevel: 'silent',
      ...options,
    }
    const { warnings } = await this.require('esbuild').build(settings)
    if (warnings.length > 0) throw new Error(`esbuild warns: ${warnings.map(({ text }) => text).join('; ')}`)
    return outfile
  }
}
