import { realpathSync, statSync } from 'node:fs'
import { resolve, sep } from 'node:path'
import { checkOptions, describe, wrongType } from '../common/errors.js'
import { CommandError } from './errors.js'
import {
  type CommandCacheOptions,
  type CommandEnvironment,
  checkList,
  checkName,
  checkPath,
  checkText,
  entriesOf,
  type RunOptions,
} from './options.js'

/** Where a command runs, and what it sees. */
export interface Context {
  /** With every link resolved. */
  readonly folder: string
  /** All that reach the command. */
  readonly variables: ReadonlyMap<string, string>
  /** The names of those that were set, and not inherited. */
  readonly explicitNames: readonly string[]
  /** The environment's name, if the command is trusted with blocked variables. */
  readonly trustedAs: string | undefined
  /** The patterns that were applied. A result from under other rules may hold a secret that these would hide. */
  readonly blockedEnv: readonly string[]
}

/** A checked copy of an environment. */
interface Source {
  readonly cwd?: string | undefined
  readonly env: readonly (readonly [name: string, value: string])[]
}

const EMPTY: Source = { env: [] }

/** Windows takes `Path` and `PATH` for one variable. */
export function canonicalName(name: string): string {
  return process.platform === 'win32' ? name.toUpperCase() : name
}

/** The operator's rules, which turn a call's options into a context. */
export class Contexts {
  readonly #environments = new Map<string, Source>()
  readonly #default: Source
  readonly #own: Source
  readonly #blockedEnv: readonly string[]
  readonly #blocked: readonly RegExp[]
  readonly #allowedFolders: readonly string[] | undefined

  constructor({
    environments = {},
    defaultEnvironment,
    env,
    blockedEnv = [],
    allowedFolders,
  }: CommandCacheOptions) {
    for (const [name, environment] of entriesOf('environments', environments)) {
      checkOptions(`environments.${name}`, environment, ['cwd', 'env'])
      this.#environments.set(name, checkSource(`environments.${name}.`, environment))
    }
    this.#default =
      defaultEnvironment === undefined ? EMPTY : this.named('defaultEnvironment', defaultEnvironment)
    this.#own = checkSource('', { env })
    this.#blockedEnv = checkList('blockedEnv', blockedEnv, checkName)
    this.#blocked = this.#blockedEnv.map(patternOf)
    // Made absolute now, so that a later change of the process's folder allows nothing new.
    this.#allowedFolders =
      allowedFolders === undefined
        ? undefined
        : checkList('allowedFolders', allowedFolders, checkPath).map((folder) => resolve(folder))
  }

  named(option: string, name: string): Source {
    const source = this.#environments.get(name)
    if (source !== undefined) return source
    const names = [...this.#environments.keys()].map(describe).join(', ') || 'there are none'
    throw wrongType(option, name, `the name of one of the cache's environments (${names})`)
  }

  untrusted(options: RunOptions): Context {
    const named = options.environment === undefined ? EMPTY : this.named('environment', options.environment)
    return this.#merge(checkSource('', options), named, undefined)
  }

  trusted(name: string): Context {
    return this.#merge(EMPTY, this.named('the environment', name), name)
  }

  #merge(call: Source, named: Source, trustedAs: string | undefined): Context {
    const isAllowed = ([name]: readonly [string, string]): boolean =>
      !this.#blocked.some((pattern) => pattern.test(name))
    const folder = this.#checkFolder(call.cwd ?? named.cwd ?? this.#default.cwd ?? '.')
    // An inherited PWD would name this process's folder, which is not in the key.
    const inherited = Object.entries(process.env as Record<string, string>)
      .map(([name, value]) => [canonicalName(name), name === 'PWD' ? folder : value] as const)
      .filter(isAllowed)
    // The last one wins.
    const given = [this.#default, this.#own, named, call].flatMap((source) => source.env)
    const explicit = trustedAs === undefined ? given.filter(isAllowed) : given
    return {
      folder,
      variables: new Map([...inherited, ...explicit]),
      explicitNames: explicit.map(([name]) => name),
      trustedAs,
      blockedEnv: this.#blockedEnv,
    }
  }

  #checkFolder(path: string): string {
    const folder = realFolderOf(path)
    const allowed = this.#allowedFolders
    if (allowed === undefined || allowed.some((root) => contains(root, folder))) return folder
    const message = `The command's folder ${folder} is outside allowedFolders (${allowed.join(', ')})`
    throw new CommandError('CEZVE_FOLDER_NOT_ALLOWED', message)
  }
}

function checkSource(prefix: string, { cwd, env = {} }: CommandEnvironment): Source {
  return {
    cwd: cwd === undefined ? undefined : checkPath(`${prefix}cwd`, cwd),
    env: entriesOf(`${prefix}env`, env)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [
        canonicalName(checkName(`each name in ${prefix}env`, name)),
        checkText(`${prefix}env.${name}`, value),
      ]),
  }
}

function patternOf(glob: string): RegExp {
  const literals = glob.split(/\*+/).map((text) => text.replace(/[\\^$.+?()[\]{}|]/g, '\\$&'))
  return new RegExp(`^${literals.join('.*')}$`, 'is')
}

function realFolderOf(path: string): string {
  let cause: unknown
  try {
    const folder = realpathSync.native(resolve(path))
    if (statSync(folder).isDirectory()) return folder
  } catch (error) {
    cause = error
  }
  const reason = cause === undefined ? 'it is not a folder' : (cause as Error).message
  throw new CommandError('CEZVE_BAD_FOLDER', `Cannot run a command in ${path}: ${reason}`, { cause })
}

function contains(root: string, folder: string): boolean {
  try {
    const real = realFolderOf(root)
    return `${folder}${sep}`.startsWith(real.endsWith(sep) ? real : `${real}${sep}`)
  } catch {
    // An allowed folder that does not exist yet contains nothing.
    return false
  }
}
