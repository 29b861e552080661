import { Semaphore } from '../../common/waiting/semaphore.js'
import type { Connection } from '../connection.js'
import type { Keyspace } from '../keyspace.js'
import type { Names } from '../names.js'
import { DROP, script } from '../scripts.js'
import { groupBy, type Listing, type Listings, type Pair } from './listings.js'
import { TagBackup } from './tag-backup.js'
import { TagLists } from './tag-lists.js'

/** A list of at least this length is sampled for entries that Redis has evicted, once in so many listings. */
const SAMPLED_LENGTH = 64
const LISTINGS_A_SAMPLE = 32
const SAMPLE_SIZE = 16
/** As in Redis's own expiry, sampling goes on while it finds this much, up to a limit. */
const DEAD_SHARE = 0.25
const MOST_SAMPLES = 16
/** A batch of entries with many tags each must not flood the connection. */
const TAGS_AT_ONCE = 64

/** → whether the key's server evicts, or has. One that does not say is taken to. */
const MAY_EVICT = script(`
local memory, stats = redis.pcall('INFO', 'memory'), redis.pcall('INFO', 'stats')
if type(memory) ~= 'string' or type(stats) ~= 'string' or not string.find(stats, 'evicted_keys:0%s') then return 1 end
return (string.find(memory, '%smaxmemory:0%s') or string.find(memory, 'maxmemory_policy:noeviction')) and 0 or 1`)

/**
 * Which entries have each tag. A tag's listings and its entries may be on different nodes, so order takes the place
 * of a transaction. A writer puts the tag on the entry, lists, then commits. Whoever unlists reads the listing, sees
 * to it that the entry lacks the tag, and removes the listing if it is unchanged. So no entry loses its listing,
 * except to eviction: see `deleteEntries`. Tags and entries are given as suffixes.
 */
export class TagIndex {
  private readonly lists: TagLists
  private readonly backup: TagBackup
  private readonly unlistings = new Semaphore(TAGS_AT_ONCE)
  private readonly sampled = new Set<Listings>()
  /** The walk through all entries that is running, and the one that waits for it, with its tags. */
  private running: Promise<void> | undefined = undefined
  private next: { readonly tags: Set<string>; readonly done: Promise<void> } | undefined = undefined

  constructor(
    private readonly connection: Connection,
    private readonly names: Names,
    private readonly keyspace: Keyspace,
  ) {
    this.lists = new TagLists(connection, names)
    this.backup = new TagBackup(connection, names)
  }

  async list(entry: string, tags: readonly string[], duration: number): Promise<void> {
    const addTo = (place: Listings): Promise<void>[] =>
      Array.from(groupBy(tags, (tag) => place.keyOf(tag)).values(), async (group) => {
        const length = await place.add(entry, group, duration)
        if (length >= SAMPLED_LENGTH && Math.random() * LISTINGS_A_SAMPLE < group.length)
          this.sample(place, group[0], length)
      })
    await Promise.all([this.lists, this.backup].flatMap(addTo))
  }

  /** Removes the listings of tags that entries have lost. It never rejects: a listing too many does no harm. */
  async unlist(pairs: readonly Pair[]): Promise<void> {
    const unlistIn = async (place: Listings, tag: string, entries: string[]): Promise<void> => {
      await this.removeDead(place, await place.find(tag, entries), (key) => ['hexists', key, tag])
    }
    const unlistTag = ([tag, group]: [string, Pair[]]): Promise<unknown> => {
      const entries = group.map(({ entry }) => entry)
      const places = [this.lists, this.backup]
      return this.unlistings.run(() =>
        Promise.allSettled(places.map((place) => unlistIn(place, tag, entries))),
      )
    }
    await Promise.all([...groupBy(pairs, ({ tag }) => tag)].map(unlistTag))
  }

