import { Readable, type Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import type { Cache } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { Collector } from './collector.js'
import { Failures } from './failures.js'
import { END, ENTRIES, FrameWriter, HEADER } from './format/frames.js'
import { encodeHeader } from './format/header.js'
import { checkArguments, type SnapshotOptions } from './options.js'
import type { SnapshotWritten } from './results.js'
import { checkWritable, ignore } from './streams.js'
import { nextTurn } from './turns.js'

/**
 * Saves a cache's entries to a stream, with their remaining lifetimes, tags and popularity, and ends the
 * stream. It works in short steps, so you can use the cache meanwhile. It does not count as reading the
 * entries.
 *
 * An entry that could not be restored correctly is left out, counted as `failed` and passed to
 * `options.onError`.
 *
 * @throws If the stream fails, the signal aborts, or the cache is closed before the end.
 * @example
 * await writeSnapshot(cache, createWriteStream('cache.snapshot'))
 */
export async function writeSnapshot<K, V>(
  cache: Cache<K, V>,
  writable: NodeJS.WritableStream | WritableStream<Uint8Array>,
  options: SnapshotOptions<NoInfer<K>, NoInfer<V>> = {},
): Promise<SnapshotWritten> {
  const stream = checkWritable(writable)
  try {
    return await write(checkArguments(cache, options), stream, options)
  } catch (error) {
    // A refused argument comes before the pipeline, which closes the stream after any other error.
    stream.on('error', ignore).destroy?.()
    throw error
  }
}

async function write<K, V>(
  core: Core<K, V>,
  stream: Writable,
  options: SnapshotOptions<K, V>,
): Promise<SnapshotWritten> {
  const { codec, keyCodec, onError, signal } = options
  const header = encodeHeader({
    entries: core.engine.entryCount,
    timeToLive: core.settings.timeToLive ?? null,
    codec: codec?.name ?? null,
    keyCodec: keyCodec?.name ?? null,
  })
  const failures = new Failures(onError, core.settings.name)
  const frames = new FrameWriter()
  const walk = core.engine.door.walk()
  const collector = new Collector(core, walk, options, failures)

  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield frames.preamble()
    yield* frames.frame(HEADER, header)
    // Setting up the streams has taken this turn, and the first page is the slowest.
    await nextTurn()
    while (!walk.isDone) {
      const body = collector.next()
      if (body === undefined) await nextTurn()
      else {
        for (const chunk of frames.frame(ENTRIES, body)) {
          yield chunk
          await nextTurn()
        }
      }
    }
    // A valid end would let what is left of the entries take the place of a good snapshot.
    if (core.engine.isClosed)
      throw new Error('The cache was closed before its snapshot was complete; await writeSnapshot first')
    yield* frames.frame(END, [])
  }

  try {
    await pipeline(Readable.from(chunks(), { highWaterMark: 1 }), stream, { signal })
  } catch (error) {
    throw signal?.aborted ? signal.reason : error
  } finally {
    walk.close()
  }
  failures.warn('written')
  return { written: collector.written, failed: failures.count, bytes: frames.length }
}
