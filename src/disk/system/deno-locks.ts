// The addon calls parts of libuv that Deno lacks, which ends the process. Deno's own `FsFile.lock` is `flock`, which
// on Linux does not see the addon's locks. So this makes the addon's system call through Deno's foreign functions.

import { getSystemErrorName } from 'node:util'
import { fs } from './file-system.js'
import type { TryLock } from './kernel-locks.js'

type Call = (...values: unknown[]) => number
interface Deno {
  dlopen(library: string, symbols: object): { symbols: Record<string, Call> }
  UnsafePointerView: { getArrayBuffer(pointer: unknown, length: number): ArrayBuffer }
}

const F_OFD_SETLK = 37
const [F_RDLCK, F_WRLCK] = [0, 1]
const [LOCK_SH, LOCK_EX, LOCK_NB] = [1, 2, 4]

/** Gives `undefined` on other runtimes. */
export function denoLocks(): TryLock | undefined {
  const deno = (globalThis as { Deno?: Deno }).Deno
  if (deno?.dlopen === undefined) return undefined
  const isLinux = process.platform === 'linux'
  if (!isLinux && process.platform !== 'darwin') throw new Error('Deno has them on Linux and macOS only')
  const { symbols } = deno.dlopen(isLinux ? 'libc.so.6' : 'libSystem.B.dylib', {
    fcntl: { parameters: ['i32', 'i32', 'buffer'], result: 'i32' },
    flock: { parameters: ['i32', 'i32'], result: 'i32' },
    pread: { parameters: ['i32', 'buffer', 'usize', 'i64'], result: 'i32' },
    errno: { name: isLinux ? '__errno_location' : '__error', parameters: [], result: 'pointer' },
  })
  checkDescriptors(symbols.pread)
  const errno = new Int32Array(deno.UnsafePointerView.getArrayBuffer(symbols.errno(), 4))
  return (descriptor, shared) => {
    const result = isLinux
      ? symbols.fcntl(descriptor, F_OFD_SETLK, wholeFile(shared ? F_RDLCK : F_WRLCK))
      : symbols.flock(descriptor, (shared ? LOCK_SH : LOCK_EX) | LOCK_NB)
    if (result === 0) return true
    throw Object.assign(new Error('the system call failed'), { code: getSystemErrorName(-errno[0]) })
  }
}

/** A `struct flock`. It starts with the type, and zeros in the rest mean the whole file. */
function wholeFile(type: number): Int16Array {
  return new Int16Array(16).fill(type, 0, 1)
}

/** Older versions of Deno number their files themselves, and a lock on such a number would be on another file. */
function checkDescriptors(pread: Call): void {
  const descriptor = fs.openSync(process.execPath, 'r')
  try {
    const [own, system] = [Buffer.alloc(64), Buffer.alloc(64)]
    fs.readSync(descriptor, own, 0, own.length, 0)
    pread(descriptor, system, system.length, 0)
    if (!own.equals(system))
      throw new Error('this Deno hides its file descriptors; upgrade to Deno 2.9 or later')
  } finally {
    fs.closeSync(descriptor)
  }
}
