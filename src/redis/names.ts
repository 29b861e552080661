/** Of the names, what they hold and the messages, all of which docs/redis.md describes. */
const VERSION = 1

/**
 * The names in Redis: `<prefix>:#<version>:<kind>:<text>`. A `#` in the prefix is escaped, so no prefix's names
 * start like another's. The part after the version is a suffix, by which entries and tags refer to each other.
 */
export class Names {
  readonly channel: string
  /** Matches the entries, in `SCAN`. */
  readonly entryPattern: string
  private readonly start: string

  /** `clientPrefix` is what the client adds to keys by itself. It does not add it to patterns and channels. */
  constructor(
    prefix: string,
    private readonly clientPrefix: string,
  ) {
    this.start = `${prefix.replace(/[%#]/g, encodeURIComponent)}:#${VERSION}:`
    this.channel = `${clientPrefix}${this.start}changes`
    this.entryPattern = `${(clientPrefix + this.start).replace(/[\\*?[\]]/g, '\\$&')}[kj]:*`
  }

  keyOf(suffix: string): string {
    return this.start + suffix
  }

  keyOfScanned(name: string): string {
    return name.slice(this.clientPrefix.length)
  }
}

// UTF-8 would turn every lone surrogate into the same character, while JSON escapes them.

export function entrySuffix(key: string): string {
  return key.isWellFormed() ? `k:${key}` : `j:${JSON.stringify(key)}`
}

export function tagSuffix(tag: string): string {
  return tag.isWellFormed() ? `t:${tag}` : `u:${JSON.stringify(tag)}`
}
