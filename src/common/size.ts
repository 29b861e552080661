import { wrongNumber } from './errors.js'

/**
 * Bytes, or text such as `"256 MiB"` or `"1gb"`. `kB`, `MB` and `GB` are powers of 1000. `KiB`, `MiB`, `GiB`,
 * `K`, `M` and `G` are powers of 1024.
 */
export type Size = number | string

const PREFIXES = 'kmgt'
const ACCEPTED = 'a size: bytes (0 or more) or text such as "256 MiB" or "1 GB"'

/** Gives a size in whole bytes, or throws an error that names `option`. */
export function parseSize(option: string, size: unknown): number {
  const bytes = typeof size === 'string' ? parseText(size) : size
  if (typeof bytes === 'number' && bytes >= 0) return Math.floor(bytes)
  throw wrongNumber(option, size, ACCEPTED)
}

function parseText(original: string): number {
  const text = original.trim().toLowerCase()
  if (text === 'infinity') return Number.POSITIVE_INFINITY
  const match = /^(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})\s*(?:b|bytes?|([kmgt])(b|ib?)?)?$/.exec(text)
  if (match === null) return Number.NaN
  const [, amount, prefix, suffix] = match
  const unit = prefix === undefined ? 1 : (suffix === 'b' ? 1000 : 1024) ** (PREFIXES.indexOf(prefix) + 1)
  return Number((Number(amount) * unit).toPrecision(15))
}

/** Writes a size for people, such as `"1.5 MiB"`. */
export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), PREFIXES.length)
  const unit = power === 0 ? 'B' : `${PREFIXES[power - 1].toUpperCase()}iB`
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`
}
