import { createReporter } from '../cache/report.js'
import { checkOptions } from '../common/errors.js'
import { INSPECT, summarize } from '../common/summary.js'
import { DiskCache } from '../disk/entries/disk-cache.js'
import type { DiskLocation } from '../disk/location.js'
import { type Context, Contexts } from './context.js'
import {
  type Call,
  type CommandCacheOptions,
  checkCall,
  checkMaxOutput,
  RUN_OPTIONS,
  type RunOptions,
  TRUSTED_OPTIONS,
  type TrustedRunOptions,
} from './options.js'
import { keepPrivate, resultsFolderIn } from './private-folder.js'
import { exitCodeOf, outputOf, STDERR, STDOUT, type Stream } from './record.js'
import { Runner } from './runner.js'

/** What a command wrote, and how it exited. */
export interface CommandResult<Output extends string | Buffer = string> {
  /** All that the command wrote to its standard output. */
  readonly stdout: Output
  /** All that the command wrote to its standard error. */
  readonly stderr: Output
  /** The command's exit code. 0 means success. */
  readonly exitCode: number
  /** `true` if this call ran the command. `false` if the result was stored, or came from another caller's run. */
  readonly isFresh: boolean
}

/** Runs commands in one environment, with its blocked variables kept. Give it only commands that you trust. */
export interface TrustedCommands {
  /** Like `CommandCache.run`, with the output as bytes. */
  run(argv: readonly string[], options: TrustedRunOptions & AsBytes): Promise<CommandResult<Buffer>>
  /** Like `CommandCache.run`, but it takes no `cwd`, `env` or `environment`. */
  run(argv: readonly string[], options?: TrustedRunOptions & AsText): Promise<CommandResult>
  /** Like `CommandCache.run`, for an `encoding` that is not known in advance. */
  run(argv: readonly string[], options?: TrustedRunOptions): Promise<CommandResult<string | Buffer>>
  /** Removes the result that `run` would return for the same arguments. */
  invalidate(argv: readonly string[], options?: TrustedRunOptions): Promise<void>
}

/** Asks for the output as bytes. */
interface AsBytes {
  /** Gives `stdout` and `stderr` as buffers. */
  readonly encoding: 'buffer'
}

/** Asks for the output as text, which is the default. */
interface AsText {
  /** Gives `stdout` and `stderr` as strings. */
  readonly encoding?: 'utf8' | undefined
}

const CONTEXT_OPTIONS = ['environments', 'defaultEnvironment', 'env', 'blockedEnv', 'allowedFolders']
const OPEN_OPTIONS = [...CONTEXT_OPTIONS, 'maxOutput', 'maxSize', 'maxAge', 'onError', 'clock']

/**
 * Runs commands and keeps their results on disk, where all of a user's processes can share them.
 * It controls a command's folder and variables, but it is not a sandbox. It needs no closing.
 *
 * @example
 * const commands = await CommandCache.open('.cache')
 * const { stdout } = await commands.run(['node', '--version'], { timeToLive: '10m' })
 */
export class CommandCache {
  /** The absolute path of the folder with the results: `cezve-commands`, inside the one given to `open`. */
  readonly folder: string
  readonly #contexts: Contexts
  readonly #runner: Runner
  #hits = 0
  #misses = 0

  private constructor(contexts: Contexts, runner: Runner) {
    if (!(runner instanceof Runner)) throw new TypeError('Write await CommandCache.open(folder), without new')
    this.folder = runner.disk.folder
    this.#contexts = contexts
    this.#runner = runner
  }

  /**
   * Opens a cache, and makes its folder if it is missing.
   *
   * @param location A path, a `file:` URL, or `{ application }` for a folder in the user's cache folder.
   * @throws A `TypeError` for a wrong option, or a `CommandError` if the folder belongs to another user.
   */
  static async open(location: DiskLocation, options: CommandCacheOptions = {}): Promise<CommandCache> {
    checkOptions('options', options, OPEN_OPTIONS)
    const contexts = new Contexts(options)
    const maxOutput = checkMaxOutput('maxOutput', options.maxOutput)
    const { maxSize, maxAge, onError, clock = () => Date.now() } = options
    const disk = await DiskCache.open(resultsFolderIn(location), { maxSize, maxAge, onError, clock })
    const report = createReporter<string>(disk.folder, onError)
    const onStoreError = (error: unknown): void => report(error, 'loader')
    return new CommandCache(contexts, new Runner(disk, { maxOutput, now: clock, onStoreError }))
  }

