import { type Duration, parseDuration } from '../common/duration.js'
import { checkOptions, wrongNumber, wrongType } from '../common/errors.js'

/** An ioredis `Redis` or `Cluster`, or what node-redis's `createClient` or `createCluster` returns. */
export interface RedisClient {
  /** Makes the store's own connection, for messages. */
  duplicate(...parameters: never[]): unknown
}

/** What node-redis's `createSentinel` returns. */
export interface RedisSentinelClient {
  /** Tells the store which server is the master. */
  getMasterNode(): unknown
}

/** Options for `redisStore`. */
export interface RedisStoreOptions {
  /** Starts every key. Caches with the same prefix share their entries. The default is `"cezve"`. */
  readonly prefix?: string | undefined
  /** The deadline of each command. The default is 500 ms. */
  readonly timeout?: Duration | undefined
  /** How long other processes wait for a load whose process has died. The default is 5 s. */
  readonly lease?: Duration | undefined
  /** How often the store sends itself a test message, and how long that has to arrive. The default is 5 s. */
  readonly heartbeat?: Duration | undefined
}

export interface RedisSettings {
  readonly prefix: string
  readonly timeout: number
  readonly lease: number
  readonly heartbeat: number
}

const LONGEST_PREFIX = 256
const LONGEST_DURATION = 86_400_000

export function checkRedisOptions(options: RedisStoreOptions): RedisSettings {
  checkOptions("redisStore's options", options, ['prefix', 'timeout', 'lease', 'heartbeat'])
  const { prefix = 'cezve', timeout = 500, lease = 5000, heartbeat = 5000 } = options
  if (typeof prefix !== 'string' || prefix === '' || prefix.length > LONGEST_PREFIX || !prefix.isWellFormed())
    throw wrongType('prefix', prefix, `a well-formed string of 1 to ${LONGEST_PREFIX} characters`)
  return {
    prefix,
    timeout: checkDuration('timeout', timeout),
    lease: checkDuration('lease', lease),
    heartbeat: checkDuration('heartbeat', heartbeat),
  }
}

function checkDuration(option: string, duration: Duration): number {
  const milliseconds = parseDuration(option, duration)
  if (milliseconds >= 1 && milliseconds <= LONGEST_DURATION) return Math.ceil(milliseconds)
  throw wrongNumber(option, duration, 'a duration from 1 ms to 1 day')
}
