import { writeSync } from 'node:fs'
import { Contexts } from '../commands/context.js'
import { CommandError } from '../commands/errors.js'
import { resultsFolderIn } from '../commands/private-folder.js'
import { exitCodeOf, piecesOf, STDOUT, type Stream } from '../commands/record.js'
import { Runner } from '../commands/runner.js'
import { DiskCache } from '../disk/entries/disk-cache.js'
import { hasCode } from '../disk/errors.js'
import { HELP, parseRunArguments, type RunRequest } from './run-options.js'

// As `timeout`, `env` and shells have them.
const WRONG_ARGUMENTS = 2
const TIMED_OUT = 124
const OWN_FAILURE = 125
const CANNOT_START = 126
const NOT_FOUND = 127
const FIRST_SIGNAL = 128
const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const

/** Runs `cezve run`, and gives the command's exit code. */
export async function runRunCommand(args: string[]): Promise<number> {
  let request: RunRequest | undefined
  try {
    request = parseRunArguments(args)
  } catch (error) {
    complain(`${(error as Error).message}\nSee cezve run --help`)
    return WRONG_ARGUMENTS
  }
  if (request === undefined) {
    console.log(HELP)
    return 0
  }
  try {
    return await run(request)
  } catch (error) {
    complain(
      (error as Error).message.replace('(maxOutput)', '(--max-output)').replace('(timeout)', '(--timeout)'),
    )
    return exitCodeFor(error as Error)
  }
}

async function run({ call, location, maxOutput }: RunRequest): Promise<number> {
  // `open` would also go through the whole folder, which a hit has no need of.
  const disk = DiskCache.attach(resultsFolderIn(location), { maxAge: Number.POSITIVE_INFINITY })
  const output = new Output()
  const interruption = new Interruption()
  const runner = new Runner(disk, {
    maxOutput,
    now: Date.now,
    onStart: () => interruption.listen(),
    onOutput: (stream, bytes) => output.write(stream, bytes),
    onStoreError: (error) => complain(`the result was not stored: ${(error as Error).message}`),
  })
  const { record, isFresh } = await runner
    .run({ ...call, signal: interruption.signal }, new Contexts({}).untrusted({}))
    .finally(() => interruption.finish())
  if (!isFresh) for (const [stream, bytes] of piecesOf(record)) output.replay(stream, bytes)
  await output.finish()
  if (isFresh) await disk.prune().catch((error) => complain(`the cache was not tidied: ${error.message}`))
  return exitCodeOf(record)
}

/** Puts off this process's end by a signal. Otherwise the command would lose its pipes while it cleans up. */
class Interruption {
  private readonly controller = new AbortController()
  private readonly onSignal = (name: NodeJS.Signals): void => this.controller.abort(name)
  readonly signal = this.controller.signal

  listen(): void {
    if (process.platform !== 'win32') for (const name of ENDING_SIGNALS) process.on(name, this.onSignal)
  }

  /** Ends by the signal that came, if any, so that a shell's loop stops too. */
  finish(): void {
    for (const name of ENDING_SIGNALS) process.off(name, this.onSignal)
    if (this.signal.aborted) process.kill(process.pid, this.signal.reason)
  }
}

/** Writes to stdout and stderr in the order given, which matters where both lead to one pipe. */
class Output {
  private queue: Promise<void> | undefined
  private failure: unknown

  /** Never waits for a slow reader, so that timers and signals are heard while a command runs. */
  write(stream: Stream, bytes: Buffer): void {
    const target = stream === STDOUT ? process.stdout : process.stderr
    // The callback hears of errors too.
    if (target.listenerCount('error') === 0) target.on('error', () => {})
    const send = (): Promise<void> =>
      new Promise((resolve) => {
        if (target.destroyed || target.errored) return resolve()
        target.write(bytes, (error) => resolve(this.note(error)))
      })
    this.queue = (this.queue ?? Promise.resolve()).then(send)
  }

  /** Writes directly where it can, which spares a hit the modules behind `process.stdout`. */
  replay(stream: Stream, bytes: Buffer): void {
    let at = 0
    try {
      // A Windows console needs the stream to convert the text.
      while (at < bytes.length && this.queue === undefined && process.platform !== 'win32') {
        at += writeSync(stream, bytes, at)
      }
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) {
        this.note(error)
        return
      }
    }
    if (at < bytes.length) this.write(stream, bytes.subarray(at))
  }

  async finish(): Promise<void> {
    await this.queue
    if (this.failure !== undefined)
      throw new Error(`cannot write the output: ${(this.failure as Error).message}`)
  }

  private note(error: unknown): void {
    // A reader such as `head` has seen enough. The command still runs to its end, so that its result is stored.
    if (error && !hasCode(error, 'EPIPE', 'ECONNRESET')) this.failure ??= error
  }
}

async function exitCodeFor(error: Error): Promise<number> {
  if (error.name === 'TimeoutError') return TIMED_OUT
  if (!(error instanceof CommandError)) return OWN_FAILURE
  if (error.code === 'CEZVE_CANNOT_START') return hasCode(error.cause, 'ENOENT') ? NOT_FOUND : CANNOT_START
  if (error.code !== 'CEZVE_KILLED') return OWN_FAILURE
  const { signals } = (await import('node:os')).constants
  return FIRST_SIGNAL + (signals[error.signal as NodeJS.Signals] ?? 0)
}

function complain(message: string): void {
  console.error(`cezve run: ${message}`)
}
