// An abort ends a thread that runs a load, but never at once a thread that is still loading the module: that can
// abort the process (see entry.ts), also through a `require` within the user's module.

import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { ifSupported } from '../../common/runtime.js'
import { setLongTimeout } from '../../common/timers.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { CANCELLED, leaveLoading, type PoolTask } from './task.js'

/** A module that takes longer than this to load, after an abort, is taken to hang. */
const LOADING_GRACE = 3000
const ENTRY = 'cezve-pool-entry.js'
/** piscina looks for these on the task itself: `Piscina.move`, and the options of a custom queue. */
const TASK_MARKS = [Symbol.for('Piscina.transferable'), Symbol.for('Piscina.queueOptions')]

export interface Runner {
  run(task: unknown, options: { filename?: string; name?: string; signal?: AbortSignal }): Promise<unknown>
}

let entry: string | null | undefined

/** Settles when the thread is free again, which can be after the abort. */
export async function runAbortably(
  pool: Runner,
  { module, name, key }: Omit<PoolTask, 'stage'>,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  signal?.throwIfAborted()
  if (entry === undefined) entry = findEntry()
  const filename = TASK_MARKS.some((mark) => mark in Object(key)) ? null : entry
  const stage = new Int32Array(new SharedArrayBuffer(4))
  const thread = new AbortController()
  let cancelTimer: (() => void) | undefined
  const onAbort = (): void => {
    // Without the entry file nothing says that the module has loaded, so every abort waits.
    if (leaveLoading(stage, CANCELLED)) cancelTimer = setLongTimeout(() => thread.abort(), LOADING_GRACE)
    else thread.abort()
  }
  const stopWatching = signal && watchAbort(signal, onAbort)
  // piscina keeps a task that has a signal from sharing its thread.
  const options = { signal: signal && thread.signal }
  try {
    // The module is named for each task, so that a failure to import it rejects the load and kills no thread.
    if (filename === null) return await pool.run(key, { ...options, filename: module, name })
    return await pool.run({ module, name, key, stage }, { ...options, filename, name: 'default' })
  } finally {
    stopWatching?.()
    cancelTimer?.()
  }
}

/** Looks from the ES module build, the CommonJS build, and a user's bundle, which may run without the package. */
function findEntry(): string | null {
  const { resolve } = createRequire(import.meta.url ?? __filename)
  return (
    ifSupported(() => resolve(`../cjs/${ENTRY}`)) ??
    ifSupported(() => resolve(`../${ENTRY}`)) ??
    ifSupported(() => resolve(join(dirname(resolve('cezve/package.json')), 'dist/cjs', ENTRY))) ??
    null
  )
}
