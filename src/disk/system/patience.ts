// On Windows, a virus scanner or an indexer that opens a new file makes other calls on it fail for a moment.
// Shared and mounted folders pass that on to other systems, so the same back-off applies everywhere.

import { setTimeout } from 'node:timers/promises'
import { hasCode } from '../errors.js'

/** In milliseconds. These block the thread, as they fall within steps that hold a lock. */
const BLOCKING_PAUSES = [1, 2, 4, 8, 16, 32]
const PAUSES = [...BLOCKING_PAUSES, 64, 128, 256]

export function mayPass(error: unknown): boolean {
  return hasCode(error, 'EPERM', 'EBUSY') || (process.platform === 'win32' && hasCode(error, 'EACCES'))
}

/** Makes a call, and repeats it for a short while if the file is busy. */
export function patiently<T>(call: () => T): T {
  for (let tries = 0; ; tries++) {
    try {
      return call()
    } catch (error) {
      if (tries === BLOCKING_PAUSES.length || !mayPass(error)) throw error
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BLOCKING_PAUSES[tries])
    }
  }
}

/** As `patiently`. It also waits for a free descriptor, as other calls can end meanwhile. */
export async function patientlyAsync<T>(call: () => Promise<T>): Promise<T> {
  for (let tries = 0; ; tries++) {
    try {
      return await call()
    } catch (error) {
      if (tries === PAUSES.length || !(mayPass(error) || hasCode(error, 'EMFILE', 'ENFILE'))) throw error
      await setTimeout(PAUSES[tries])
    }
  }
}