  /** Deletes entries, or only those of them that have `tag`, and unlists their other tags. */
  async drop(entries: readonly string[], tag?: string): Promise<void> {
    const dropOne = async (entry: string): Promise<Pair[]> => {
      const tags = await this.connection.run(DROP, this.names.keyOf(entry), tag === undefined ? [] : [tag])
      return (tags as Buffer[]).map((each) => ({ entry, tag: String(each) }))
    }
    const pairs = (await Promise.all(entries.map(dropOne))).flat()
    await this.unlist(pairs.filter((pair) => pair.tag !== tag))
  }

  /** Where Redis may have evicted the tag's list, the backup has the rest; failing that, every entry is asked. */
  async deleteEntries(tag: string): Promise<void> {
    const dropPage = async (place: Listings, page: Listing[]): Promise<void> => {
      const entries = page.map(({ entry }) => entry)
      await this.drop(entries, tag)
      await place.remove(page)
    }
    const dropByBackup = (): Promise<boolean> => this.backup.visit(tag, (page) => dropPage(this.backup, page))

    for await (const page of this.lists.pages(tag)) await dropPage(this.lists, page)
    const [isWhole, mayEvict] = await Promise.all([
      dropByBackup(),
      this.connection.run(MAY_EVICT, this.names.keyOf(tag), []),
    ])
    if (isWhole || Number(mayEvict) === 0) return
    if (this.running !== undefined) {
      await this.running
      if (await dropByBackup()) return
    }
    await this.joinWalk(tag)
  }

  /** One walk runs at a time, for all the tags that came before it began. */
  private joinWalk(tag: string): Promise<void> {
    if (this.next === undefined) {
      const tags = new Set<string>()
      const done = Promise.resolve(this.running).then(() => {
        this.next = undefined
        const walk = this.walk(tags)
        const end = (): void => {
          this.running = undefined
        }
        this.running = walk.then(end, end)
        return walk
      })
      this.next = { tags, done }
    }
    this.next.tags.add(tag)
    return this.next.done
  }

  /** Deletes the entries that have any of the tags, and puts all others into the backup. */
  private async walk(tags: ReadonlySet<string>): Promise<void> {
    const { fill, seal } = await this.backup.rebuild()
    const pairsOf = async (entry: string): Promise<Pair[]> => {
      const key = this.names.keyOf(entry)
      const fields = ((await this.connection.send(key, ['hkeys', key])) as Buffer[]).map(String)
      return fields.filter((field) => /^[tu]:/.test(field)).map((tag) => ({ tag, entry }))
    }
    await this.keyspace.walk(async (entries) => {
      const pairs = (await Promise.all(entries.map(pairsOf))).flat()
      const doomed = new Set(pairs.filter(({ tag }) => tags.has(tag)).map(({ entry }) => entry))
      await Promise.all([this.drop([...doomed]), fill(pairs.filter(({ entry }) => !doomed.has(entry)))])
    })
    await seal()
  }

  /** Nobody is told when Redis evicts an entry. `EXISTS` finds out without making the others look recently used. */
  private async sample(place: Listings, tag: string, length: number): Promise<void> {
    if (this.sampled.has(place)) return
    this.sampled.add(place)
    try {
      for (let round = 0, left = length; round < MOST_SAMPLES; round++) {
        const from = Math.floor(Math.random() * Math.max(left - SAMPLE_SIZE, 0))
        const listings = await place.slice(tag, from, from + SAMPLE_SIZE - 1)
        const removed = await this.removeDead(place, listings, (key) => ['exists', key])
        left -= removed
        if (removed < SAMPLE_SIZE * DEAD_SHARE) return
      }
    } catch {
      // The writes that this runs beside report an outage, and later ones sample again.
    } finally {
      this.sampled.delete(place)
    }
  }

  /** Removes the listings for whose entry `ask` gives 0, and counts them. */
  private async removeDead(
    place: Listings,
    listings: Listing[],
    ask: (key: string) => [string, ...string[]],
  ): Promise<number> {
    const keys = listings.map(({ entry }) => this.names.keyOf(entry))
    const answers = await Promise.all(keys.map((key) => this.connection.send(key, ask(key))))
    const dead = listings.filter((_, at) => Number(answers[at]) === 0)
    await place.remove(dead)
    return dead.length
  }
}
