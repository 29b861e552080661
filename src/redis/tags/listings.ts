import type { Connection } from '../connection.js'
import type { Names } from '../names.js'

/** That an entry has a tag. Both are suffixes. */
export interface Pair {
  readonly tag: string
  readonly entry: string
}

/** A record of a pair. Its version changes each time that the pair is listed. */
export interface Listing extends Pair {
  readonly version: string
}

/** A place where pairs are recorded. All that one call is given belongs to the same key. */
export interface Listings {
  keyOf(tag: string): string
  /** Gives the number of listings in the tags' key. */
  add(entry: string, tags: readonly string[], duration: number): Promise<number>
  find(tag: string, entries: readonly string[]): Promise<Listing[]>
  /** The listings from one rank to another in the tag's key, which may be of other tags. */
  slice(tag: string, from: number, to: number): Promise<Listing[]>
  /** A pair that was listed again since it was read stays. */
  remove(listings: readonly Listing[]): Promise<void>
}

/**
 * Lua for scripts that remove listings, whose first argument is `lookUpFor`'s. In a failover, an entry can be deleted
 * on the old master and unlisted on the new one, where it lives on. Under Sentinel the script can look for itself.
 */
export const IS_STILL_TAGGED = `
local function isStillTagged(entry, tag)
  return ARGV[1] ~= '' and redis.call('HEXISTS', ARGV[1] .. entry, tag) == 1
end
`

export function lookUpFor({ driver }: Connection, names: Names): string {
  return driver.topology === 'sentinel' ? names.fullStart : ''
}

export function groupBy<T>(items: Iterable<T>, nameOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>()
  for (const item of items) {
    const name = nameOf(item)
    const group = groups.get(name)
    if (group === undefined) groups.set(name, [item])
    else group.push(item)
  }
  return groups
}
