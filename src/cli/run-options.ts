import { parseArgs } from 'node:util'
import {
  type Call,
  checkCall,
  checkKeyName,
  checkMaxOutput,
  checkPath,
  TRUSTED_OPTIONS,
} from '../commands/options.js'
import { parseDuration, parsePositiveDuration } from '../common/duration.js'
import { describe } from '../common/errors.js'
import type { DiskLocation } from '../disk/location.js'

export const HELP = `Usage: cezve run --ttl TIME [OPTIONS] -- COMMAND [ARGUMENT...]

Runs a command and stores its output. Until TIME has passed, the same command in the same folder,
with the same PATH, is not run again: its output is replayed. The command gets no standard input.

Options:
  --ttl TIME          how long a result may be used, such as 30s, 10m or 7d
  --input PATH        run again when this file or folder's content changes; can be repeated
  --env NAME          run again when this variable's value changes; can be repeated
  --force             remove the stored result, and run now
  --store-failures    also store and replay a result whose exit code is not 0
  --timeout TIME      end the command and its children after this long
  --max-output SIZE   end the command if it writes more; 64 MiB by default
  --cache-dir FOLDER  where to keep results; by default $CEZVE_CACHE_DIR, or cezve in your cache folder
  -h, --help          print this

The exit code is the command's own, or: 2 for wrong arguments, 124 after --timeout, 125 if cezve failed,
126 if the command could not start, 127 if it was not found, and 128 + N if signal N killed it.`

export interface RunRequest {
  readonly call: Call
  readonly location: DiskLocation
  readonly maxOutput: number
}

const USER_CACHE = { application: 'cezve', environmentVariable: 'CEZVE_CACHE_DIR' }

/** Gives `undefined` when help is asked for. */
export function parseRunArguments(args: string[]): RunRequest | undefined {
  const end = args.includes('--') ? args.indexOf('--') : args.length
  const { values, positionals } = parseArgs({
    args: args.slice(0, end),
    allowPositionals: true,
    options: {
      ttl: { type: 'string' },
      input: { type: 'string', multiple: true },
      env: { type: 'string', multiple: true },
      force: { type: 'boolean' },
      'store-failures': { type: 'boolean' },
      timeout: { type: 'string' },
      'max-output': { type: 'string' },
      'cache-dir': { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  })
  if (values.help) return undefined
  const argv = args.slice(end + 1)
  if (positionals.length > 0) {
    throw new Error(
      `${describe(positionals[0])} is not an option: put the command after --, and repeat --input for each file`,
    )
  }
  if (!argv[0]) throw new Error('give a command after --, as in: cezve run --ttl 10m -- node --version')
  if (values.ttl === undefined) throw new Error('give --ttl, such as --ttl 10m or --ttl Infinity')
  const options = {
    timeToLive: parseDuration('--ttl', values.ttl),
    inputs: values.input?.map((path) => checkPath('--input', path)),
    keyEnv: values.env?.map((name) => checkKeyName('--env', name)),
    force: values.force,
    storeFailures: values['store-failures'],
    timeout: values.timeout === undefined ? undefined : parsePositiveDuration('--timeout', values.timeout),
  }
  return {
    call: checkCall(argv, options, TRUSTED_OPTIONS),
    location: values['cache-dir'] === undefined ? USER_CACHE : checkPath('--cache-dir', values['cache-dir']),
    maxOutput: checkMaxOutput('--max-output', values['max-output']),
  }
}
