import { isUnlistedData, type Lineage } from './hidden-state.js'
import { ERROR_PROPERTIES } from './structured-format.js'

/** The properties that an error's copy needs. */
export interface ErrorFields {
  /** Those that are not enumerable. */
  readonly unlisted: string[]
  readonly listed: string[]
  /** Whether a name, a message, a stack and a cause are all of it, which version 1 of the format holds. */
  readonly isPlain: boolean
}

const isExtra = (name: string): boolean => name !== 'name' && !ERROR_PROPERTIES.includes(name)

export function fieldsOfError(error: Error, { builtIn }: Lineage): ErrorFields {
  const listed = Object.keys(error)
  // http-errors, for one, keeps `status` on the prototype. A DOMException has two dozen constants there.
  if (builtIn !== 'DOMException') {
    for (const name in error) {
      const isInherited = isExtra(name) && !Object.hasOwn(error, name)
      if (isInherited && typeof error[name as keyof Error] !== 'function') listed.push(name)
    }
  }
  const extra = Object.getOwnPropertyNames(error).filter(
    (name) => isExtra(name) && isUnlistedData(error, name),
  )
  return {
    unlisted: ['message', 'stack', ...(Object.hasOwn(error, 'cause') ? ['cause'] : []), ...extra],
    listed,
    isPlain: extra.length === 0 && !listed.some(isExtra) && builtIn !== 'DOMException',
  }
}
