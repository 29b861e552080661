import { type Answer, codingsOf } from './answer.js'

/** What an origin says about the version of a file. */
export interface Validators {
  readonly etag?: string | undefined
  readonly lastModified?: string | undefined
  readonly length?: number | undefined
}

/** Whether the file may be other bytes than the origin sent, in which case lengths and ranges do not apply. */
export function isEncoded(answer: Answer): boolean {
  return codingsOf(answer).length > 0
}

export function validatorsOf(answer: Answer): Validators {
  const { headers } = answer
  const length = headers.get('content-length') ?? ''
  return {
    etag: headers.get('etag') ?? undefined,
    // A file can change again within the second that its date names.
    lastModified: ageOf(answer) === 0 ? undefined : (headers.get('last-modified') ?? undefined),
    length: /^\d+$/.test(length) && !isEncoded(answer) ? Number(length) : undefined,
  }
}

export function namesVersion({ etag, lastModified }: Validators): boolean {
  return etag !== undefined || lastModified !== undefined
}

/** The same version needs an equal ETag, or else an equal date. A length can only show a change. */
export function isSameVersion(old: Validators, now: Validators): boolean {
  const isShared = (name: keyof Validators) => old[name] !== undefined && now[name] !== undefined
  const name = isShared('etag') ? 'etag' : 'lastModified'
  return isShared(name) && old[name] === now[name] && (!isShared('length') || old.length === now.length)
}

/** The value for `If-Range`, which takes only a strong validator (RFC 9110, 13.1.5 and 8.8.2.2). */
export function rangeValidatorOf(answer: Answer): string | undefined {
  if (isEncoded(answer)) return undefined
  const { etag, lastModified } = validatorsOf(answer)
  if (etag !== undefined) return etag.startsWith('W/') ? undefined : etag
  return ageOf(answer) >= 1000 ? lastModified : undefined
}

/** Gives the file's length if the answer goes on from `received` in the same version. Not all origins heed `If-Range`. */
export function totalIfContinues(answer: Answer, received: number, first: Validators): number | undefined {
  const range = /^bytes (\d+)-\d+\/(\d+)$/i.exec(answer.headers.get('content-range') ?? '')
  if (answer.status !== 206 || range === null || Number(range[1]) !== received || isEncoded(answer))
    return undefined
  const length = Number(range[2])
  const now = { ...validatorsOf(answer), length }
  const isSame = isSameVersion(first, now) && (first.etag === undefined || now.etag === first.etag)
  return isSame ? length : undefined
}

/** In milliseconds, or `NaN`. */
function ageOf({ headers }: Answer): number {
  return Date.parse(headers.get('date') ?? '') - Date.parse(headers.get('last-modified') ?? '')
}
