import { describe } from '../common/errors.js'
import { setLongTimeout } from '../common/timers.js'
import { watchAbort } from '../common/waiting/abort-watch.js'
import type { DiskCache } from '../disk/entries/disk-cache.js'
import type { DiskEntry } from '../disk/entries/entry.js'
import { hasCode } from '../disk/errors.js'
import type { Context } from './context.js'
import type { OutputListener } from './execute.js'
import { keyOf } from './key.js'
import type { Call } from './options.js'
import { keepPrivate } from './private-folder.js'
import { exitCodeOf, isRecord } from './record.js'

export interface RunnerSettings {
  readonly maxOutput: number
  readonly now: () => number
  readonly onStoreError: (error: unknown) => void
  /** Called just before a command starts. */
  readonly onStart?: () => void
  readonly onOutput?: OutputListener
}

export interface Outcome {
  readonly record: Buffer
  /** Whether this very call ran the command. */
  readonly isFresh: boolean
}

/** One call on its way to a result. */
interface Job {
  readonly call: Call
  readonly context: Context
  readonly key: string
  /** Aborted to end the wait: by the caller, by the timeout, or with the outcome of a run that is not stored. */
  readonly controller: AbortController
  /** Settles once the command that this call started has ended. */
  ending?: Promise<unknown>
  /** The result of the command that this call started. */
  record?: Buffer
}

/** The calls in this process that wait for one key. */
interface Audience {
  /** Each with its number in the order of arrival. */
  readonly jobs: Map<Job, number>
  /** The last to start the command. An earlier one's run was invalidated, and is no answer for later calls. */
  starter?: Job
}

/** A `DiskCache` shares only what it stores, so any other result leaves the loader as this. */
class Unstored {
  constructor(readonly record: Buffer) {}
}

/** Gives a command's stored result, or runs it. The disk cache makes sure that one caller runs it at a time. */
export class Runner {
  readonly #audiences = new Map<string, Audience>()
  #arrivals = 0

  constructor(
    readonly disk: DiskCache,
    private readonly settings: RunnerSettings,
  ) {}

  run(call: Call, context: Context): Promise<Outcome> {
    return this.#withKey(call, context, async (job) => {
      if (call.force) await this.disk.invalidate(job.key)
      let entry = await this.disk.get(job.key)
      const isRecent = entry !== undefined && this.settings.now() < entry.createdAt + call.timeToLive
      let record = isRecent && !call.force ? await recordIn(entry as DiskEntry) : undefined
      if (record !== undefined && exitCodeOf(record) !== 0 && !call.storeFailures) record = undefined
      // It goes round again only if another caller's result was removed before it could be read.
      while (record === undefined) {
        const loaded = await this.#load(job, entry)
        if (loaded instanceof Unstored) record = loaded.record
        else {
          entry = loaded
          record = job.record ?? (await recordIn(loaded))
        }
      }
      return { record, isFresh: record === job.record }
    })
  }

  invalidate(call: Call, context: Context): Promise<void> {
    return this.#withKey(call, context, ({ key }) => this.disk.invalidate(key))
  }

  async #withKey<T>(call: Call, context: Context, work: (job: Job) => Promise<T>): Promise<T> {
    const { signal, timeout } = call
    const controller = new AbortController()
    const stopWatching = signal && watchAbort(signal, () => controller.abort(signal.reason))
    const cancelTimeout =
      timeout === undefined ? undefined : setLongTimeout(() => controller.abort(timedOut(call)), timeout)
    try {
      const key = await keyOf(call, context, keepPrivate(this.disk.folder), controller.signal)
      controller.signal.throwIfAborted()
      return await work({ call, context, key, controller })
    } finally {
      stopWatching?.()
      cancelTimeout?.()
    }
  }

  async #load(job: Job, replaces: DiskEntry | undefined): Promise<DiskEntry | Unstored> {
    const { key } = job
    const { signal } = job.controller
    const audience: Audience = this.#audiences.get(key) ?? { jobs: new Map() }
    this.#audiences.set(key, audience)
    const arrival = this.#arrivals++
    audience.jobs.set(job, arrival)
    let loadSignal: AbortSignal | undefined
    const loader = async (_key: string, load: { signal: AbortSignal }) => {
      loadSignal = load.signal
      audience.starter = job
      try {
        return { value: await this.#execute(job, load.signal), timeToLive: job.call.timeToLive }
      } catch (outcome) {
        // Left to the disk cache, each waiting call would now run the command in turn.
        if (audience.starter === job && !load.signal.aborted) {
          // Earlier calls wait for an older run, which must not be ended halfway.
          for (const [{ controller }, at] of audience.jobs) if (at >= arrival) controller.abort(outcome)
        }
        throw outcome
      }
    }
    try {
      return await this.disk.getWith(key, loader, { signal, replaces })
    } catch (error) {
      if (error instanceof Unstored) return error
      if (signal.aborted || job.record === undefined) throw error
      this.settings.onStoreError(error)
      return new Unstored(job.record)
    } finally {
      audience.jobs.delete(job)
      if (audience.jobs.size === 0) this.#audiences.delete(key)
      // So that a caller who gave up can rely on the command being gone.
      if (loadSignal?.aborted) await job.ending
    }
  }

  /** Gives a record that may be stored, and throws any other outcome. */
  async #execute(job: Job, signal: AbortSignal): Promise<Buffer> {
    const { call, context } = job
    const { maxOutput, onStart, onOutput } = this.settings
    onStart?.()
    // Loaded here, since a hit needs no child processes.
    const running = import('./execute.js').then(({ execute }) =>
      execute(call.argv, context, maxOutput, signal, onOutput),
    )
    job.ending = running.catch(() => {})
    const record = await running
    job.record = record
    const isWanted = call.timeToLive > 0 && (exitCodeOf(record) === 0 || call.storeFailures)
    // The command may have removed the cache's folder, or seen an input that changed after it was hashed.
    const folder = keepPrivate(this.disk.folder)
    if (isWanted && job.key === (await keyOf(call, context, folder, signal).catch(() => {}))) return record
    throw new Unstored(record)
  }
}

/** Gives `undefined` for an entry that is damaged or gone. */
async function recordIn(entry: DiskEntry): Promise<Buffer | undefined> {
  try {
    const bytes = await entry.bytes()
    return isRecord(bytes) ? bytes : undefined
  } catch (error) {
    if (hasCode(error, 'CEZVE_GONE', 'CEZVE_DAMAGED')) return undefined
    throw error
  }
}

function timedOut({ argv, timeout }: Call): Error {
  return new DOMException(
    `The command ${describe(argv[0])} timed out after ${timeout} ms (timeout)`,
    'TimeoutError',
  )
}
