import type { Driver } from './clients/driver.js'

/** Of the names, what they hold and the messages, all of which docs/internals/redis.md describes. */
const VERSION = 1

/**
 * The names in Redis: `<prefix>:#<version>:<kind>:<text>`. A `#` in the prefix is escaped, so no prefix's names
 * start like another's. The part after the version is a suffix, by which entries and tags refer to each other.
 */
export class Names {
  readonly channel: string
  /** Matches the entries, in `SCAN`. */
  readonly entryPattern: string
  /** How names start in Redis. No client adds its own prefix to patterns and channels. */
  readonly fullStart: string
  /** How they start in commands. */
  private readonly start: string

  constructor(prefix: string, { keyPrefix, addsKeyPrefix }: Driver) {
    const own = `${prefix.replace(/[%#]/g, encodeURIComponent)}:#${VERSION}:`
    this.fullStart = keyPrefix + own
    this.start = addsKeyPrefix ? own : this.fullStart
    this.channel = `${this.fullStart}changes`
    this.entryPattern = `${this.fullStart.replace(/[\\*?[\]]/g, '\\$&')}[kj]:*`
  }

  keyOf(suffix: string): string {
    return this.start + suffix
  }

  suffixOfScanned(name: string): string {
    return name.slice(this.fullStart.length)
  }
}

// UTF-8 would turn every lone surrogate into the same character, while JSON escapes them.

export function entrySuffix(key: string): string {
  return key.isWellFormed() ? `k:${key}` : `j:${JSON.stringify(key)}`
}

export function tagSuffix(tag: string): string {
  return tag.isWellFormed() ? `t:${tag}` : `u:${JSON.stringify(tag)}`
}
