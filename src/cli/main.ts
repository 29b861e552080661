#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { describe } from '../common/errors.js'

const HELP = `Usage: cezve COMMAND [OPTIONS]

Commands:
  simulate   Replay a trace, to choose an eviction policy and a capacity
  disk       Inspect and maintain a disk cache's folder
  run        Run a command once, and replay its output until it expires

Options:
  -h, --help      Show this help; after a command, show that command's
  -v, --version   Show the version
`

type Command = (args: string[]) => Promise<number>

// Each is loaded only when it is run.
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['simulate', async () => (await import('./simulate.js')).runSimulateCommand],
  ['disk', async () => (await import('./disk.js')).runDiskCommand],
  ['run', async () => (await import('./run.js')).runRunCommand],
])

async function main([name, ...args]: string[]): Promise<number> {
  // `run` looks after its own output: a hit is quicker without `process.stdout`.
  if (name !== 'run') process.stdout.on('error', onOutputError)
  if (name === 'help' && args.length > 0) return main([args[0], '--help'])
  if (name === '--help' || name === '-h' || name === 'help') {
    process.stdout.write(HELP)
    return 0
  }
  const load = COMMANDS.get(name)
  const ownArgs = args.includes('--') ? args.slice(0, args.indexOf('--')) : args
  if (name === '--version' || name === '-v' || (load !== undefined && ownArgs.includes('--version'))) {
    const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
    process.stdout.write(`${version}\n`)
    return 0
  }
  if (load !== undefined) return (await load())(args)
  process.stderr.write(name === undefined ? HELP : `cezve: there is no command ${describe(name)}\n\n${HELP}`)
  return 2
}

function onOutputError(error: NodeJS.ErrnoException): void {
  // A reader such as `head` has seen enough.
  if (error.code === 'EPIPE') process.exit()
  process.stderr.write(`cezve: cannot write the output: ${error.message}\n`)
  process.exit(1)
}

main(process.argv.slice(2)).then(
  (code) => {
    process.exitCode = code
  },
  (error: unknown) => {
    process.stderr.write(`cezve: ${error instanceof Error ? error.message : describe(error)}\n`)
    process.exitCode = 1
  },
)
