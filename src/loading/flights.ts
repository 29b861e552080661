import type { EntryPredicate, Id } from '../engine/index.js'

/** Well below the size at which a `Map` throws, and far above what a healthy service has in flight. */
const MOST_FLIGHTS = 2 ** 22
/** A flight that outlasts more predicates than this is taken to match one. */
const MOST_PREDICATES = 1024

/** Work in progress whose result is to be stored under a key. */
export interface Flight<K, V> {
  readonly id: Id
  /** The tags that the result will have. */
  tags: readonly string[] | undefined
  /** Whether a tag that it does not have was invalidated meanwhile. */
  hasMissedTag: boolean
  /** Predicates that were issued meanwhile. They cannot be asked until there is a value. */
  predicates: EntryPredicate<K, V>[] | undefined
  /**
   * The oldest flight that this one took over from only because it might have been invalidated. That one
   * may still store if it was not, or a steady run of invalidations would keep a slow key out for good.
   */
  elder?: Flight<K, V> | undefined
}

/**
 * The flight that owns each key. A flight may store its result only while it is still the owner; a
 * write or an invalidation detaches it, as its result may then be older than what the caller knows.
 */
export class Flights<K, V, F extends Flight<K, V>> {
  /** One flight is kept out of the map, which would allocate a new table each time that it emptied. */
  private lone: F | undefined = undefined
  private readonly others = new Map<Id, F>()

  get size(): number {
    return this.others.size + (this.lone === undefined ? 0 : 1)
  }

  ownerOf(id: Id): F | undefined {
    if (this.isLone(id)) return this.lone
    return this.others.size === 0 ? undefined : this.others.get(id)
  }

  /** Makes a flight its key's owner, in place of any other. */
  add(flight: F): void {
    if (this.size === 0 || this.isLone(flight.id)) {
      this.lone = flight
    } else if (this.size < MOST_FLIGHTS) {
      this.others.set(flight.id, flight)
    } else {
      throw new RangeError(
        `A cache runs at most ${MOST_FLIGHTS} loads at once; set loadTimeout to end those that hang`,
      )
    }
  }

  /** Ends a flight, and tells whether it may still store. */
  release(flight: Flight<K, V>): boolean {
    if (flight === this.lone) {
      this.lone = undefined
      return true
    }
    const owner = this.ownerOf(flight.id)
    if (owner === flight) return this.others.delete(flight.id)
    if (owner?.elder !== flight) return false
    owner.elder = undefined
    return true
  }

  detach(id: Id): void {
    if (this.isLone(id)) this.lone = undefined
    else if (this.others.size > 0) this.others.delete(id)
  }

  detachAll(): void {
    this.lone = undefined
    this.others.clear()
  }

  /** Returns the keys whose flights had the tag. */
  detachTagged(tag: string): Id[] {
    const detached: Id[] = []
    for (const flight of this.all()) {
      if (!flight.tags?.includes(tag)) flight.hasMissedTag = true
      else if (this.release(flight)) detached.push(flight.id)
    }
    return detached
  }

  addPredicate(predicate: EntryPredicate<K, V>): void {
    for (const flight of this.all()) {
      flight.predicates ??= []
      if (flight.predicates.push(predicate) > MOST_PREDICATES) flight.predicates = [() => true]
    }
  }

  /** Compares as a `Map` does. */
  private isLone(id: Id): boolean {
    return (
      this.lone !== undefined && (this.lone.id === id || (Number.isNaN(id) && Number.isNaN(this.lone.id)))
    )
  }

  private all(): Flight<K, V>[] {
    const owners = this.lone === undefined ? [...this.others.values()] : [this.lone, ...this.others.values()]
    return owners.flatMap((owner) => (owner.elder === undefined ? owner : [owner.elder, owner]))
  }
}
