import { createHash, randomBytes } from 'node:crypto'
import { closeSync, openSync, writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { Cache, coreOf } from '../cache/cache.js'
import type { Core } from '../cache/core.js'
import { checkOptions, wrongNumber, wrongType } from '../common/errors.js'
import type { Id } from '../engine/index.js'

/** A trace that is being written. */
export interface TraceRecording extends Disposable {
  /** The reads recorded so far. */
  readonly accesses: number
  /** False once it was closed, has reached `maxAccesses`, or could not write. */
  readonly isRecording: boolean
  /** Writes what is left and closes the file. It throws if any write failed, and may be called again. `using` calls this. */
  close(): void
}

const ACCESSES_PER_BATCH = 4096
const DEFAULT_MAX_ACCESSES = 10_000_000

class Batch {
  readonly keys: string[] = []
  /** `undefined` for a key that missed and has not been stored since. */
  readonly weights = new Map<string, number | undefined>()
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
  /** Held back for the length of a batch, so that the loads of its misses can tell their weights. */
  private waiting = new Batch()
  private lastWeight = 1
  private failure: unknown = undefined
  private readonly finishAtExit = (): void => this.finish()

  constructor(
    private readonly core: Core<K, V>,
    private readonly path: string,
    private readonly maxAccesses: number,
  ) {
    const { engine, settings } = core
    this.file = openSync(path, 'wx')
    this.isWeighted = (settings.weigher ?? settings.maxMemory) !== undefined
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
    const { keys, weights } = this.batch
    keys.push(key)
    if (this.isWeighted) weights.set(key, this.weightOf(id) ?? weights.get(key))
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

  onWrite(id: Id): void {
    if (!this.isWeighted) return
    const key = this.hashOf(id)
    const weight = this.weightOf(id)
    for (const { weights } of [this.waiting, this.batch]) {
      if (weights.has(key)) weights.set(key, weights.get(key) ?? weight)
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

  private write({ keys, weights }: Batch): void {
    if (keys.length === 0 || this.failure !== undefined) return
    let text = ''
    for (const key of keys) {
      this.lastWeight = weights.get(key) ?? this.lastWeight
      text += this.isWeighted ? `${key} ${this.lastWeight}\n` : `${key}\n`
    }
    // Gzip members may follow one another, so the file is whole after each batch.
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
 * Writes each read of a cache to a new file, for `cezve simulate`: the key's salted hash and, if the cache
 * weighs its entries, the weight. A path that ends in `.gz` is gzipped. Before and after the
 * recording, the cache runs none of its code.
 */
export function recordTrace<K, V>(
  cache: Cache<K, V>,
  path: string,
  options: {
    /** The reads after which it stops by itself. 10 million by default. */
    readonly maxAccesses?: number | undefined
  } = {},
): TraceRecording {
  if (!(cache instanceof Cache)) throw wrongType("recordTrace's cache", cache, 'a Cache')
  if (typeof path !== 'string' || path === '')
    throw wrongType("recordTrace's path", path, 'the path of a new file')
  checkOptions("recordTrace's options", options, ['maxAccesses'])
  const { maxAccesses = DEFAULT_MAX_ACCESSES } = options
  if (!Number.isSafeInteger(maxAccesses) || maxAccesses < 1) {
    throw wrongNumber('maxAccesses', maxAccesses, 'a whole number, 1 or more')
  }
  const core = coreOf(cache)
  if (core.engine.door.observers.accesses !== undefined)
    throw new Error('This cache is being recorded already; close that recording first')
  return new Recorder(core, path, maxAccesses)
}
