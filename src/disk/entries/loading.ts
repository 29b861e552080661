import { join } from 'node:path'
import type { Duration } from '../../common/duration.js'
import { checkOptions, wrongType } from '../../common/errors.js'
import type { ErrorReporter } from '../../engine/index.js'
import type { Loader } from '../../loading/attempt.js'
import { GET_WITH, waitsForItself } from '../../loading/load.js'
import { Loads, NO_TARGET } from '../../loading/loads.js'
import { idOf } from '../digest.js'
import { move } from '../files.js'
import { pause } from '../locks.js'
import { checkDescription, type Description } from '../options.js'
import { type EntryRecord, labelsOf } from '../record.js'
import type { Staged } from './content-files.js'
import { type DiskEntry, StoredEntry } from './entry.js'
import { Lease } from './lease.js'
import type { Found, Shelf } from './shelf.js'
import { abandoning, type DiskValue, isDiskValue, stage } from './staging.js'

/** A loader's value together with details of the entry, which override the options of `getWith`. */
export interface DescribedValue {
  /** The content to store. */
  readonly value: DiskValue
  /** Anything that JSON can hold. */
  readonly metadata?: unknown
  /** The file name at the end of the entry's `path`. Unsafe characters are replaced. */
  readonly fileName?: string | undefined
  /** Makes the entry expire sooner than `maxAge`. */
  readonly timeToLive?: Duration | undefined
}

/** Returns the value for a key that is not on disk. */
export type DiskLoader = Loader<string, DiskValue | DescribedValue>

interface Request {
  readonly id: string
  readonly key: string
  readonly loader: DiskLoader
  readonly description: Description
  /** The stamp of an entry that counts as a miss. */
  readonly outdated: string | undefined
}

/** Loads a key once: `Loads` joins the callers in this process, and a lease in the index joins the processes. */
export class DiskLoads {
  private readonly loads: Loads<string, DiskEntry>
  private readonly leases = new Map<string, Lease>()
  private callingId: string | undefined

  constructor(
    private readonly shelf: Shelf,
    report: ErrorReporter<string>,
  ) {
    // A load stores its own value, as it must do so before it gives up its lease.
    this.loads = new Loads(NO_TARGET, shelf.limits.loadTimeout, report)
  }

  async getWith(
    key: string,
    loader: DiskLoader,
    description: Description,
    outdated: string | undefined,
  ): Promise<DiskEntry> {
    const id = idOf(key)
    if (id === this.callingId) throw waitsForItself(key)
    const request = { id, key, loader, description, outdated }
    const found = await this.shelf.locked(() => {
      if (this.leases.get(id)?.isValid() === false) {
        this.leases.delete(id)
        this.loads.flights.detach(id)
      }
      return this.shelf.hits.count(this.lookUp(request))
    })
    if (found !== undefined) return new StoredEntry(this.shelf, found)
    const { signal } = description
    signal?.throwIfAborted()
    const options = { signal, timeToLive: undefined, tags: undefined }
    const load: Loader<string, DiskEntry> = async (_key, context) =>
      new StoredEntry(this.shelf, await this.waitOrLoad(request, context.signal))
    return (await this.loads.load(id, key, load, GET_WITH, options)) as DiskEntry
  }

  private lookUp({ id, outdated }: Request): Found | undefined {
    const found = this.shelf.use(id)
    return found?.stamp === outdated ? undefined : found
  }

  private async waitOrLoad(request: Request, signal: AbortSignal): Promise<Found> {
    const { id, description } = request
    const lookUpOrLease = (): Found | Lease | undefined => {
      const result = this.lookUp(request) ?? Lease.take(this.shelf, id, labelsOf(description))
      if (result instanceof Lease) this.leases.set(id, result)
      return result
    }
    for (let tries = 0; ; tries++) {
      const result = await this.shelf.locked(lookUpOrLease)
      if (result instanceof Lease) return this.loadUnder(request, result, signal)
      if (result !== undefined) return result
      await pause(tries, signal)
    }
  }

  private async loadUnder(request: Request, lease: Lease, signal: AbortSignal): Promise<Found> {
    const { shelf } = this
    const end = (): void => {
      if (this.leases.get(request.id) === lease) this.leases.delete(request.id)
      lease.end()
    }
    // A loader that ignores its signal must not keep other processes waiting.
    signal.addEventListener('abort', end)
    let path: string | undefined
    try {
      signal.throwIfAborted()
      const { value, description } = unpack(await this.call(request, signal), request.description)
      const content = await stage(shelf, value, signal)
      path = content.path
      const staged = await shelf.prepare(content)
      return await shelf.locked(() => {
        signal.throwIfAborted()
        const record = shelf.describe(request.key, staged, description)
        return lease.isValid() ? shelf.commit(staged, record) : this.keepAside(request.id, staged, record)
      })
    } catch (error) {
      if (path !== undefined) shelf.leftovers.removeTemporary(path)
      throw error
    } finally {
      signal.removeEventListener('abort', end)
      end()
    }
  }

  private call({ id, key, loader }: Request, signal: AbortSignal): ReturnType<DiskLoader> {
    this.callingId = id
    try {
      return loader(key, { signal })
    } finally {
      this.callingId = undefined
    }
  }

  /** A value that was overtaken is not stored, but its callers get it, as a temporary file. */
  private keepAside(id: string, staged: Staged, data: EntryRecord): Found {
    const path = join(this.shelf.layout.newTemporary(), data.fileName ?? data.digest)
    move(this.shelf.layout, staged.path, path)
    return { id, stamp: '', data, path }
  }
}

function unpack(
  loaded: DiskValue | DescribedValue,
  given: Description,
): { value: DiskValue; description: Description } {
  if (isDiskValue(loaded)) return { value: loaded, description: given }
  if (!isDiskValue(loaded?.value)) {
    throw wrongType("the loader's result", loaded, 'a Uint8Array, a string, a stream, or { value } with one')
  }
  return abandoning(loaded.value, () => {
    checkOptions("the loader's result", loaded, ['value', 'metadata', 'fileName', 'timeToLive'])
    const {
      value,
      metadata = given.metadata,
      fileName = given.fileName,
      timeToLive = given.timeToLive,
    } = loaded
    const { group, tags } = given
    return { value, description: checkDescription({ metadata, fileName, timeToLive, group, tags }) }
  })
}
