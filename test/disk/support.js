import { fork } from 'node:child_process'
import { once } from 'node:events'
import fs, { existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { DiskCache } from 'cezve/disk'
import { expect, onTestFinished, vi } from 'vitest'

export const CHILD = fileURLToPath(new URL('child.js', import.meta.url))

export function newFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'cezve-disk-')))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  return folder
}

/** A cache in a new folder, on a fake clock. `reopen` gives another, which shares only the folder and the clock. */
export async function setUp(options = {}) {
  const folder = newFolder()
  const clock = { now: 1000 }
  const reopen = (changed) => DiskCache.open(folder, { clock: () => clock.now, ...options, ...changed })
  return { disk: await reopen(), folder, root: join(folder, 'cezve-v1'), clock, reopen }
}

export function filesIn(...parts) {
  const folder = join(...parts)
  if (!existsSync(folder)) return []
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter(
    (file) => !file.isDirectory(),
  )
  return files.map((file) => join(file.parentPath, file.name))
}

/** Makes the names below a folder ignore case, as on macOS and Windows. */
export function foldCase(folder) {
  const fold = (path) =>
    typeof path === 'string' && path.startsWith(folder)
      ? folder + path.slice(folder.length).toLowerCase()
      : path
  for (const call of ['rename', 'link', 'symlink', 'readlink', 'unlink', 'lstat', 'open', 'mkdir', 'rmdir']) {
    const real = fs[`${call}Sync`]
    const spy = vi.spyOn(fs, `${call}Sync`).mockImplementation((...values) => real(...values.map(fold)))
    onTestFinished(() => spy.mockRestore())
  }
}

export async function textOf(disk, key) {
  return (await disk.getBytes(key))?.toString()
}

export async function keysOf(disk, options) {
  return (await disk.list(options)).map(({ key }) => key)
}

export function until(isTrue) {
  return expect.poll(isTrue, { timeout: 60_000, interval: 5 }).toBeTruthy()
}

export function failureOf(promise) {
  return promise.then(
    () => expect.unreachable('it should have rejected'),
    (error) => error,
  )
}

/** Runs one of child.js's roles in a process of its own. */
export function start(role, ...args) {
  const child = fork(CHILD, [role, ...args.map(String)], { execArgv: [] })
  const closed = once(child, 'close')
  const messages = []
  child.on('message', (message) => messages.push(message))
  const kill = () => {
    child.kill('SIGKILL')
    return closed
  }
  onTestFinished(kill)
  const next = async () => {
    await until(() => messages.length > 0)
    return messages.shift()
  }
  return { next, kill, send: (message) => child.send(message) }
}

/** A server on loopback. `handle` also gets the number of the request, from 0. */
export async function serve(handle) {
  const requests = []
  const server = createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, ...request.headers })
    handle(request, response, requests.length - 1)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.closeAllConnections()
    server.close()
  })
  return { url: `http://127.0.0.1:${server.address().port}`, requests }
}
