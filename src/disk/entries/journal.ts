// The index file is a log of changes, one a line, after a header that names its generation. Whoever
// holds its lock first reads the lines that others have added, so every process knows the sizes and the
// order of use without a scan. The lock is only ever held within one synchronous step.

import { join } from 'node:path'
import { ID, idOf, randomId } from '../digest.js'
import { DiskError, isDiskFull, isRefusal } from '../errors.js'
import { ifPresent, PIECE, pace } from '../files.js'
import { type Layout, recordMark, SHARD } from '../layout.js'
import type { Leftovers } from '../leftovers.js'
import { FileLock, openOrCreate, pause } from '../locks.js'
import { isSound, readRecord } from '../record.js'
import { fs } from '../system/file-system.js'
import { tryLock } from '../system/kernel-locks.js'
import { type Change, type Item, itemOf, Ledger } from './ledger.js'

const HEADER = /^cezve index [0-9a-f]{32}\n$/
const HEADER_LENGTH = 45
const NEWLINE = 10
/** The log is rewritten once it has this many lines an entry, which keeps the cost of a line constant. */
const LINES_PER_ENTRY = 4
const SPARE_LINES = 4096
/** A holder is done within microseconds, so a few more tries are cheaper than a timer. */
const QUICK_TRIES = 8
/** About a minute of pauses: only a stopped process holds the lock that long. */
const MOST_PAUSES = 50_000

/** The index, kept in step with all other processes. */
export class Journal {
  ledger = new Ledger()
  private header = ''
  private offset = 0
  private lines = 0
  /** As of the last rewrite: the leases of loads that failed since are only lines to get rid of. */
  private livingClaims = 0
  private descriptor = -1
  private readonly headerBuffer = Buffer.alloc(HEADER_LENGTH)

  constructor(
    private readonly layout: Layout,
    private readonly leftovers: Leftovers,
  ) {}

  /** Runs a synchronous step with the index locked and `ledger` up to date. */
  async locked<T>(step: () => T): Promise<T> {
    await pace()
    for (let pauses = 0; pauses < MOST_PAUSES; pauses++) {
      const descriptor = openOrCreate(this.layout, this.layout.index)
      try {
        if (tryLockBriefly(descriptor)) return this.run(descriptor, step)
      } finally {
        fs.closeSync(descriptor)
      }
      // Always the shortest pause: backing off would starve a waiter beside a busy process.
      await pause(0)
    }
    throw new DiskError('CEZVE_BUSY', `Another process has held ${this.layout.index} locked for a minute`)
  }

  /** Logs a change. If that fails, nothing has changed. */
  write(change: Change): void {
    this.offset += this.writeAt(this.offset, lineOf(change))
    this.lines++
    this.ledger.apply(change)
  }

  /** Logs a change that others can do without, so that reads and removals work on a full disk. */
  note(change: Change): void {
    try {
      this.write(change)
    } catch (error) {
      if (!isDiskFull(error)) this.leftovers.report(error)
      this.ledger.apply(change)
    }
  }

  /** Makes the index anew from the records. The order of use is lost: the order of writing stands in. */
  rebuild(): void {
    const items = readItems(this.layout, this.leftovers).sort((a, b) => a.createdAt - b.createdAt)
    this.ledger = new Ledger()
    for (const item of items) this.ledger.apply(['put', item])
    this.rewrite()
  }

  private run<T>(descriptor: number, step: () => T): T {
    this.descriptor = descriptor
    if (!this.catchUp()) this.rebuild()
    if (this.lines > (this.ledger.count + this.livingClaims) * LINES_PER_ENTRY + SPARE_LINES) this.rewrite()
    return step()
  }

  /** Tells whether the index is whole. */
  private catchUp(): boolean {
    const { size } = fs.fstatSync(this.descriptor)
    const length = fs.readSync(this.descriptor, this.headerBuffer, 0, HEADER_LENGTH, 0)
    const header = this.headerBuffer.toString('latin1', 0, length)
    if (!HEADER.test(header)) return false
    if (header !== this.header) {
      this.ledger = new Ledger()
      this.header = header
      this.offset = HEADER_LENGTH
      this.lines = 0
    }
    while (this.offset < size) if (!this.readLines(size)) return false
    return this.offset === size
  }

