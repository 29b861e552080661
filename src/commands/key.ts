import { createHash, type Hash } from 'node:crypto'
import { type BigIntStats, closeSync, lstatSync, openSync, readdirSync, readSync, statSync } from 'node:fs'
import { resolve, sep } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { type Context, canonicalName } from './context.js'
import { CommandError } from './errors.js'
import type { Call } from './options.js'
import { RECORD_VERSION } from './record.js'

const PIECE = 256 * 1024
/** Inputs are read synchronously, which is far quicker for small files, with a pause after this many steps. */
const STEPS_PER_TURN = 32
const SEPARATOR = Buffer.from(sep)

/** Hashes everything that a result depends on. Nothing else of a command's arguments or variables is stored. */
export async function keyOf(
  { argv, keyEnv, inputs }: Call,
  { folder, variables, explicitNames, trustedAs, blockedEnv }: Context,
  cacheFolder: string,
  signal: AbortSignal | undefined,
): Promise<string> {
  // A name that is not set stays in the list: its result differs from one that took no notice of the variable.
  const names = sortedSet([...explicitNames, 'PATH', ...keyEnv.map(canonicalName)])
  const values = names.map((name) => [name, variables.get(name) ?? null])
  const paths = sortedSet(inputs.map((input) => resolve(folder, input)))
  const parts = [argv, folder, values, trustedAs ?? null, paths, ...sortedSet(blockedEnv)]
  const hash = createHash('sha256').update(JSON.stringify(parts))
  if (paths.length > 0) await new InputHasher(hash, cacheFolder, signal).addAll(paths)
  return `command-${RECORD_VERSION}:${hash.digest('hex')}`
}

function sortedSet(texts: readonly string[]): string[] {
  return [...new Set(texts)].sort()
}

/** Adds files and folders to a hash, following links. Paths are bytes, since a file's name need not be UTF-8. */
class InputHasher {
  private readonly buffer = Buffer.allocUnsafe(PIECE)
  /** The folders met so far, numbered, so that links which loop or meet again lead to each one once. */
  private readonly folders = new Map<string, number>()
  private readonly cacheIdentity: string
  private steps = 0

  constructor(
    private readonly hash: Hash,
    cacheFolder: string,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.cacheIdentity = identityOf(statSync(cacheFolder, { bigint: true }))
  }

  async addAll(paths: readonly string[]): Promise<void> {
    for (const path of paths) {
      try {
        const stats = statSync(path, { bigint: true })
        if (!stats.isFile() && !stats.isDirectory()) throw new Error('it is neither a file nor a folder')
        await this.add(Buffer.from(path), stats)
      } catch (cause) {
        this.signal?.throwIfAborted()
        const message = `Cannot read the input ${path}: ${(cause as Error).message}`
        throw new CommandError('CEZVE_BAD_INPUT', message, { cause })
      }
    }
  }

  private async add(path: Buffer, stats: BigIntStats): Promise<void> {
    await this.step()
    if (stats.isFile()) this.hash.update(`file ${await this.digestOfFile(path)}\0`)
    else if (stats.isDirectory()) await this.addFolder(path, identityOf(stats))
    // A socket, a pipe or a broken link has no content to read.
    else this.hash.update('other\0')
  }

  private async addFolder(path: Buffer, identity: string): Promise<void> {
    // The cache may lie inside an input, and changes with every run.
    if (identity === this.cacheIdentity) return
    if (this.folders.has(identity)) {
      this.hash.update(`again ${this.folders.get(identity)}\0`)
      return
    }
    this.folders.set(identity, this.folders.size)
    this.hash.update('folder\0')
    for (const name of readdirSync(path, { encoding: 'buffer' }).sort(Buffer.compare)) {
      const child = Buffer.concat([path, SEPARATOR, name])
      this.hash.update(name).update('\0')
      await this.add(child, statsOfTarget(child))
    }
    this.hash.update('\0')
  }

  private async digestOfFile(path: Buffer): Promise<string> {
    const hash = createHash('sha256')
    const descriptor = openSync(path, 'r')
    try {
      for (;;) {
        const length = readSync(descriptor, this.buffer)
        if (length === 0) return hash.digest('hex')
        hash.update(this.buffer.subarray(0, length))
        await this.step()
      }
    } finally {
      closeSync(descriptor)
    }
  }

  private async step(): Promise<void> {
    if (++this.steps % STEPS_PER_TURN !== 0) return
    await setImmediate()
    this.signal?.throwIfAborted()
  }
}

/** The stats of a link's target, or of the link itself if it leads nowhere. */
function statsOfTarget(path: Buffer): BigIntStats {
  try {
    return statSync(path, { bigint: true })
  } catch {
    return lstatSync(path, { bigint: true })
  }
}

function identityOf({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`
}
