import type { StoreChange } from './store.js'

/** Past this many keys and tags, the backlog becomes one clearing of the store. */
const MOST_OWED = 10_000
/** A read that overlaps more tag invalidations than this distrusts every tagged entry. */
const RECENT_TAGS = 256

/** What a store is to forget. */
export type Removal = StoreChange

/**
 * The removals that a store has not confirmed. Until it does, what they cover is hidden from reads.
 * A removal is struck off by identity, so an earlier one's success never stands for a later one.
 */
export class Backlog {
  /** Counts tag invalidations, so that a read can ask which came while it ran. */
  mark = 0
  private readonly owed = { key: new Map<string, Removal>(), tag: new Map<string, Removal>() }
  private all: Removal | undefined = undefined
  private readonly recentTags: string[] = []

  get size(): number {
    return this.owed.key.size + this.owed.tag.size + (this.all === undefined ? 0 : 1)
  }

  add(removal: Removal): void {
    if (removal.kind !== 'all' && this.size < MOST_OWED) {
      this.owed[removal.kind].set(removal.name, removal)
      return
    }
    this.all = removal.kind === 'all' ? removal : { kind: 'all' }
    // A read that is on its way asks about tags when it ends, which may be after the clearing has.
    for (const tag of this.owed.tag.keys()) this.noteTag(tag)
    this.owed.key.clear()
    this.owed.tag.clear()
  }

  strike(removal: Removal): void {
    if (removal.kind === 'tag') this.noteTag(removal.name)
    if (removal === this.all) this.all = undefined
    else if (removal.kind !== 'all' && this.owed[removal.kind].get(removal.name) === removal)
      this.owed[removal.kind].delete(removal.name)
  }

  ofKey(key: string): Removal | undefined {
    return this.owed.key.get(key)
  }

  list(): Removal[] {
    return [...this.owed.key.values(), ...this.owed.tag.values(), ...(this.all ? [this.all] : [])]
  }

  noteTag(tag: string): void {
    this.recentTags[this.mark++ % RECENT_TAGS] = tag
  }

  /** Whether the store is still to remove an entry like this. */
  covers(key: string, tags: readonly string[]): boolean {
    return this.hidesKey(key) || this.hidesTags(tags, this.mark)
  }

  /** To be asked before a read starts. */
  hidesKey(key: string): boolean {
    return this.all !== undefined || (this.owed.key.size > 0 && this.owed.key.has(key))
  }

  /** To be asked after a read, which started at `mark`: only then are the entry's tags known. */
  hidesTags(tags: readonly string[], mark: number): boolean {
    if (tags.length === 0) return false
    if (this.all !== undefined || this.mark - mark > RECENT_TAGS) return true
    for (let at = mark; at < this.mark; at++)
      if (tags.includes(this.recentTags[at % RECENT_TAGS])) return true
    return tags.some((tag) => this.owed.tag.has(tag))
  }
}
