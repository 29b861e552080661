import { Readable } from 'node:stream'
import { isUint8Array } from 'node:util/types'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { ignore } from '../streams.js'
import { CHUNKS_PER_TURN, COPIED_BYTES_PER_TURN, nextTurn } from '../turns.js'

/** Reads exact numbers of bytes from chunks of any size, and holds one chunk at a time. */
export class ByteSource {
  /** How many bytes have been handed out. */
  position = 0
  private readonly chunks: AsyncIterator<Uint8Array>
  private chunk: Uint8Array = new Uint8Array(0)

  constructor(
    private readonly readable: AsyncIterable<Uint8Array>,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.chunks = readable[Symbol.asyncIterator]()
  }

  /** A copy of the next bytes; fewer than asked only at the end. */
  async read(length: number): Promise<Buffer> {
    this.signal?.throwIfAborted()
    const bytes = Buffer.allocUnsafe(length)
    let filled = 0
    let work = 0
    while (filled < length && (this.chunk.length > 0 || (await this.pull()))) {
      const part = this.chunk.subarray(0, Math.min(length - filled, COPIED_BYTES_PER_TURN))
      bytes.set(part, filled)
      filled += part.length
      this.chunk = this.chunk.subarray(part.length)
      work += part.length / COPIED_BYTES_PER_TURN + 1 / CHUNKS_PER_TURN
      if (work >= 1) {
        work = 0
        await nextTurn()
        this.signal?.throwIfAborted()
      }
    }
    this.position += filled
    return bytes.subarray(0, filled)
  }

  /** Does not wait, since a stalled source may never answer. */
  close(): void {
    if (this.readable instanceof Readable) this.readable.on('error', ignore).destroy()
    else Promise.resolve(this.chunks.return?.()).catch(ignore)
  }

  private async pull(): Promise<boolean> {
    const { done, value } = await this.nextUnlessAborted()
    if (done) return false
    if (!isUint8Array(value)) {
      throw new TypeError(
        `readable must give bytes, but gave a chunk of type ${typeof value}; set no encoding on it`,
      )
    }
    this.chunk = value
    return true
  }

  private nextUnlessAborted(): Promise<IteratorResult<Uint8Array>> {
    const signal = this.signal
    if (signal === undefined) return this.chunks.next()
    signal.throwIfAborted()
    return new Promise((resolve, reject) => {
      const next = Promise.resolve(this.chunks.next())
      next.then(resolve, reject).then(watchAbort(signal, () => reject(signal.reason)))
    })
  }
}
