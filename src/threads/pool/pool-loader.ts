import { availableParallelism } from 'node:os'
import { isAbsolute } from 'node:path'
import type { Piscina } from 'piscina'
import { createReporter } from '../../cache/report.js'
import { checkOptions, wrongNumber, wrongType } from '../../common/errors.js'
import { loadOptional } from '../../common/optional.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { Semaphore } from '../../common/waiting/semaphore.js'
import type { LoadContext } from '../../loading/attempt.js'
import { runAbortably } from './abortable.js'

/** A pool of your own for `poolLoader`, such as a `Piscina`. */
export interface WorkerPool {
  /** How many tasks it runs at once. */
  readonly maxThreads: number
  /** Calls the export `name` with the task, and ends that call if the signal aborts. */
  run(task: unknown, options: { name?: string; signal?: AbortSignal }): Promise<unknown>
}

/** Options for `poolLoader`. */
export interface PoolLoaderOptions {
  /** The export that loads a key. By default, the default export. */
  readonly exportName?: string | undefined
  /** How many loads can wait for a free thread. Further loads are rejected. 1024 by default. */
  readonly maxQueue?: number | undefined
  /**
   * The maximum number of threads. By default, the number of cores minus one, and at least 1. Not for a pool of your
   * own.
   */
  readonly maxThreads?: number | undefined
  /** What the workers find in piscina's `workerData`, such as a shared cache's handle. Not for a pool of your own. */
  readonly workerData?: unknown
}

/** A loader for `Cache` and `SharedCache` that runs on a pool. */
export interface PoolLoader<K, V> extends AsyncDisposable {
  /** Runs the export with the key on a free thread. A cache calls this, with the load's signal. */
  (key: K, context?: LoadContext): Promise<V>
  /** The number of loads that are running or waiting for a thread. */
  readonly pending: number
  /**
   * Refuses new loads, waits for the pending ones, and stops the pool unless it is your own. `await using` calls this.
   */
  close(): Promise<void>
}

const DEFAULT_MAX_QUEUE = 1024
const IDLE_MILLISECONDS = 10_000

/**
 * Makes a loader that calls a module's export with the key, on a pool of threads (piscina).
 *
 * When a load's signal aborts, the load rejects at once. If it was running, its thread is terminated.
 * If `maxQueue` loads are waiting already, a load rejects with the code `CEZVE_QUEUE_FULL`.
 *
 * @param source The module's file URL or absolute path, or a `Piscina` of your own.
 * @example
 * const render = poolLoader<string, string>(new URL('./render.js', import.meta.url))
 * const html = await pages.getWith(path, render)
 */
export function poolLoader<K = string, V = unknown>(
  source: URL | string | WorkerPool,
  options: PoolLoaderOptions = {},
): PoolLoader<K, V> {
  const given = typeof (source as WorkerPool)?.run === 'function' ? (source as WorkerPool) : undefined
  checkOptions(
    'options',
    options,
    given ? ['exportName', 'maxQueue'] : ['exportName', 'maxQueue', 'maxThreads', 'workerData'],
  )
  const { exportName: name, workerData } = options
  if (name !== undefined && typeof name !== 'string') throw wrongType('exportName', name, "an export's name")
  const defaults = (given as Partial<Piscina> | undefined)?.options
  const module = given ? defaults?.filename : checkModule(source)
  const maxQueue = checkCount('maxQueue', options.maxQueue ?? DEFAULT_MAX_QUEUE, 0)
  const threads = given ? given.maxThreads : (options.maxThreads ?? Math.max(availableParallelism() - 1, 1))
  const maxThreads = checkCount('maxThreads', threads, 1)
  // Not piscina's queue: when an abort terminates a pool's last thread, nothing starts one for what waits there.
  const semaphore = new Semaphore(maxThreads)
  const tasks = new Set<Promise<unknown>>()
  // Fewer than the tasks while an aborted one waits for its module to load.
  let pending = 0
  let own: Piscina | undefined
  let closing: Promise<void> | undefined

  const run = (key: K, signal: AbortSignal | undefined): Promise<unknown> => {
    if (typeof module !== 'string') return (given as WorkerPool).run(key, { name, signal })
    if (given === undefined) own ??= startPool(maxThreads, workerData)
    return runAbortably(
      given ?? (own as Piscina),
      { module, name: name ?? defaults?.name ?? 'default', key },
      signal,
    )
  }

  const load = async (key: K, context?: LoadContext): Promise<V> => {
    const signal = context?.signal
    signal?.throwIfAborted()
    if (closing !== undefined) throw new Error('This poolLoader is closed')
    if (pending >= maxThreads + maxQueue) throw queueIsFull(maxThreads, maxQueue)
    const task = semaphore.run(() => run(key, signal), signal)
    const forget = (): boolean => tasks.delete(task)
    tasks.add(task)
    task.then(forget, forget)
    pending++
    let stopWatching: (() => void) | undefined
    try {
      return (await new Promise<unknown>((resolve, reject) => {
        stopWatching = signal && watchAbort(signal, () => reject(signal.reason))
        task.then(resolve, reject)
      })) as V
    } finally {
      stopWatching?.()
      pending--
    }
  }

  const close = (): Promise<void> => {
    closing ??= Promise.allSettled(tasks).then(() => own?.destroy())
    return closing
  }

  return Object.defineProperties(load, {
    pending: { get: () => pending },
    close: { value: close },
    [Symbol.asyncDispose]: { value: close },
  }) as PoolLoader<K, V>
}

function startPool(maxThreads: number, workerData: unknown): Piscina {
  // Loaded here, so that workers that only attach to a cache do not pay for it.
  const Pool = loadOptional<typeof Piscina>('piscina', 'poolLoader')
  const pool = new Pool({ workerData, minThreads: 0, maxThreads, idleTimeout: IDLE_MILLISECONDS })
  // A thread that fails between loads has no caller to reject, and must not end the process.
  const warn = createReporter(undefined, undefined)
  pool.on('error', (error) => warn(error, 'loader'))
  return pool
}

function checkModule(source: unknown): string {
  const name = source instanceof URL ? source.href : source
  if (typeof name === 'string' && (name.startsWith('file:') || isAbsolute(name))) return name
  throw wrongType("poolLoader's source", name, "a module's file URL or absolute path, or a Piscina pool")
}

function checkCount(option: string, count: number, least: number): number {
  if (Number.isSafeInteger(count) && count >= least) return count
  throw wrongNumber(option, count, `a whole number, ${least} or more`)
}

function queueIsFull(maxThreads: number, maxQueue: number): Error {
  const message = `The pool is full: its threads (${maxThreads}) are busy, and maxQueue (${maxQueue}) loads wait`
  return Object.assign(new RangeError(message), { code: 'CEZVE_QUEUE_FULL' })
}
