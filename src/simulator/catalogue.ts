import { pathToFileURL } from 'node:url'
import { describe } from '../common/errors.js'
import * as policies from '../policies/index.js'
import { UsageError } from './errors.js'
import { normalise } from './formats/fields.js'

export const OPTIMAL = 'optimal'
export const DEFAULT_POLICY = 'tinyLfu'

const { recordTrace: _, tinyLfu, lru, ...others } = policies
const FACTORIES: Record<string, () => policies.EvictionPolicy> = {
  tinyLfu,
  lru,
  ...others,
  random: () => policies.random({ seed: 1 }),
}
const ALIASES = new Map([
  ['2q', 'twoQueue'],
  ['lru2', 'lruK'],
  ['wtinylfu', DEFAULT_POLICY],
  ['default', DEFAULT_POLICY],
  ['belady', OPTIMAL],
])
const MODULE_PATH = /\.[cm]?js$/

/** The names of the functions in `cezve/policies`, and then `optimal`. */
export const POLICY_NAMES = [...Object.keys(FACTORIES), OPTIMAL]

/** The proper name of a policy, in whatever case and with whatever dashes it was typed. A path stays as it is. */
export function policyNameOf(typed: string): string {
  if (MODULE_PATH.test(typed)) return typed
  const name =
    ALIASES.get(normalise(typed)) ?? POLICY_NAMES.find((known) => normalise(known) === normalise(typed))
  if (name !== undefined) return name
  throw new UsageError(
    `--policy must be all, a .js file, or any of ${POLICY_NAMES.join(', ')}, but got ${describe(typed)}`,
  )
}

export async function loadPolicy(name: string): Promise<policies.EvictionPolicy> {
  if (!MODULE_PATH.test(name)) return FACTORIES[name]()
  try {
    const { default: exported } = await import(pathToFileURL(name).href)
    const policy = typeof exported === 'function' ? exported() : exported
    if (typeof policy?.create === 'function' && typeof policy.name === 'string') return policy
  } catch (error) {
    throw new UsageError(
      `--policy could not load ${name}: ${error instanceof Error ? error.message : describe(error)}`,
    )
  }
  throw new UsageError(`the default export of ${name} must be a policy, or a function that gives one`)
}
