import { randomId } from '../digest.js'
import { statsOf } from '../files.js'
import { FileLock } from '../locks.js'
import type { Shelf } from './shelf.js'

/** This process's lease on a key, with the lock that shows others that it is alive. */
export class Lease {
  private constructor(
    private readonly shelf: Shelf,
    private readonly id: string,
    private readonly token: string,
    private readonly lock: FileLock,
  ) {}

  /** Takes a key's lease unless a living loader has it. Called with the index locked. */
  static take(shelf: Shelf, id: string, labels: readonly string[]): Lease | undefined {
    const rival = shelf.ledger.leases.get(id)
    if (rival !== undefined && FileLock.isHeld(shelf.layout.loadLock(rival.token))) return undefined
    shelf.revokeLease(id)
    const token = randomId()
    const lock = FileLock.try(shelf.layout.loadLock(token))
    if (lock === undefined) return undefined
    try {
      shelf.journal.write(['claim', { id, token, labels }])
    } catch (error) {
      lock.discard()
      throw error
    }
    return new Lease(shelf, id, token, lock)
  }

  /** Whether nothing has written or invalidated the key since. Called with the index locked. */
  isValid(): boolean {
    const { ledger, layout } = this.shelf
    return (
      ledger.leases.get(this.id)?.token === this.token && statsOf(layout.loadLock(this.token)) !== undefined
    )
  }

  /** A lease whose lock is gone is void, so this needs no line in the index. */
  end(): void {
    this.lock.discard()
  }
}
