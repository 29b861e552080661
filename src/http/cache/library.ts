import { KeyQueues } from '../../common/waiting/key-queues.js'
import { andThen, type Eventually, type Shelf, type StoredResponse, type Variants } from '../storage/shelf.js'

const NONE: Variants = []
const MOST_PENDING_WRITES = 1024

/** A change to the responses under a key. */
export interface Change {
  readonly key: string
  readonly urlTag: string
  /** Whether a stored response goes. */
  replaces(stored: StoredResponse): boolean
  /** Whether a stored response is newer than the change, which is then not made. */
  yieldsTo(stored: StoredResponse): boolean
  readonly added: StoredResponse | undefined
}

/**
 * Keeps variants on a shelf. Where the shelf is slow, the changes for one URL are made in order and reads
 * wait for them, so that this process sees its own writes and invalidations. A shelf that fails is a miss.
 */
export class Library {
  private readonly pending = new KeyQueues<string>()
  private pendingWrites = 0

  constructor(
    readonly shelf: Shelf,
    private readonly maxVariants: number,
    /** How much longer a response is worth keeping. */
    private readonly retentionOf: (stored: StoredResponse) => number,
    private readonly report: (error: unknown) => void,
  ) {}

  read(query: { readonly key: string; readonly tags: readonly string[] }): Eventually<Variants> {
    const { key } = query
    const change = this.pending.endOf(query.tags[0])
    return change === undefined ? this.readNow(key) : change.then(() => this.readNow(key))
  }

  write(change: Change): void {
    if (this.pendingWrites >= MOST_PENDING_WRITES) return
    try {
      const writing = this.pending.run(change.urlTag, () => this.apply(change))
      if (!(writing instanceof Promise)) return
      this.pendingWrites++
      writing.catch(this.report).finally(() => this.pendingWrites--)
    } catch (error) {
      this.report(error)
    }
  }

  invalidateUrl(urlTag: string, turn: string): Eventually<void> {
    return this.pending.run(turn, () => this.shelf.deleteTagged(urlTag))
  }

  /** Runs `action` once the changes begun so far are made. */
  afterPending(action: () => Eventually<void>): Eventually<void> {
    return this.pending.size === 0 ? action() : this.pending.endOfAll().then(action)
  }

  private readNow(key: string): Eventually<Variants> {
    const found = this.shelf.get(key)
    if (!(found instanceof Promise)) return found ?? NONE
    return found.then(
      (variants) => variants ?? NONE,
      (error) => {
        this.report(error)
        return NONE
      },
    )
  }

  private apply({ key, replaces, yieldsTo, added }: Change): Eventually<void> {
    return andThen(this.readNow(key), (old) => {
      if (old.some(yieldsTo)) return
      const others = old.filter((stored) => !replaces(stored) && !isPartOfAnother(stored, added))
      if (added === undefined && others.length === old.length) return
      const variants = (added === undefined ? others : [added, ...others])
        .filter((stored) => this.retentionOf(stored) > 0)
        // Parts give way to whole responses.
        .sort((one, other) => Number(isPart(one)) - Number(isPart(other)))
        .slice(0, this.maxVariants)
      if (variants.length === 0) return this.shelf.delete(key)
      return this.shelf.set(key, variants, Math.ceil(Math.max(1, ...variants.map(this.retentionOf))))
    })
  }
}

function isPart({ reuse }: StoredResponse): boolean {
  return reuse.saved.range !== undefined
}

/** A reader who put parts of two versions together would have neither. */
function isPartOfAnother(stored: StoredResponse, added: StoredResponse | undefined): boolean {
  const differs = (name: string): boolean =>
    stored.reuse.saved.headers[name] !== added?.reuse.saved.headers[name]
  return added !== undefined && isPart(stored) && ['etag', 'last-modified'].some(differs)
}