  private readLines(size: number): boolean {
    const buffer = Buffer.allocUnsafe(Math.min(size - this.offset, PIECE))
    const length = fs.readSync(this.descriptor, buffer, 0, buffer.length, this.offset)
    const end = buffer.subarray(0, length).lastIndexOf(NEWLINE)
    if (end === -1) return false
    for (const line of buffer.toString('utf8', 0, end).split('\n')) {
      const change = parseLine(line)
      if (change === undefined) return false
      this.ledger.apply(change)
      this.lines++
    }
    this.offset += end + 1
    return true
  }

  /** On a full disk the ledger still serves this step, and the next one rebuilds it. */
  private rewrite(): void {
    try {
      this.writeAnew()
    } catch (error) {
      if (!isDiskFull(error)) throw error
      this.leftovers.report(error)
    }
  }

  /** Writes in place, which needs no free space. The header comes last, so half a rewrite reads as damage. */
  private writeAnew(): void {
    this.header = ''
    this.offset = HEADER_LENGTH
    this.writeAt(0, ' '.repeat(HEADER_LENGTH))
    const changes = this.ledger.items().map((item): Change => ['put', item])
    for (const lease of this.ledger.leases.values()) {
      if (FileLock.isHeld(this.layout.loadLock(lease.token))) changes.push(['claim', lease])
      else this.ledger.apply(['unclaim', lease.id])
    }
    this.lines = changes.length
    this.livingClaims = this.ledger.leases.size
    for (let at = 0; at < changes.length; at += SPARE_LINES) {
      const lines = changes.slice(at, at + SPARE_LINES).map(lineOf)
      this.offset += this.writeAt(this.offset, lines.join(''))
    }
    fs.ftruncateSync(this.descriptor, this.offset)
    const header = `cezve index ${randomId()}\n`
    this.writeAt(0, header)
    this.header = header
  }

  private writeAt(position: number, text: string): number {
    const bytes = Buffer.from(text)
    try {
      for (let at = 0; at < bytes.length; ) {
        at += fs.writeSync(this.descriptor, bytes, at, bytes.length - at, position + at)
      }
    } catch (error) {
      fs.ftruncateSync(this.descriptor, position)
      throw error
    }
    return bytes.length
  }
}

function tryLockBriefly(descriptor: number): boolean {
  for (let tries = 0; tries < QUICK_TRIES; tries++) if (tryLock(descriptor)) return true
  return false
}

function lineOf(change: Change): string {
  return `${JSON.stringify(change)}\n`
}

function parseLine(line: string): Change | undefined {
  try {
    const change: Change = JSON.parse(line)
    return isWellFormed(change) ? change : undefined
  } catch {
    return undefined
  }
}

function isWellFormed([kind, subject]: Change): boolean {
  if (kind !== 'put' && kind !== 'claim') return ['use', 'drop', 'unclaim'].includes(kind) && ID.test(subject)
  if (!ID.test(subject.id) || !Array.isArray(subject.labels)) return false
  return kind === 'put' ? isSound(subject) : ID.test(subject.token)
}

/** Reads every record, and deletes those that are damaged or were removed before. */
function readItems(layout: Layout, leftovers: Leftovers): Item[] {
  const { records } = layout
  const unlessRefused = <T>(read: () => T): T | undefined => {
    try {
      return read()
    } catch (error) {
      if (!isRefusal(error)) throw error
      leftovers.report(error)
      return undefined
    }
  }
  const list = (folder: string) => ifPresent(() => fs.readdirSync(folder, { withFileTypes: true })) ?? []
  const marks = new Set(list(layout.leftovers).map(({ name }) => name))
  const items: Item[] = []
  for (const shard of list(records)) {
    if (!shard.isDirectory() || !SHARD.test(shard.name)) continue
    for (const file of unlessRefused(() => list(join(records, shard.name))) ?? []) {
      const id = file.name
      if (!file.isFile() || !ID.test(id) || !id.startsWith(shard.name)) continue
      const path = join(records, shard.name, id)
      const record = marks.has(recordMark(id)) ? undefined : unlessRefused(() => readRecord(path))
      if (record !== undefined && idOf(record.data.key) === id) items.push(itemOf(id, record))
      else leftovers.attempt(() => leftovers.removeOrMark(path, recordMark(id)))
    }
  }
  return items
}
