import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync } from 'node:fs'
import type { Readable } from 'node:stream'
import { describe } from '../common/errors.js'
import { formatSize } from '../common/size.js'
import type { Context } from './context.js'
import { CommandError } from './errors.js'
import { openPipes, type Pipe } from './pipes.js'
import { HAS_GROUPS, ProcessTree } from './process-tree.js'
import { Recorder, STDERR, STDOUT, type Stream } from './record.js'

/** The milliseconds that a command has between SIGTERM and SIGKILL, to remove its lock files and the like. */
const GRACE = 1000

/** Hears of output as it comes. */
export type OutputListener = (stream: Stream, bytes: Buffer) => void

/** Runs a command to its end, and gives its record. If it rejects, the command and its children have been ended. */
export async function execute(
  argv: readonly string[],
  context: Context,
  maxOutput: number,
  signal: AbortSignal,
  onOutput: OutputListener | undefined,
): Promise<Buffer> {
  const pipes = await openPipes()
  const subject = `The command ${describe(argv[0])}`
  const tree = new ProcessTree()
  const { child, outputs } = await start(argv, context, tree, pipes, signal)
  const recorder = new Recorder()
  let failure: { readonly error: unknown } | undefined
  let timer: NodeJS.Timeout | undefined
  let room = maxOutput

  const stop = (error: unknown): void => {
    if (failure !== undefined) return
    failure = { error }
    // After Ctrl+C, a second signal would cut short the command's cleaning up.
    if (tree.lastSignal === undefined) tree.kill('SIGTERM')
    timer = setTimeout(() => {
      tree.kill('SIGKILL')
      // A process that got away may hold the pipes open.
      for (const output of outputs) output.destroy()
    }, GRACE)
  }
  const take = (stream: Stream, bytes: Buffer): void => {
    if (failure !== undefined) return
    room -= bytes.length
    if (room < 0) {
      const message = `${subject} was ended, because it wrote more than the limit of ${formatSize(maxOutput)} (maxOutput)`
      stop(new CommandError('CEZVE_TOO_MUCH_OUTPUT', message))
      return
    }
    recorder.add(stream, bytes)
    onOutput?.(stream, bytes)
  }
  const onAbort = (): void => stop(signal.reason)

  outputs[0].on('data', (bytes) => take(STDOUT, bytes)).on('error', stop)
  outputs[1].on('data', (bytes) => take(STDERR, bytes)).on('error', stop)
  signal.addEventListener('abort', onAbort)
  if (signal.aborted) onAbort()
  const closings = outputs.map((output) => new Promise((resolve) => output.on('close', resolve)))
  const [[exitCode, killedBy]] = await Promise.all([once(child, 'close'), ...closings])
  signal.removeEventListener('abort', onAbort)
  clearTimeout(timer)
  tree.forget()
  if (failure === undefined && exitCode !== null && tree.lastSignal === undefined)
    return recorder.finish(exitCode)

  const endedBy = killedBy ?? tree.lastSignal
  tree.kill('SIGKILL')
  if (failure !== undefined) throw failure.error
  throw Object.assign(new CommandError('CEZVE_KILLED', `${subject} was killed by ${endedBy}`), {
    signal: endedBy,
  })
}

async function start(
  [program, ...args]: readonly string[],
  { folder, variables }: Context,
  tree: ProcessTree,
  pipes: Pipe[] | undefined,
  signal: AbortSignal,
) {
  try {
    signal.throwIfAborted()
    const child = spawn(program, args, {
      cwd: folder,
      env: Object.fromEntries(variables),
      // Standard input is not part of the key, so the command gets none.
      stdio: ['ignore', pipes?.[0].writer ?? 'pipe', pipes?.[1].writer ?? 'pipe'],
      detached: HAS_GROUPS,
      windowsHide: true,
    })
    tree.adopt(child)
    if (child.pid === undefined) await once(child, 'spawn')
    return {
      child,
      outputs: pipes?.map(({ reader }) => reader) ?? ([child.stdout, child.stderr] as Readable[]),
    }
  } catch (error) {
    tree.forget()
    for (const { reader } of pipes ?? []) reader.destroy()
    signal.throwIfAborted()
    const { code, message } = error as NodeJS.ErrnoException
    const reason = code === 'ENOENT' ? 'no such program was found' : message
    // Node's own error lists the arguments, which may hold a secret.
    const cause = Object.assign(new Error(message), { code })
    throw new CommandError(
      'CEZVE_CANNOT_START',
      `The command ${describe(program)} could not start: ${reason}`,
      { cause },
    )
  } finally {
    for (const { writer } of pipes ?? []) closeSync(writer)
  }
}
