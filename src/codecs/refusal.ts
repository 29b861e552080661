import { describe } from '../common/errors.js'

const IDENTIFIER = /^[A-Za-z_$][\w$]{0,59}$/
const MOST_STEPS = 12

/** What the writer throws inside a value. Each container adds its step on the way out, so a path costs nothing before. */
export class Refusal {
  /** Innermost first. */
  private readonly steps: string[] = []

  constructor(private readonly what: string) {}

  /** Gives `thrown` back, with the step if it is a refusal. */
  static via(step: string, thrown: unknown): unknown {
    if (thrown instanceof Refusal) thrown.steps.push(step)
    return thrown
  }

  /** The error for users. `root` is what the path starts from. What a getter threw stays as it is. */
  static explain(root: string, thrown: unknown): unknown {
    if (!(thrown instanceof Refusal)) return thrown
    const steps = thrown.steps.toReversed()
    if (steps.length > MOST_STEPS) steps.splice(MOST_STEPS / 2, steps.length - MOST_STEPS, '…')
    return new TypeError(
      `structuredCodec cannot keep ${thrown.what}, at ${root}${steps.join('')}. It takes primitives but ` +
        'symbols, objects, arrays, Date, RegExp, Map, Set, errors and bytes; give a codec for anything else',
    )
  }
}

export function stepTo(name: string | symbol): string {
  if (typeof name === 'symbol' || /^\d{1,10}$/.test(name)) return `[${String(name)}]`
  return IDENTIFIER.test(name) ? `.${name}` : `[${describe(name)}]`
}
