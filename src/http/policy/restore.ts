import { checkBoolean, wrongNumber, wrongType } from '../../common/errors.js'
import { toFields } from '../headers/fields.js'
import { Reuse, type SavedReuse } from './reuse.js'
import { checkRules } from './rules.js'
import { Terms } from './terms.js'

/** The latest time that a `Date` holds. */
const LATEST = 8.64e15

export function checkTime(option: string, time: unknown): number {
  if (typeof time === 'number' && Math.abs(time) <= LATEST) return time
  throw wrongNumber(option, time, 'a time in milliseconds since 1970')
}

export function checkStatus(status: unknown): number {
  if (Number.isInteger(status) && (status as number) >= 100 && (status as number) <= 999)
    return status as number
  throw wrongNumber('status', status, 'a whole number from 100 to 999')
}

/** Rebuilds a `Reuse` from JSON that has been outside the process. */
export function restoreReuse(saved: SavedReuse): Reuse {
  if (typeof saved?.variant !== 'string' || !saved.rules || !saved.headers) {
    throw wrongType('a saved policy', saved, 'what toJSON() gave')
  }
  const checked = {
    status: checkStatus(saved.status),
    headers: toFields(saved.headers),
    requestTime: checkTime('requestTime', saved.requestTime),
    responseTime: checkTime('responseTime', saved.responseTime),
    rules: checkRules(saved.rules),
    variant: saved.variant,
    isStorable: checkBoolean('isStorable', saved.isStorable),
    isStrict: saved.isStrict === undefined ? undefined : checkBoolean('isStrict', saved.isStrict),
    languageVariant: saved.languageVariant,
    range: saved.range,
  }
  // 0.1.0 did not note who had asked, so it may have been a user with credentials.
  const terms = new Terms(checked, checked.rules, () => checked.isStrict ?? true)
  return new Reuse({ ...checked, isStorable: checked.isStorable && terms.allowsStoring }, terms)
}
