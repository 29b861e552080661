import { randomUUID } from 'node:crypto'
import { hashSlot } from '../clients/hash-slot.js'
import type { Connection } from '../connection.js'
import { SCAN_COUNT } from '../keyspace.js'
import type { Names } from '../names.js'
import { script } from '../scripts.js'
import { groupBy, IS_STILL_TAGGED, type Listing, type Listings, lookUpFor, type Pair } from './listings.js'

/** Few enough that each is in constant use, and enough to spread over a cluster. Part of the format. */
const PARTS = 16
/** A part is then made anew, which takes in the entries of releases that do not write to it. */
const LIFETIME_MS = 86_400_000

// All scores are 0, so the members are in the order of their text. The first is the part's state: `!whole`, or `!`
// and an id while it is being filled. Each other one is the JSON of [tag, entry], followed by its version.

/** pairs… → the length. A part that is not there stays so. */
const ADD = script(`
if redis.call('EXISTS', key) == 0 then return 0 end
for _, pair in ipairs(ARGV) do
  redis.call('ZREMRANGEBYLEX', key, '[' .. pair, '(' .. pair .. '~')
  redis.call('ZADD', key, 0, pair .. time[1] .. string.format('%06d', time[2]))
end
return redis.call('ZCARD', key)`)

/** pairs… → their members. */
const FIND = script(`
local found = {}
for _, pair in ipairs(ARGV) do
  found[#found + 1] = redis.call('ZRANGEBYLEX', key, '[' .. pair, '(' .. pair .. '~')[1]
end
return found`)

/** Two bounds → the members between them, or nil unless the part is whole. */
const PAGE = script(`
if not redis.call('ZSCORE', key, '!whole') then return false end
return redis.call('ZRANGEBYLEX', key, ARGV[1], ARGV[2], 'LIMIT', 0, ${SCAN_COUNT})`)

/** where to look, and then each member with its entry and its tag. The state stays, and so does the key. */
const REMOVE = script(`${IS_STILL_TAGGED}
for at = 2, #ARGV, 3 do
  if not isStillTagged(ARGV[at + 1], ARGV[at + 2]) then redis.call('ZREM', key, ARGV[at]) end
end
return 0`)

/** A state for a new part → the state that it has. */
const OPEN = script(`
if redis.call('EXISTS', key) == 0 then
  redis.call('ZADD', key, 0, ARGV[1])
  redis.call('PEXPIRE', key, ${LIFETIME_MS})
end
return redis.call('ZRANGE', key, 0, 0)[1]`)

/** The state that it had when the filling began. With another, it was evicted since. */
const SEAL = script(`
if not redis.call('ZSCORE', key, ARGV[1]) then return 0 end
redis.call('ZADD', key, 0, '!whole')
return redis.call('ZREM', key, ARGV[1])`)

/**
 * A second record of all pairs, for servers that evict. A tag's list that is missing may never have existed, so its
 * loss cannot be seen. These few keys are known by name and say whether they are whole, so theirs can. And as every
 * tagged write uses one, they are among the last that Redis evicts.
 */
export class TagBackup implements Listings {
  constructor(
    private readonly connection: Connection,
    private readonly names: Names,
  ) {}

  keyOf(tag: string): string {
    return this.keyOfPart(hashSlot(tag) % PARTS)
  }

  async add(entry: string, tags: readonly string[]): Promise<number> {
    const pairs = tags.map((tag) => textOf({ tag, entry }))
    return Number(await this.connection.run(ADD, this.keyOf(tags[0]), pairs))
  }

  async find(tag: string, entries: readonly string[]): Promise<Listing[]> {
    const pairs = entries.map((entry) => textOf({ tag, entry }))
    return listingsIn(await this.connection.run(FIND, this.keyOf(tag), pairs))
  }

  async slice(tag: string, from: number, to: number): Promise<Listing[]> {
    const key = this.keyOf(tag)
    return listingsIn(await this.connection.send(key, ['zrange', key, `${from}`, `${to}`]))
  }

  async remove(listings: readonly Listing[]): Promise<void> {
    if (listings.length === 0) return
    const { connection, names } = this
    const parameters = listings.flatMap((each) => [textOf(each) + each.version, each.entry, each.tag])
    await connection.run(REMOVE, this.keyOf(listings[0].tag), [lookUpFor(connection, names), ...parameters])
  }

  /** Gives `visit` all of a tag's listings. Tells whether the backup was whole throughout. */
  async visit(tag: string, visit: (page: Listing[]) => Promise<void>): Promise<boolean> {
    const start = `[${JSON.stringify(tag)},`
    for (let after = start; ; ) {
      const reply = await this.connection.run(PAGE, this.keyOf(tag), [`(${after}`, `(${start}~`])
      if (reply === undefined) return false
      const page = listingsIn(reply)
      if (page.length > 0) await visit(page)
      if (page.length < Number(SCAN_COUNT)) return true
      after = `${textOf(page[page.length - 1])}~`
    }
  }

  /**
   * Makes the missing parts, so that writers add to them from now on. `fill` is to get the pairs of all entries that
   * were there before, and then `seal` marks the parts as whole. A part that fails is left unsealed, and nothing rejects.
   */
  async rebuild(): Promise<{ fill(pairs: Pair[]): Promise<unknown>; seal(): Promise<unknown> }> {
    const { connection } = this
    const states = new Map<string, string>()
    const open = async (_: unknown, part: number): Promise<void> => {
      const key = this.keyOfPart(part)
      const state = String(await connection.run(OPEN, key, [`!${randomUUID()}`]))
      if (state !== '!whole') states.set(key, state)
    }
    await Promise.allSettled(Array.from({ length: PARTS }, open))
    const fillPart = async ([key, pairs]: [string, Pair[]]): Promise<void> => {
      if (states.has(key)) await connection.run(ADD, key, pairs.map(textOf)).catch(() => states.delete(key))
    }
    return {
      fill: (pairs) => Promise.all([...groupBy(pairs, ({ tag }) => this.keyOf(tag))].map(fillPart)),
      seal: () =>
        Promise.allSettled(Array.from(states, ([key, state]) => connection.run(SEAL, key, [state]))),
    }
  }

  private keyOfPart(part: number): string {
    return this.names.keyOf(`b:${part}`)
  }
}

function textOf({ tag, entry }: Pair): string {
  return JSON.stringify([tag, entry])
}

function listingsIn(members: unknown): Listing[] {
  return (members as Buffer[]).map(String).flatMap((member) => {
    if (member.startsWith('!')) return []
    const end = member.lastIndexOf(']') + 1
    const [tag, entry] = JSON.parse(member.slice(0, end))
    return { tag, entry, version: member.slice(end) }
  })
}