  /** Returns a command's stored result, or runs the command, with the output as bytes. */
  run(argv: readonly string[], options: RunOptions & AsBytes): Promise<CommandResult<Buffer>>
  /**
   * Returns a command's stored result, or runs the command. Concurrent calls share one run, across processes.
   * A non-zero exit code is returned, not thrown, and that result is only stored with `storeFailures`.
   *
   * @param argv The program and its arguments. No shell reads them.
   * @throws A `CommandError` if the folder or an input is wrong, or if the command cannot start, is killed or
   * writes too much. A `TimeoutError` after `timeout`, or the reason of the `signal`.
   */
  run(argv: readonly string[], options?: RunOptions & AsText): Promise<CommandResult>
  /** Returns a command's stored result, or runs the command, for an `encoding` that is not known in advance. */
  run(argv: readonly string[], options?: RunOptions): Promise<CommandResult<string | Buffer>>
  async run(argv: readonly string[], options: RunOptions = {}): Promise<CommandResult<string | Buffer>> {
    return this.#run(checkCall(argv, options, RUN_OPTIONS), this.#contexts.untrusted(options), options)
  }

  /**
   * Returns a way to run commands in a named environment with its blocked variables kept.
   *
   * @throws A `TypeError` if there is no environment with that name.
   */
  trusted(name: string): TrustedCommands
  trusted(name: string, options?: unknown): TrustedCommands {
    const contexts = this.#contexts
    contexts.named('the environment', name)
    // A number is the index that `map` passes.
    if (typeof options === 'object') {
      throw new TypeError('trusted takes only a name: write trusted(name).run(argv, options)')
    }
    const run = async (argv: readonly string[], options: TrustedRunOptions = {}) =>
      this.#run(checkCall(argv, options, TRUSTED_OPTIONS), contexts.trusted(name), options)
    return {
      run: run as TrustedCommands['run'],
      invalidate: async (argv, options = {}) =>
        this.#runner.invalidate(checkCall(argv, options, TRUSTED_OPTIONS), contexts.trusted(name)),
    }
  }

  /** Removes the result that `run` would return for the same arguments. A run in progress is not stored. */
  async invalidate(argv: readonly string[], options: RunOptions = {}): Promise<void> {
    return this.#runner.invalidate(checkCall(argv, options, RUN_OPTIONS), this.#contexts.untrusted(options))
  }

  /** Removes every result, trusted ones included, and returns how many there were. */
  invalidateAll(): Promise<number>
  async invalidateAll(argv?: unknown): Promise<number> {
    if (Array.isArray(argv)) {
      throw new TypeError('invalidateAll takes no command: write invalidate(argv) to remove one result')
    }
    keepPrivate(this.folder)
    return this.#runner.disk.invalidateAll()
  }

  /** @internal */
  [INSPECT](): string {
    const calls = this.#hits + this.#misses
    const { maxSize } = this.#runner.disk.policy()
    return summarize('CommandCache', {
      folder: this.folder,
      maxSize,
      hitRatio: calls === 0 ? undefined : this.#hits / calls,
    })
  }

  async #run(
    call: Call,
    context: Context,
    { encoding }: TrustedRunOptions,
  ): Promise<CommandResult<string | Buffer>> {
    const { record, isFresh } = await this.#runner.run(call, context)
    if (isFresh) this.#misses++
    else this.#hits++
    const read = (stream: Stream): string | Buffer =>
      encoding === 'buffer' ? outputOf(record, stream) : outputOf(record, stream).toString()
    return { stdout: read(STDOUT), stderr: read(STDERR), exitCode: exitCodeOf(record), isFresh }
  }
}
