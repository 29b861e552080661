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

  /** `onDetached` hears of each flight that may no longer store because of another, a write or an invalidation. */
  constructor(private readonly onDetached?: (flight: F) => void) {}

  get size(): number {
    return this.others.size + (this.lone === undefined ? 0 : 1)
  }

  ownerOf(id: Id): F | undefined {
    if (this.isLone(id)) return this.lone
    return this.others.size === 0 ? undefined : this.others.get(id)
  }

  mayStore(flight: Flight<K, V>): boolean {
    const owner = this.ownerOf(flight.id)
    return owner === flight || owner?.elder === flight
  }

  /** Whether no write or invalidation can have reached the key since the flight began. */
  isUntouched(flight: Flight<K, V>): boolean {
    return this.ownerOf(flight.id) === flight && flight.predicates === undefined && !flight.hasMissedTag
  }

  /** Makes a flight its key's owner, in place of any other. */
  add(flight: F): void {
    const old = this.ownerOf(flight.id)
    if (old !== flight.elder) this.tell(old)
    if (old?.elder !== flight.elder) this.tell(old?.elder)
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
    const owner = flight === this.lone ? this.lone : this.ownerOf(flight.id)
    if (owner === flight) {
      if (owner === this.lone) this.lone = undefined
      else this.others.delete(flight.id)
      this.tell(flight.elder)
      return true
    }
    if (owner?.elder !== flight) return false
    owner.elder = undefined
    return true
  }

  detach(id: Id): void {
    const owner = this.ownerOf(id)
    if (owner !== undefined) this.drop(owner)
  }

  detachAll(): void {
    if (this.onDetached !== undefined) for (const flight of this.all()) this.tell(flight)
    this.lone = undefined
    this.others.clear()
  }

  /** Returns the keys whose flights had the tag. */
  detachTagged(tag: string): Id[] {
    const detached: Id[] = []
    for (const flight of this.all()) {
      if (!flight.tags?.includes(tag)) flight.hasMissedTag = true
      else if (this.drop(flight)) detached.push(flight.id)
    }
    return detached
  }

  /** `isReached` tells of a flight that is invalidated whatever its value will be. */
  addPredicate(predicate: EntryPredicate<K, V>, isReached?: (flight: F) => boolean): void {
    for (const flight of this.all()) {
      if (isReached?.(flight as F)) this.drop(flight)
      flight.predicates ??= []
      if (flight.predicates.push(predicate) > MOST_PREDICATES) flight.predicates = [() => true]
    }
  }

  private drop(flight: Flight<K, V>): boolean {
    const couldStore = this.release(flight)
    if (couldStore) this.tell(flight)
    return couldStore
  }

  private tell(flight: Flight<K, V> | undefined): void {
    if (flight !== undefined) this.onDetached?.(flight as F)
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
