import { randomId } from '../digest.js'
import { statsOf } from '../files.js'
import { FileLock } from '../locks.js'
import { fs } from '../system/file-system.js'
import type { Shelf } from './shelf.js'

/** One lock under many names, each a hard link, so that any number of running loads keep one file open. */
interface SharedLock {
  readonly lock: FileLock
  readonly paths: Set<string>
}

const latestLocks = new WeakMap<Shelf, SharedLock>()

/** This process's lease on a key, with the lock that shows others that it is alive. */
export class Lease {
  private constructor(
    private readonly shelf: Shelf,
    private readonly id: string,
    private readonly token: string,
    private readonly shared: SharedLock,
  ) {}

  /** Takes a key's lease unless a living loader has it. Called with the index locked. */
  static take(shelf: Shelf, id: string, labels: readonly string[]): Lease | undefined {
    const rival = shelf.ledger.leases.get(id)
    if (rival !== undefined && FileLock.isHeld(shelf.layout.loadLock(rival.token))) return undefined
    shelf.revokeLease(id)
    const token = randomId()
    const shared = lockAs(shelf, shelf.layout.loadLock(token))
    if (shared === undefined) return undefined
    const lease = new Lease(shelf, id, token, shared)
    try {
      shelf.journal.write(['claim', { id, token, labels }])
    } catch (error) {
      lease.end()
      throw error
    }
    return lease
  }

  /** Whether nothing has written or invalidated the key since. Called with the index locked. */
  isValid(): boolean {
    const path = this.shelf.layout.loadLock(this.token)
    return this.isInLedger() && this.shared.paths.has(path) && statsOf(path) !== undefined
  }

  /** A lease whose lock is gone is void, so this needs no line in the index. */
  end(): void {
    const { shelf, shared } = this
    const path = shelf.layout.loadLock(this.token)
    if (!shared.paths.delete(path)) return
    const isGone = shelf.leftovers.remove(path)
    if (shared.paths.size === 0) shared.lock.release()
    // The name stays locked for as long as other loads run, so waiters have to be told.
    else if (!isGone) this.giveUpInIndex()
  }

  private giveUpInIndex(): void {
    const { shelf } = this
    shelf.leftovers.attemptAsync(() =>
      shelf.locked(() => this.isInLedger() && shelf.journal.write(['unclaim', this.id])),
    )
  }

  private isInLedger(): boolean {
    return this.shelf.ledger.leases.get(this.id)?.token === this.token
  }
}

function lockAs(shelf: Shelf, path: string): SharedLock | undefined {
  let shared = latestLocks.get(shelf)
  if (shared === undefined || !linkTo(shared, path)) {
    const lock = FileLock.try(shelf.layout, path)
    if (lock === undefined) return undefined
    shared = { lock, paths: new Set() }
    latestLocks.set(shelf, shared)
  }
  shared.paths.add(path)
  return shared
}

/** It fails if the name was revoked, or the file system has no hard links or no more of them. */
function linkTo({ paths }: SharedLock, path: string): boolean {
  const [existing] = paths
  if (existing === undefined) return false
  try {
    fs.linkSync(existing, path)
    return true
  } catch {
    return false
  }
}
