import type { ChangeObserver, Engine, EntryPredicate, Id, WriteOptions } from '../engine/index.js'

// Past either limit, all that is left of the snapshot counts as out of date: a miss is safe, an old value is not.
const MOST_NAMES = 2 ** 18
const MOST_PREDICATES = 64
/** Listing more keys than this would stall the event loop. */
const MOST_LISTED_AT_START = 2 ** 14

/** What has happened to a cache since a snapshot began to be read into it. */
export class Changes<K, V> implements ChangeObserver<K, V> {
  private readonly ids = new Set<Id>()
  private readonly tags = new Set<string>()
  private readonly predicates: EntryPredicate<K, V>[] = []
  /**
   * An entry that was there first is the newer one even after it has left. When they are too many to list,
   * each is noted as it is evicted or expires; what a tag or a predicate takes cannot be told.
   */
  private readonly hasUnlisted: boolean
  private coversAll = false
  private isRestoring = false
  private restoredId: Id = undefined

  constructor(private readonly engine: Engine<K, V>) {
    if (engine.door.observers.changes !== undefined) {
      throw new Error('A snapshot is being read into this cache already; wait for it to end')
    }
    engine.door.observers.changes = this
    const { door, entryCount } = engine
    this.hasUnlisted = entryCount > 0 && door.footprint().entries > MOST_LISTED_AT_START
    if (entryCount === 0 || this.hasUnlisted) return
    // The walk knows the ids, which spares a call of `keyBy` for each.
    const walk = door.walk()
    for (const { id } of walk.next(Number.POSITIVE_INFINITY)) this.ids.add(id)
    walk.close()
  }

  /** How many predicates `supersedes` may have to ask. */
  get predicateCount(): number {
    return this.predicates.length
  }

  onKey(id: Id): void {
    if (!this.isRestoring || (this.hasUnlisted && !Object.is(id, this.restoredId)))
      this.remember(this.ids, id)
  }

  onTag(tag: string): void {
    this.coversAll ||= this.hasUnlisted
    this.remember(this.tags, tag)
  }

  onMany(predicate: EntryPredicate<K, V> | undefined): void {
    this.coversAll ||=
      this.hasUnlisted || predicate === undefined || this.predicates.push(predicate) > MOST_PREDICATES
  }

  /** The engine's `beginWrite`, without counting as a change. What the listener does in answer counts. */
  beginWrite(id: Id, key: K, value: V, options: WriteOptions): number {
    this.isRestoring = true
    this.restoredId = id
    try {
      return this.engine.beginWrite(id, key, value, options)
    } finally {
      this.isRestoring = false
    }
  }

  supersedes(id: Id, key: K, value: V, tags: readonly string[] | undefined): boolean {
    if (this.coversAll || (this.ids.size > 0 && this.ids.has(id))) return true
    if (this.tags.size > 0 && tags?.some((tag) => this.tags.has(tag))) return true
    for (const predicate of this.predicates) if (this.engine.matches(predicate, key, value)) return true
    return false
  }

  close(): void {
    this.engine.door.observers.changes = undefined
  }

  private remember<Name>(names: Set<Name>, name: Name): void {
    this.coversAll ||= names.add(name).size > MOST_NAMES
  }
}
