// Bounds the files that asynchronous reads and writes keep open. A turn never waits for a user's code: a stream
// that held one could stall all others, or wait for the very read that feeds it.

import type { FileHandle } from 'node:fs/promises'
import { Semaphore } from '../../common/waiting/semaphore.js'
import { type Path, SMALL_FILE } from '../files.js'
import { hasRoom, inTurn } from './descriptors.js'
import { fs } from './file-system.js'
import { patientlyAsync } from './patience.js'

/** Twice Node's thread pool, which is what does the work. */
const MOST_TURNS = 8
const SHARE_FOR_STREAMS = 1 / 8

const turns = new Semaphore(MOST_TURNS)
let keptOpen = 0

/** Opens a file for work that waits for nothing but the disk. */
export function withFile<T>(path: Path, flags: string, work: (file: FileHandle) => Promise<T>): Promise<T> {
  return inTurn(turns, async () => {
    const file = await open(path, flags)
    try {
      return await work(file)
    } finally {
      await file.close()
    }
  })
}

/** A stream's file. It stays open while descriptors are plentiful, and is otherwise opened for each piece. */
export class StreamedFile {
  private kept: FileHandle | undefined

  constructor(
    private readonly path: Path,
    private flags: 'r' | 'wx' | 'r+',
  ) {}

  async use<T>(work: (file: FileHandle) => Promise<T>): Promise<T> {
    if (this.kept !== undefined) return work(this.kept)
    const { path, flags } = this
    if (flags === 'wx') this.flags = 'r+'
    if (!hasRoom(keptOpen, SHARE_FOR_STREAMS)) return withFile(path, flags, work)
    keptOpen++
    try {
      this.kept = await inTurn(turns, () => open(path, flags))
    } catch (error) {
      keptOpen--
      throw error
    }
    return work(this.kept)
  }

  /** Gives the file from its start, in pieces. */
  async *pieces(size = Number.POSITIVE_INFINITY): AsyncGenerator<Buffer> {
    for (let at = 0; at < size; ) {
      const length = Math.min(SMALL_FILE, size - at)
      const { buffer, bytesRead } = await this.use((file) =>
        file.read(Buffer.allocUnsafeSlow(length), 0, length, at),
      )
      if (bytesRead === 0) return
      at += bytesRead
      yield buffer.subarray(0, bytesRead)
    }
  }

  async close(): Promise<void> {
    const { kept } = this
    if (kept === undefined) return
    this.kept = undefined
    await kept.close().finally(() => keptOpen--)
  }
}

export async function* piecesOf(path: Path, signal?: AbortSignal): AsyncGenerator<Buffer> {
  const file = new StreamedFile(path, 'r')
  try {
    for await (const piece of file.pieces()) {
      signal?.throwIfAborted()
      yield piece
    }
  } finally {
    await file.close()
  }
}

export async function writeAll(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  const mostPerCall = 64 * 1024 * 1024
  for (let at = 0; at < bytes.length; ) {
    at += (await file.write(bytes, at, Math.min(bytes.length - at, mostPerCall), position + at)).bytesWritten
  }
}

function open(path: Path, flags: string): Promise<FileHandle> {
  return patientlyAsync(() => fs.promises.open(path, flags))
}
