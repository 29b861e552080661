// Node's "pipes" to a child are sockets, which Linux does not open by name. So `echo x > /dev/stderr` in a script
// would fail, and the script may still exit with 0. Node cannot make a real pipe, but `mkfifo` can.

import { execFile } from 'node:child_process'
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs'
import { Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { isMainThread } from 'node:worker_threads'

export interface Pipe {
  readonly reader: Socket
  /** The descriptor to give to the command, and then to close. */
  readonly writer: number
}

// A worker closes what it has opened when it ends, even a descriptor that a socket has closed before.
const USES_REAL_PIPES =
  process.platform === 'linux' && isMainThread && !('bun' in process.versions || 'deno' in process.versions)

/** Gives pipes for stdout and stderr, or `undefined` where Node's own must do. */
export async function openPipes(): Promise<Pipe[] | undefined> {
  if (!USES_REAL_PIPES) return undefined
  const opened: number[] = []
  const open = (path: string, flags: number): number => {
    const descriptor = openSync(path, flags)
    opened.push(descriptor)
    return descriptor
  }
  let folder: string | undefined
  try {
    folder = mkdtempSync(join(tmpdir(), 'cezve-pipes-'))
    const paths = [join(folder, 'stdout'), join(folder, 'stderr')]
    await promisify(execFile)('mkfifo', paths)
    const readers = paths.map((path) => open(path, constants.O_RDONLY | constants.O_NONBLOCK))
    const writers = paths.map((path) => open(path, constants.O_WRONLY))
    return readers.map((fd, at) => ({ reader: new Socket({ fd, writable: false }), writer: writers[at] }))
  } catch {
    for (const descriptor of opened) closeSync(descriptor)
    return undefined
  } finally {
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true })
  }
}
