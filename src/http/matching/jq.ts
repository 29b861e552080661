import { wrongType } from '../../common/errors.js'
import { loadOptional } from '../../common/optional.js'
import { textOf } from './view.js'

/** Selects from a JSON body. It needs the optional package `jq-wasm`. */
export interface JqExpression {
  /** The expression, such as `.query.term`. */
  readonly jq: string
}

interface Jq {
  raw(json: string, filter: string, flags: string[]): Promise<string>
}

/** Gives a JSON array of all that the expression yields, with sorted keys; `undefined` for a body that is no JSON. */
export type JqProgram = (body: Uint8Array | undefined) => Promise<string | undefined>

export function compileJq(expression: unknown): JqProgram {
  if (typeof expression !== 'string' || expression.trim() === '') {
    throw wrongType('jq', expression, 'a jq expression such as ".user.id"')
  }
  const jq = loadOptional<Jq>('jq-wasm', 'A jq expression')
  return async (body) => {
    const text = textOf(body)
    if (text === undefined || !isJson(text)) return undefined
    // The line break ends a comment in the expression.
    const output = (await jq.raw(text, `[${expression}\n]`, ['-c', '-S'])).trim()
    // Taking an error's text for a result would give different bodies one key.
    if (!output.startsWith('[') || !isJson(output)) throw new Error(`The jq expression ${expression} failed`)
    return output
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}
