import { DIGEST, digestOf, idOf } from './digest.js'
import { hasCode } from './errors.js'
import { safeFileName } from './file-name.js'
import { ignoreMissing } from './files.js'
import { fs } from './system/file-system.js'
import { patiently } from './system/patience.js'

const STAMP_LENGTH = 16

/** What is known of a key. Records are the truth: the index is made from them. */
export interface EntryRecord {
  readonly key: string
  readonly digest: string
  readonly size: number
  readonly createdAt: number
  readonly expiresAt?: number | undefined
  readonly fileName?: string | undefined
  readonly group?: string | undefined
  readonly tags?: readonly string[] | undefined
  readonly metadata?: unknown
}

/** Data with its checksum, which also tells one version of it from another. */
export interface Stamped<T> {
  readonly stamp: string
  readonly data: T
}

export function stampOf(json: string): string {
  return digestOf(json).slice(0, STAMP_LENGTH)
}

export function stampedText(stamp: string, json: string): string {
  return `${stamp} ${json}\n`
}

/** Gives `undefined` for a file that is missing or damaged. */
export function readStamped<T>(path: string): Stamped<T> | undefined {
  try {
    const text = patiently(() => fs.readFileSync(path, 'utf8'))
    const json = text.slice(STAMP_LENGTH + 1).trimEnd()
    const stamp = stampOf(json)
    return text.startsWith(stamp) ? { stamp, data: JSON.parse(json) ?? {} } : undefined
  } catch (error) {
    return error instanceof SyntaxError || hasCode(error, 'EISDIR') ? undefined : ignoreMissing(error)
  }
}

export function readRecord(path: string): Stamped<EntryRecord> | undefined {
  const stamped = readStamped<EntryRecord>(path)
  if (stamped === undefined) return undefined
  const { key, tags = [] } = stamped.data
  return typeof key === 'string' && Array.isArray(tags) && isSound(stamped.data) ? stamped : undefined
}

/** Checks what paths and totals are made from, so that nothing read from disk leads out of the folder. */
export function isSound(facts: Omit<EntryRecord, 'key'>): boolean {
  const { digest, size, createdAt, expiresAt = 0, fileName } = facts
  return (
    typeof digest === 'string' &&
    DIGEST.test(digest) &&
    Number.isSafeInteger(size) &&
    size >= 0 &&
    Number.isFinite(createdAt) &&
    Number.isFinite(expiresAt) &&
    (fileName === undefined || (typeof fileName === 'string' && fileName === safeFileName(fileName)))
  )
}

export function groupLabel(group: string): string {
  return idOf(`group ${group}`)
}

export function tagLabel(tag: string): string {
  return idOf(`tag ${tag}`)
}

/** The fixed-size names under which the index knows an entry's group and tags. */
export function labelsOf({ group, tags = [] }: Pick<EntryRecord, 'group' | 'tags'>): string[] {
  const labels = tags.map(tagLabel)
  return group === undefined ? labels : [groupLabel(group), ...labels]
}
