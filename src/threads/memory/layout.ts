import { ceilPowerOfTwo } from '../../common/arrays.js'
import { RecentHashes } from '../../policy/tiny-lfu/recent-hashes.js'

/** Two cache lines, so that what one thread writes never shares a line with what another reads. */
export const LINE_BYTES = 128
export const SEAT_BYTES = LINE_BYTES

// A shard starts with these words. The first five outlive a wipe.
export const LOCK = 0
/** Counts the times that the lock was held. */
export const SEQUENCE = 1
export const LAST_TICKET = 2
/** Counts writes and invalidations, for a load that has no lease to be told through. */
export const CHANGES = 3
/** The count of `invalidateAll` calls that the shard has carried out. */
export const GENERATION = 4
export const FIRST_FREE = 5
export const FREE_BYTES = 6
export const ENTRY_COUNT = 7
export const PAYLOAD_BYTES = 8
export const TIMED_COUNT = 9
export const SWEEP_CURSOR = 10
/** Seven words: the eviction policy's `Tallies`. */
export const TALLIES = 11
/** For each of the four queues: its first record, its last, and its bytes. */
export const QUEUES = 18
/** Four doubles, which outlive a wipe too: removals by cause. */
export const REMOVALS = 32
const HEADER_WORDS = 48

/** Room for the longest header of a record. */
export const SMALLEST_EXTENT = 12

/** Expired records are looked for in one group of buckets at a time. */
export const BUCKETS_PER_GROUP = 8

const BYTES_PER_BUCKET = 224
const BYTES_PER_SKETCH_WORD = 192
const FEWEST_SKETCH_WORDS = 512
const BYTES_PER_HISTORY_PLACE = 4096
const FEWEST_HISTORY_PLACES = 64
const BYTES_PER_SEAT = 32 * 1024
const FEWEST_SEATS = 64
const MOST_SEATS = 1024

/** Where the parts of each shard start, in words from its own start. */
export interface ShardLayout {
  readonly sketch: number
  readonly histories: number
  readonly historyWords: number
  readonly reads: number
  readonly groups: number
  readonly buckets: number
  readonly heap: number
  readonly end: number
}

/** The buffer holds one line for the generation, then the seats, then the shards. */
export interface Layout {
  readonly seatCount: number
  readonly firstShardByte: number
  readonly shard: ShardLayout
}

export function layoutOf(bytes: number, shardCount: number): Layout {
  const seatCount = Math.min(Math.max(Math.floor(bytes / BYTES_PER_SEAT), FEWEST_SEATS), MOST_SEATS)
  const firstShardByte = LINE_BYTES + seatCount * SEAT_BYTES
  const shardBytes = Math.floor((bytes - firstShardByte) / shardCount / LINE_BYTES) * LINE_BYTES
  const historyWords = RecentHashes.wordsFor(
    Math.max(shardBytes / BYTES_PER_HISTORY_PLACE, FEWEST_HISTORY_PLACES),
  )
  // V8 would keep some of these as doubles, which makes a hit a tenth slower. `>>` and `| 0` give small integers.
  const end = shardBytes >> 2
  const sketchWords = ceilPowerOfTwo(Math.max(shardBytes / BYTES_PER_SKETCH_WORD, FEWEST_SKETCH_WORDS))
  const histories = (HEADER_WORDS + sketchWords) | 0
  const reads = (histories + 3 * historyWords) | 0
  const groups = (reads + Math.ceil(end / SMALLEST_EXTENT / 4)) | 0
  const groupCount = Math.ceil(shardBytes / BYTES_PER_BUCKET / BUCKETS_PER_GROUP)
  const buckets = (groups + groupCount) | 0
  const heap = (buckets + groupCount * BUCKETS_PER_GROUP) | 0
  const shard = { sketch: HEADER_WORDS, histories, historyWords, reads, groups, buckets, heap, end }
  return { seatCount, firstShardByte, shard }
}
