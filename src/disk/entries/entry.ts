import { Readable } from 'node:stream'
import { describe } from '../../common/errors.js'
import { refuseExtra } from '../options.js'
import { isIntact, isLoss, readContent, streamContent } from './content.js'
import type { Found, Shelf } from './shelf.js'

/** A value on disk. Its file lasts until the entry is replaced, removed or evicted, by any process. */
export interface DiskEntry {
  /** The entry's key. After `insertContent`, this is the same as `digest`. */
  readonly key: string
  /** A real file, for other programs to read. It ends in the entry's file name, if it has one. */
  readonly path: string
  /** The size of the content in bytes. */
  readonly size: number
  /** The SHA-256 of the content, in hexadecimal. */
  readonly digest: string
  /** The metadata that was stored with the value, as parsed from JSON. */
  readonly metadata: unknown
  /** The group that it was written with, if any. */
  readonly group: string | undefined
  /** The tags that it was written with. */
  readonly tags: readonly string[]
  /** When it was written, in milliseconds since 1970. */
  readonly createdAt: number
  /** When it expires, in milliseconds since 1970, or `Infinity`. */
  readonly expiresAt: number
  /** Reads the content and checks its digest. Rejects with the code `CEZVE_DAMAGED` or `CEZVE_GONE`. */
  bytes(): Promise<Buffer>
  /** Like `bytes`, but decoded as UTF-8. */
  text(): Promise<string>
  /** Streams the content. If it was altered, the stream fails before its last chunk. */
  stream(): Readable
  /** Reads all the content and returns whether it is intact. If not, the entry is removed. */
  verify(): Promise<boolean>
}

export class StoredEntry implements DiskEntry {
  readonly key: string
  readonly path: string
  readonly size: number
  readonly digest: string
  readonly metadata: unknown
  readonly group: string | undefined
  readonly tags: readonly string[]
  readonly createdAt: number
  readonly expiresAt: number
  readonly #shelf: Shelf
  readonly #found: Found

  constructor(shelf: Shelf, found: Found) {
    const { data } = found
    this.key = data.key
    this.path = found.path
    this.size = data.size
    this.digest = data.digest
    this.metadata = data.metadata
    this.group = data.group
    this.tags = data.tags ?? []
    this.createdAt = data.createdAt
    this.expiresAt = shelf.deadlineOf(data)
    this.#shelf = shelf
    this.#found = found
  }

  static stampOf(entry: StoredEntry): string {
    return entry.#found.stamp
  }

  async bytes(): Promise<Buffer> {
    try {
      return await readContent(this)
    } catch (error) {
      if (isLoss(error)) await this.#clearAway()
      throw error
    }
  }

  async text(encoding?: unknown): Promise<string> {
    if (typeof encoding === 'string' && !/^utf-?8$/i.test(encoding)) {
      throw new TypeError(
        `text() is always UTF-8; write (await entry.bytes()).toString(${describe(encoding)})`,
      )
    }
    return (await this.bytes()).toString()
  }

  stream(extra?: unknown): Readable {
    refuseExtra('stream()', extra, 'for a range or an encoding, call createReadStream(entry.path, options)')
    return Readable.from(this.#pieces(), { objectMode: false })
  }

  async verify(): Promise<boolean> {
    if (await isIntact(this)) return true
    await this.#clearAway()
    return false
  }

  async *#pieces(): AsyncGenerator<Buffer> {
    try {
      yield* streamContent(this)
    } catch (error) {
      if (isLoss(error)) await this.#clearAway()
      throw error
    }
  }

  #clearAway(): Promise<void> {
    const shelf = this.#shelf
    return shelf.locked(() => {
      const item = shelf.ledger.get(this.#found.id)
      if (item?.stamp === this.#found.stamp) shelf.evict(item)
    })
  }
}
