import { createHash, randomBytes } from 'node:crypto'
import { closeSync, openSync, writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { Cache, coreOf } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { checkBoolean, checkOptions, wrongNumber, wrongType } from '../common/errors.js'
import type { Id } from '../engine/index.js'

/** A trace that is being written. */
export interface TraceRecording extends Disposable {
  /** The reads recorded so far. */
  readonly accesses: number
  /** False once it was closed, has reached `maxAccesses`, or could not write. */
  readonly isRecording: boolean
  /**
   * Writes any buffered lines and closes the file. It throws if any write failed, and may be called again. `using`
   * calls this.
   */
  close(): void
}

const ACCESSES_PER_BATCH = 4096
const DEFAULT_MAX_ACCESSES = 10_000_000

/** What is known of a key that was read. One that missed has no weight until it is stored. */
interface Facts {
  weight: number | undefined
  cost: number | undefined
}

class Batch {
  readonly keys: string[] = []
  readonly facts = new Map<string, Facts>()
}

/** Observes one cache's reads and writes. */
class Recorder<K, V> implements TraceRecording {
  accesses = 0
  isRecording = true
  private readonly salt = randomBytes(16).toString('hex')
  private readonly identities = new WeakMap<WeakKey, number>()
  private identityCount = 0
  private readonly isWeighted: boolean
  private readonly file: number
  private batch = new Batch()
  /** Held back for the length of a batch, so that the loads of its misses can tell their weights and costs. */
  private waiting = new Batch()
  private lastWeight = 1
  private failure: unknown = undefined
  private readonly finishAtExit = (): void => this.finish()

  constructor(
    private readonly core: Core<K, V>,
    private readonly path: string,
    private readonly maxAccesses: number,
    readonly wantsCosts: boolean,
  ) {
    const { engine, settings } = core
    this.file = openSync(path, 'wx')
    this.isWeighted = (settings.weigher ?? settings.maxMemory) !== undefined
    if (wantsCosts) this.append(this.isWeighted ? 'key weight cost_ms\n' : 'key cost_ms\n')
    process.once('exit', this.finishAtExit)
    engine.door.observers.accesses = this
  }

  close(): void {
    this.finish()
    if (this.failure !== undefined) throw this.failure
  }

  [Symbol.dispose](): void {
    this.close()
  }

  onRead(id: Id): void {
    const key = this.hashOf(id)
    const { keys, facts } = this.batch
    keys.push(key)
    if (this.isWeighted || this.wantsCosts) {
      const known = facts.get(key)
      facts.set(key, { weight: this.weightOf(id) ?? known?.weight, cost: known?.cost })
    }
    if (++this.accesses === this.maxAccesses) {
      this.finish()
    } else if (keys.length === ACCESSES_PER_BATCH) {
      const due = this.waiting
      this.waiting = this.batch
      this.batch = new Batch()
      this.write(due)
      if (this.failure !== undefined) this.finish()
    }
  }

  onWrite(id: Id, cost: number | undefined): void {
    if (!this.isWeighted && !this.wantsCosts) return
    const key = this.hashOf(id)
    for (const { facts } of [this.waiting, this.batch]) {
      const known = facts.get(key)
      if (known !== undefined)
        facts.set(key, { weight: known.weight ?? this.weightOf(id), cost: cost ?? known.cost })
    }
  }

  private weightOf(id: Id): number | undefined {
    return this.core.engine.door.view(id)?.weight
  }

  /** The salt is never written, so nobody can test a guessed key against a trace. */
  private hashOf(id: Id): string {
    return createHash('sha256')
      .update(`${this.salt} ${typeof id} ${this.textOf(id)}`, 'utf16le')
      .digest('hex')
      .slice(0, 16)
  }

  private textOf(id: Id): string {
    const hasIdentity = typeof id === 'symbol' ? Symbol.keyFor(id) === undefined : Object(id) === id
    if (!hasIdentity) return String(id)
    if (!this.identities.has(id as WeakKey)) this.identities.set(id as WeakKey, ++this.identityCount)
    return String(this.identities.get(id as WeakKey))
  }

  private write({ keys, facts }: Batch): void {
    if (keys.length === 0 || this.failure !== undefined) return
    let text = ''
    for (const key of keys) {
      const { weight = this.lastWeight, cost } = facts.get(key) ?? {}
      this.lastWeight = weight
      text += this.isWeighted ? `${key} ${weight}` : key
      text += this.wantsCosts ? ` ${cost === undefined ? '-' : Number(cost.toFixed(3))}\n` : '\n'
    }
    this.append(text)
  }

  /** Gzip members may follow one another, so the file is whole after each batch. */
  private append(text: string): void {
    this.attempt(() =>
      writeFileSync(this.file, this.path.endsWith('.gz') ? gzipSync(text, { level: 1 }) : text),
    )
  }

  private finish(): void {
    if (!this.isRecording) return
    this.isRecording = false
    this.core.engine.door.observers.accesses = undefined
    process.off('exit', this.finishAtExit)
    this.write(this.waiting)
    this.write(this.batch)
    this.waiting = this.batch = new Batch()
    this.attempt(() => closeSync(this.file))
    if (this.failure !== undefined) this.core.report(this.failure, 'maintenance')
  }

  /** A full disk must not fail the read that happened to end a batch. */
  private attempt(step: () => void): void {
    try {
      step()
    } catch (error) {
      this.failure ??= error
    }
  }
}

/**
 * Records each read of a cache in a new file, for `cezve simulate`. A line has the key's salted hash, and its weight if
 * the cache weighs its entries. Before and after the recording, it costs the cache nothing.
 *
 * @param path A file that does not exist yet. It is gzipped if its name ends in `.gz`.
 * @throws If the cache is already being recorded.
 * @example
 * using recording = recordTrace(users, 'users.txt.gz')
 */
export function recordTrace<K, V>(
  cache: Cache<K, V>,
  path: string,
  options: {
    /** Stops recording after this many reads. 10 million by default. */
    readonly maxAccesses?: number | undefined
    /** Also writes how long each key took to load, or the `cost` given with its write. */
    readonly cost?: boolean | undefined
  } = {},
): TraceRecording {
  if (!(cache instanceof Cache)) throw wrongType("recordTrace's cache", cache, 'a Cache')
  if (typeof path !== 'string' || path === '')
    throw wrongType("recordTrace's path", path, 'the path of a new file')
  checkOptions("recordTrace's options", options, ['maxAccesses', 'cost'])
  const { maxAccesses = DEFAULT_MAX_ACCESSES, cost = false } = options
  if (!Number.isSafeInteger(maxAccesses) || maxAccesses < 1) {
    throw wrongNumber('maxAccesses', maxAccesses, 'a whole number, 1 or more')
  }
  const core = coreOf(cache)
  if (core.engine.door.observers.accesses !== undefined)
    throw new Error('This cache is being recorded already; close that recording first')
  return new Recorder(core, path, maxAccesses, checkBoolean('cost', cost))
}
