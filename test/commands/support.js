import { spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { CommandCache } from 'cezve/commands'
import { expect, onTestFinished, vi } from 'vitest'

/** The tests' commands are mostly `sh` scripts, which start far quicker than Node does. */
export const NO_SHELL = process.platform === 'win32'
export const sh = (script, ...args) => ['sh', '-c', script, 'sh', ...args]
export const node = (script, ...args) => [process.execPath, '-e', script, '--', ...args]

export const until = (condition) => vi.waitUntil(condition, { timeout: 100_000, interval: 10 })

/** A folder that is removed when the test ends, and commands that leave their traces in it. */
export function scratch() {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'cezve-commands-')))
  onTestFinished(() => rmSync(root, { recursive: true, force: true }))
  const path = (...names) => join(root, ...names)
  const lines = (name) =>
    existsSync(path(name)) ? readFileSync(path(name), 'utf8').split('\n').slice(0, -1) : []
  return {
    root,
    path,
    lines,
    open: (options) => CommandCache.open(path('cache'), options),
    folder(name) {
      mkdirSync(path(name), { recursive: true })
      return path(name)
    },
    write(name, content = '') {
      mkdirSync(dirname(path(name)), { recursive: true })
      writeFileSync(path(name), content)
    },
    /** Prints how often it has been started. `gate` waits for the file `go`, or for the test's end. */
    counted: (then = '') =>
      sh(
        `gate() { while [ -d "$R" ] && [ ! -e "$R/go" ]; do sleep 0.05; done; }
        R=$1; echo $$ >> "$R/runs"; echo $(wc -l < "$R/runs"); ${then}`,
        root,
      ),
    runs: () => lines('runs').length,
  }
}

export function filesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
}

/** A zombie has ended, but a container may have nobody to collect it. */
export function isAlive(pid) {
  try {
    process.kill(Number(pid), 0)
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'))
  } catch {
    return false
  }
}

export async function expectEnded(pids) {
  expect(pids).not.toEqual([])
  await until(() => !pids.some(isAlive))
}

/** Starts a process. `done` gives its `code`, `signal`, `stdout` and `stderr`; `output()` what has come so far. */
export function start([program, ...args], options) {
  const child = spawn(program, args, options)
  onTestFinished(() => void child.kill())
  const out = []
  const err = []
  child.stdout.on('data', (bytes) => out.push(bytes))
  child.stderr.on('data', (bytes) => err.push(bytes))
  const output = () => Buffer.concat(out).toString('latin1')
  const done = once(child, 'close').then(([code, signal]) => ({
    code,
    signal,
    stdout: output(),
    stderr: Buffer.concat(err).toString('latin1'),
  }))
  return { child, output, done }
}
