// An entry is one hash: `v` holds the bytes, `lease` and `until` the lease, `next` and `nextUntil` the waiter whose
// turn comes next, and each tag has an empty field. As the lease lives in the entry, whatever removes the entry also
// fences the load. Each script touches one key, so all of them work in a cluster, and times are the server's.
//
// No script uses its key after it may have removed it. While a slot migrates, a missing key belongs to the other
// node, and the script would fail half way.
import { createHash } from 'node:crypto'

export interface Script {
  readonly source: string
  readonly digest: string
}

const CLOCK = `
local key = KEYS[1]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function whole(number) return string.format('%.0f', number) end
`

/** `body` can use `key`, `now` and `whole`. */
export function script(body: string): Script {
  const source = CLOCK + body
  return { source, digest: createHash('sha1').update(source).digest('hex') }
}

/** A waiter asks again every 100 ms at most. One that has left holds the others up for no longer than this. */
const TURN_MS = 300

/** Stands in for PERSIST, which a user with the narrowest rights lacks. */
const CENTURIES_MS = "'10000000000000'"

const ENTRY = `
local function holds(token)
  local lease = redis.call('HMGET', key, 'lease', 'until')
  return lease[1] == token and tonumber(lease[2]) > now
end
local function lease(token, duration)
  local remaining = redis.call('PTTL', key)
  redis.call('HSET', key, 'lease', token, 'until', whole(now + duration))
  if remaining ~= -1 and remaining < tonumber(duration) then redis.call('PEXPIRE', key, duration) end
end
local function addTags(from)
  for at = from, #ARGV do redis.call('HSET', key, ARGV[at], '') end
end
local function keepOnly(kept)
  local tags = {}
  for _, field in ipairs(redis.call('HKEYS', key)) do
    if not kept[field] then
      if string.find(field, '^[tu]:') then tags[#tags + 1] = field end
      redis.call('HDEL', key, field)
    end
  end
  return tags
end
local function remove()
  local tags = {}
  for _, field in ipairs(redis.pcall('HKEYS', key)) do
    if string.find(field, '^[tu]:') then tags[#tags + 1] = field end
  end
  redis.call('UNLINK', key)
  return tags
end
local function persist()
  if redis.acl_check_cmd and not redis.acl_check_cmd('PERSIST', key) then return false end
  return type(redis.pcall('PERSIST', key)) ~= 'table'
end
local function announce(channel, message)
  local reply = redis.pcall('PUBLISH', channel, message)
  return type(reply) == 'table' and reply.err or ''
end
`

/** The reply of the scripts that change an entry. */
export type Outcome = [isDone: number | string, droppedTags: Buffer[], whyUnannounced?: Buffer]

/**
 * token, duration, purpose, sender, tags… → whether it was granted, and for a load the bytes and the other holder.
 * An insert always gets it. A load that is refused takes the next turn, if that is free.
 */
export const CLAIM = script(`${ENTRY}
local bytes = false
if ARGV[3] == 'load' then
  local state = redis.call('HMGET', key, 'v', 'lease', 'until', 'next', 'nextUntil')
  local holder = tonumber(state[3] or 0) > now and state[2]
  local isPromised = state[4] ~= ARGV[4] and tonumber(state[5] or 0) > now
  bytes = state[1]
  if holder and not isPromised then
    redis.call('HSET', key, 'next', ARGV[4], 'nextUntil', whole(now + ${TURN_MS}))
  end
  if holder or isPromised then return {0, bytes, holder} end
end
lease(ARGV[1], ARGV[2])
redis.call('HDEL', key, 'next', 'nextUntil')
addTags(5)
return {1, bytes}`)

/** token, duration → whether it is still held. */
export const RENEW = script(`${ENTRY}
if not holds(ARGV[1]) then return 0 end
lease(ARGV[1], ARGV[2])
return 1`)

/** token, purpose. An insert takes the old value with it, as it may have overtaken one that was to replace that. */
export const RELEASE = script(`${ENTRY}
local state = redis.call('HMGET', key, 'lease', 'nextUntil')
if state[1] ~= ARGV[1] then return {0, {}} end
if ARGV[2] == 'load' and redis.call('HEXISTS', key, 'v') == 1 then
  redis.call('HDEL', key, 'lease', 'until')
  return {1, {}}
end
if tonumber(state[2] or 0) <= now then return {1, remove()} end
local tags = keepOnly({next = true, nextUntil = true})
redis.call('PEXPIRE', key, ${TURN_MS})
return {1, tags}`)

/**
 * token, purpose, channel, message, bytes, lifetime or '', tags…. A load that replaces nothing is not announced.
 * An insert that was overtaken still takes the older value away, and its copies: the invalidation of a tag that
 * only the new value has does not reach those.
 */
export const COMMIT = script(`${ENTRY}
local isInsert = ARGV[2] == 'insert'
if not holds(ARGV[1]) then
  if not isInsert then return {0, {}} end
  if redis.call('HEXISTS', key, 'lease') == 1 then redis.call('HDEL', key, 'v') end
  return {0, {}, announce(ARGV[3], ARGV[4])}
end
local isNews = redis.call('HSET', key, 'v', ARGV[5]) == 0 or isInsert
local kept = {v = true}
for at = 7, #ARGV do kept[ARGV[at]] = true end
local dropped = keepOnly(kept)
addTags(7)
if ARGV[6] ~= '' then redis.call('PEXPIRE', key, ARGV[6])
elseif not persist() then redis.call('PEXPIRE', key, ${CENTURIES_MS}) end
return {1, dropped, isNews and announce(ARGV[3], ARGV[4]) or ''}`)

/** channel, message, and the token that has to be held, if any. */
export const DELETE = script(`${ENTRY}
if ARGV[3] and not holds(ARGV[3]) then return {0, {}} end
return {1, remove(), announce(ARGV[1], ARGV[2])}`)

/** The tag that the entry must have, if any → its tags. Nothing is announced. */
export const DROP = script(`${ENTRY}
if ARGV[1] and redis.call('HEXISTS', key, ARGV[1]) == 0 then return {} end
return remove()`)

/** channel, message. The key only picks the node. */
export const ANNOUNCE = script(`return redis.call('PUBLISH', ARGV[1], ARGV[2])`)
