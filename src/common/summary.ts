import { describe } from './errors.js'
import { formatSize } from './size.js'

/** The method that `console.log` calls in Node, Bun and Deno. Mark it as internal, to keep it out of the types. */
export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom')

/** What a cache tells about itself, in the order given. It has no room for a user's keys or values. */
export interface Summary {
  readonly name?: string | undefined
  /** Shown as a size, such as `"64 MiB"`. So is `maxSize`. */
  readonly maxMemory?: number | undefined
  readonly maxSize?: number | undefined
  readonly hitRatio?: number | undefined
  readonly [fact: string]: string | number | boolean | undefined
}

/** Gives a line such as `Cache { name: "users", maxCapacity: 100, entryCount: 7, hitRatio: 0.875 }`. */
export function summarize(kind: string, summary: Summary): string {
  const known = Object.entries(summary).filter(([, value]) => value !== undefined)
  return `${kind} { ${known.map(([fact, value]) => `${fact}: ${describe(shown(fact, value))}`).join(', ')} }`
}

function shown(fact: string, value: unknown): unknown {
  if (typeof value !== 'number' || !Number.isFinite(value)) return value
  if (fact === 'maxMemory' || fact === 'maxSize') return formatSize(value)
  return fact === 'hitRatio' ? Number(value.toFixed(3)) : value
}
