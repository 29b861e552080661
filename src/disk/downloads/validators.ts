/** What an origin says about the version of a file. */
export interface Validators {
  readonly etag?: string | undefined
  readonly lastModified?: string | undefined
  readonly length?: number | undefined
}

/** Whether `fetch` gives other bytes than the origin sent, in which case lengths and ranges do not apply. */
export function isEncoded({ headers }: Response): boolean {
  return (headers.get('content-encoding') ?? 'identity').toLowerCase() !== 'identity'
}

export function validatorsOf(response: Response): Validators {
  const { headers } = response
  const length = headers.get('content-length') ?? ''
  return {
    etag: headers.get('etag') ?? undefined,
    lastModified: headers.get('last-modified') ?? undefined,
    length: /^\d+$/.test(length) && !isEncoded(response) ? Number(length) : undefined,
  }
}

/** The same version needs one validator in common, and none that differs. An ETag outranks a date. */
export function isSameVersion(old: Validators, now: Validators): boolean {
  const shared = (name: keyof Validators) => old[name] !== undefined && now[name] !== undefined
  const names = (['length', shared('etag') ? 'etag' : 'lastModified'] as const).filter(shared)
  return names.length > 0 && names.every((name) => old[name] === now[name])
}

/** The value for `If-Range`, which takes only a strong validator (RFC 9110, 13.1.5 and 8.8.2.2). */
export function rangeValidatorOf(response: Response): string | undefined {
  if (isEncoded(response)) return undefined
  const { etag, lastModified = '' } = validatorsOf(response)
  if (etag !== undefined) return etag.startsWith('W/') ? undefined : etag
  const age = Date.parse(response.headers.get('date') ?? '') - Date.parse(lastModified)
  return age >= 1000 ? lastModified : undefined
}
