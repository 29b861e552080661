import type { ErrorHandler } from '../cache/report.js'
import { type Duration, parseDuration, parsePositiveDuration } from '../common/duration.js'
import { checkBoolean, checkOptions, wrongNumber, wrongType } from '../common/errors.js'
import { parseSize, type Size } from '../common/size.js'
import { checkLoadOptions } from '../loading/options.js'

/** Environment variables by name. One that is `undefined` counts as not given. */
export type Variables = Readonly<Record<string, string | undefined>>

/** A folder and variables to run commands with. */
export interface CommandEnvironment {
  /** The folder to run in. A relative path is joined to the process's folder. */
  readonly cwd?: string | undefined
  /** Variables that are added to those from less specific sources. */
  readonly env?: Variables | undefined
}

/** Options for `CommandCache.open`. What you give here is trusted, unlike the options of `run`. */
export interface CommandCacheOptions {
  /** Environments that a call can choose by name. */
  readonly environments?: Readonly<Record<string, CommandEnvironment>> | undefined
  /** The name of the environment that supplies whatever no other source gives. */
  readonly defaultEnvironment?: string | undefined
  /** Variables for every command. They override the default environment's. */
  readonly env?: Variables | undefined
  /** Variables that `run` removes, such as `'*_TOKEN'`. `*` matches any text, and case is ignored. */
  readonly blockedEnv?: readonly string[] | undefined
  /** Commands may only start in these folders, or below them. By default, they may start anywhere. */
  readonly allowedFolders?: readonly string[] | undefined
  /** The most that a command may write to stdout and stderr together. 64 MiB by default, 256 MiB at most. */
  readonly maxOutput?: Size | undefined
  /** The size limit for all stored results. The least recently used is removed first. 1 GiB by default. */
  readonly maxSize?: Size | undefined
  /** The longest that any result is kept. 7 days by default; `Infinity` lifts the limit. */
  readonly maxAge?: Duration | undefined
  /** Called when a result cannot be stored, or the folder cannot be tidied. The default emits a warning. */
  readonly onError?: ErrorHandler<string> | undefined
  /** Returns the time in milliseconds since 1970. `Date.now` by default. */
  readonly clock?: (() => number) | undefined
}

/** Options for a call that cannot choose its folder or its variables. */
export interface TrustedRunOptions {
  /** Files or folders whose content is part of the key, relative to the command's folder. They must exist. */
  readonly inputs?: readonly string[] | undefined
  /** Inherited variables whose values are part of the key. `PATH` always is. */
  readonly keyEnv?: readonly string[] | undefined
  /** How long to keep the result, and the oldest result that this call accepts. `maxAge` by default. */
  readonly timeToLive?: Duration | undefined
  /** Removes the stored result and runs the command again. */
  readonly force?: boolean | undefined
  /** Also stores a result with a non-zero exit code, and accepts one that is stored. */
  readonly storeFailures?: boolean | undefined
  /** Rejects the call with a `TimeoutError` after this long, as if its signal had aborted. */
  readonly timeout?: Duration | undefined
  /** Rejects the call when it aborts. The command is ended unless another call in this process waits for it. */
  readonly signal?: AbortSignal | undefined
  /** `'utf8'`, the default, returns the output as strings. `'buffer'` returns the exact bytes. */
  readonly encoding?: 'utf8' | 'buffer' | undefined
}

/** Options for `run`. They are not trusted: `blockedEnv` and `allowedFolders` apply to them. */
export interface RunOptions extends TrustedRunOptions, CommandEnvironment {
  /** The name of one of the cache's `environments`. */
  readonly environment?: string | undefined
}

/** A call's checked arguments, apart from its context. */
export interface Call {
  readonly argv: readonly string[]
  readonly inputs: readonly string[]
  readonly keyEnv: readonly string[]
  readonly timeToLive: number
  readonly force: boolean
  readonly storeFailures: boolean
  readonly timeout: number | undefined
  readonly signal: AbortSignal | undefined
}

export const TRUSTED_OPTIONS = [
  'inputs',
  'keyEnv',
  'timeToLive',
  'force',
  'storeFailures',
  'timeout',
  'signal',
  'encoding',
]
export const RUN_OPTIONS = [...TRUSTED_OPTIONS, 'environment', 'cwd', 'env']
/** Output is held in memory, and must fit in a string. */
const MOST_OUTPUT = 256 * 1024 ** 2

export function checkCall(argv: readonly string[], options: TrustedRunOptions, known: string[]): Call {
  if (!Array.isArray(argv) || argv.length === 0 || argv[0] === '') {
    throw wrongType('the command', argv, 'an array of a program and its arguments, such as ["git", "status"]')
  }
  checkOptions('options', options, known)
  const { inputs = [], keyEnv = [], force = false, storeFailures = false, encoding = 'utf8' } = options
  const { timeToLive = Number.POSITIVE_INFINITY, timeout, signal } = options
  if (encoding !== 'utf8' && encoding !== 'buffer')
    throw wrongType('encoding', encoding, '"utf8" or "buffer"')
  return {
    argv: checkList('the command', argv, checkText),
    inputs: checkList('inputs', inputs, checkPath),
    keyEnv: checkList('keyEnv', keyEnv, checkKeyName),
    timeToLive: parseDuration('timeToLive', timeToLive),
    force: checkBoolean('force', force),
    storeFailures: checkBoolean('storeFailures', storeFailures),
    timeout: timeout === undefined ? undefined : parsePositiveDuration('timeout', timeout),
    signal: checkLoadOptions({ signal })?.signal,
  }
}

export function checkMaxOutput(option: string, size: Size = '64 MiB'): number {
  const bytes = parseSize(option, size)
  if (bytes > MOST_OUTPUT) throw wrongNumber(option, size, 'at most 256 MiB')
  return bytes
}

/** Gives a copy, which the caller cannot change while the command runs. */
export function checkList(
  option: string,
  list: unknown,
  checkItem: (subject: string, item: unknown) => string,
): string[] {
  if (!Array.isArray(list)) throw wrongType(option, list, 'an array of strings')
  return Array.from(list, (item) => checkItem(`each item of ${option}`, item))
}

/** Refuses a `Map` or an array, whose items would be ignored. */
export function entriesOf<T>(option: string, record: Readonly<Record<string, T>>): [string, T][] {
  if (typeof record !== 'object' || record === null || Symbol.iterator in record) {
    throw wrongType(option, record, 'a plain object')
  }
  return Object.entries(record)
}

/** The error does not quote the text, which may be a secret. */
export function checkText(subject: string, text: unknown): string {
  if (typeof text !== 'string') throw wrongType(subject, text, 'a string')
  if (text.includes('\0'))
    throw new TypeError(`${subject} must be a string with no NUL character, but has one`)
  return text
}

export function checkPath(subject: string, path: unknown): string {
  if (path === '') throw wrongType(subject, path, 'a path')
  return checkText(subject, path)
}

/** A name with `=` in it would set another variable than the one that `blockedEnv` was asked about. */
export function checkName(subject: string, name: unknown): string {
  if (typeof name === 'string' && /^[^=\0]+$/.test(name)) return name
  const shown = typeof name === 'string' ? name.replace(/=.+/s, '=...') : name
  throw wrongType(subject, shown, `a variable's name, with no "=" in it`)
}

export function checkKeyName(subject: string, name: unknown): string {
  const checked = checkName(subject, name)
  if (checked.includes('*')) throw wrongType(subject, name, `a variable's whole name, with no "*" in it`)
  return checked
}
