import type { Connection } from '../connection.js'
import { SCAN_COUNT } from '../keyspace.js'
import type { Names } from '../names.js'
import { script } from '../scripts.js'
import { IS_STILL_TAGGED, type Listing, type Listings, lookUpFor } from './listings.js'

/**
 * A listing ends up to this much later, at random, as its score is also its version. Otherwise an entry with a fixed
 * deadline that is unlisted and listed again would get the same version, and a slower unlisting would remove it.
 */
const SPREAD_MS = 1000

/** entry, duration → the length. The score is when the listing ends, and it rises with every call. */
const ADD = script(`
local old = tonumber(redis.call('ZSCORE', key, ARGV[1]) or 0)
redis.call('ZADD', key, string.format('%.17g', math.max(now + ARGV[2], old + 1)), ARGV[1])
redis.call('ZREMRANGEBYSCORE', key, '-inf', whole(now))
local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')
redis.call('PEXPIREAT', key, whole(tonumber(last[2])))
return redis.call('ZCARD', key)`)

/** entries… → entries and scores in turn. */
const FIND = script(`
local found = {}
for _, entry in ipairs(ARGV) do
  local score = redis.call('ZSCORE', key, entry)
  if score then
    found[#found + 1] = entry
    found[#found + 1] = score
  end
end
return found`)

/** In a script, as the shape of this reply depends on the client's protocol. */
const SLICE = script(`return redis.call('ZRANGE', key, ARGV[1], ARGV[2], 'WITHSCORES')`)

/** cursor → which server this is, if there is more than one page, and a step of `ZSCAN`. */
const PAGE = script(`
local page = redis.call('ZSCAN', key, ARGV[1], 'COUNT', ${SCAN_COUNT})
local info = (ARGV[1] ~= '0' or page[1] ~= '0') and redis.pcall('INFO', 'server')
return {type(info) == 'string' and string.match(info, 'run_id:(%w+)') or '', page}`)

/** where to look, tag, and then entries and scores in turn. */
const REMOVE = script(`${IS_STILL_TAGGED}
local dead = {}
for at = 3, #ARGV, 2 do
  local isUnchanged = tonumber(redis.call('ZSCORE', key, ARGV[at]) or -1) == tonumber(ARGV[at + 1])
  if isUnchanged and not isStillTagged(ARGV[at], ARGV[2]) then dead[ARGV[at]] = true end
end
for entry in pairs(dead) do redis.call('ZREM', key, entry) end
return 0`)

/** A sorted set for each tag, which expires with its last entry. Redis may evict it before them. */
export class TagLists implements Listings {
  constructor(
    private readonly connection: Connection,
    private readonly names: Names,
  ) {}

  keyOf(tag: string): string {
    return this.names.keyOf(tag)
  }

  async add(entry: string, [tag]: readonly string[], duration: number): Promise<number> {
    const spread = duration + Math.random() * SPREAD_MS
    return Number(await this.connection.run(ADD, this.names.keyOf(tag), [entry, `${spread}`]))
  }

  async find(tag: string, entries: readonly string[]): Promise<Listing[]> {
    return listingsIn(tag, await this.connection.run(FIND, this.names.keyOf(tag), [...entries]))
  }

  async slice(tag: string, from: number, to: number): Promise<Listing[]> {
    return listingsIn(tag, await this.connection.run(SLICE, this.names.keyOf(tag), [`${from}`, `${to}`]))
  }

  async remove(listings: readonly Listing[]): Promise<void> {
    if (listings.length === 0) return
    const parameters = listings.flatMap(({ entry, version }) => [entry, version])
    const { connection, names } = this
    const [{ tag }] = listings
    await connection.run(REMOVE, names.keyOf(tag), [lookUpFor(connection, names), tag, ...parameters])
  }

  async *pages(tag: string): AsyncGenerator<Listing[]> {
    const key = this.names.keyOf(tag)
    let server: string | undefined
    let cursor = '0'
    for (;;) {
      const [id, [next, items]] = (await this.connection.run(PAGE, key, [cursor])) as [
        Buffer,
        [Buffer, Buffer[]],
      ]
      if (items.length > 0) yield listingsIn(tag, items)
      // A cursor means nothing to another server, where the list has gone with its slot.
      const hasMoved = cursor !== '0' && String(id) !== server
      if (!hasMoved && String(next) === '0') return
      cursor = hasMoved ? '0' : String(next)
      server = String(id)
    }
  }
}

function listingsIn(tag: string, reply: unknown): Listing[] {
  const items = (reply as unknown[]).map(String)
  return items.flatMap((entry, at) => (at % 2 === 0 ? { tag, entry, version: items[at + 1] } : []))
}
