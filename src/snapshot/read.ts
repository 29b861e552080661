import type { Cache } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { Changes } from './changes.js'
import { damaged, SnapshotError } from './errors.js'
import { Failures } from './failures.js'
import { ByteSource } from './format/byte-source.js'
import { END, ENTRIES, FrameReader } from './format/frames.js'
import { decodeHeader } from './format/header.js'
import { decodePage } from './format/page.js'
import { checkArguments, type SnapshotOptions } from './options.js'
import { Restorer } from './restorer.js'
import type { SnapshotRead } from './results.js'
import { checkReadable } from './streams.js'
import { inTurns, nextTurn } from './turns.js'

/** The header's count may be false, or mostly of expired entries, so restored ones have to vouch for it. */
const MOST_SLOTS_PER_RESTORED = 16

/**
 * Restores a snapshot's entries into a cache, and closes the stream. The time since the snapshot was written
 * counts against each lifetime.
 *
 * It works in short steps, so you can use the cache meanwhile. What the cache already holds, and what you
 * write or invalidate during the call, wins over the snapshot.
 *
 * @throws A `SnapshotError` if the snapshot is damaged or was written with other codecs, or the stream's own
 * error, such as `ENOENT`.
 * @example
 * await readSnapshot(cache, createReadStream('cache.snapshot'))
 */
export async function readSnapshot<K, V>(
  cache: Cache<K, V>,
  readable: AsyncIterable<Uint8Array>,
  options: SnapshotOptions<NoInfer<K>, NoInfer<V>> = {},
): Promise<SnapshotRead> {
  const source = new ByteSource(checkReadable(readable), options?.signal)
  try {
    return await read(checkArguments(cache, options), new FrameReader(source), options)
  } finally {
    source.close()
  }
}

async function read<K, V>(
  core: Core<K, V>,
  frames: FrameReader,
  options: SnapshotOptions<K, V>,
): Promise<SnapshotRead> {
  const failures = new Failures(options.onError, core.settings.name)
  const changes = new Changes(core.engine)
  let restorer: Restorer<K, V> | undefined
  try {
    await frames.preamble()
    const header = decodeHeader(await frames.frame(), options)
    restorer = new Restorer(core, header, changes, options, failures)
    let entriesToCome = header.entries
    let hasRoom = false
    for (let frame = await frames.frame(); frame.kind !== END; frame = await frames.frame()) {
      if (frame.kind !== ENTRIES) throw damaged(`it has a frame of the unknown kind ${frame.kind}`)
      const page = decodePage(frame.body)
      // Weighing a large value can take as long again as decoding it.
      await nextTurn()
      await inTurns(restorer.add(page))
      entriesToCome -= page.length
      await nextTurn()
      if (hasRoom) continue
      // One early growth spares the later ones, which would each copy all entries and stall the event loop.
      hasRoom = await inTurns(
        core.engine.door.makeRoom(entriesToCome, restorer.restored * MOST_SLOTS_PER_RESTORED),
      )
    }
    await frames.end()
    const { restored, expired, superseded } = restorer
    return { restored, expired, superseded, failed: failures.count }
  } catch (error) {
    if (error instanceof SnapshotError) error.restored = restorer?.restored ?? 0
    throw error
  } finally {
    changes.close()
    if (restorer !== undefined) core.engine.door.releaseRoom()
    failures.warn('restored')
  }
}
