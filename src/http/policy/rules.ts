import { type Duration, parseDuration } from '../../common/duration.js'
import { checkBoolean, wrongNumber } from '../../common/errors.js'
import { checkHeaderNames } from '../headers/fields.js'

/** How the caching rules are applied. A lifetime or stale period given here takes the place of the response's own. */
export interface RuleOptions {
  /**
   * How long a response is fresh after it arrives, if its status is cacheable by default. It does not override
   * `no-store`, `private` or `no-cache`, and never lengthens a response that users with credentials share.
   */
  readonly timeToLive?: Duration | undefined
  /** How long a stale response is still served while it is refreshed in the background. */
  readonly staleWhileRevalidate?: Duration | undefined
  /** How long a stale response is still served when the origin fails. */
  readonly staleIfError?: Duration | undefined
  /** Whether the cache serves more than one user. `true` by default. */
  readonly shared?: boolean | undefined
  /** The fraction of the time since Last-Modified for which a response with no lifetime is fresh. 0.1 by default. */
  readonly heuristicFraction?: number | undefined
  /** The longest lifetime that is estimated from Last-Modified. One day by default. */
  readonly maxHeuristicLifetime?: Duration | undefined
  /**
   * Headers that replace Cache-Control (RFC 9213), such as `CDN-Cache-Control`. The first valid one is used.
   */
  readonly targetedFields?: readonly string[] | undefined
  /** Request headers that identify a user, besides Authorization and Cookie. */
  readonly credentialHeaders?: readonly string[] | undefined
}

/** Checked options. They are plain JSON, as they are saved with a policy. */
export interface Rules {
  readonly shared: boolean
  readonly heuristicFraction: number
  readonly maxHeuristicLifetime: number
  /** Absent for the default: a shared cache reads CDN-Cache-Control, but lets it lift no prohibition. */
  readonly targetedFields?: readonly string[] | undefined
  readonly credentialHeaders: readonly string[]
  readonly timeToLive?: number | undefined
  readonly staleWhileRevalidate?: number | undefined
  readonly staleIfError?: number | undefined
}

export const RULE_OPTIONS = [
  'timeToLive',
  'staleWhileRevalidate',
  'staleIfError',
  'shared',
  'heuristicFraction',
  'maxHeuristicLifetime',
  'targetedFields',
  'credentialHeaders',
]

/** 68 years, which is what HTTP takes for ever, and which JSON can hold. */
const LONGEST = 2 ** 31 * 1000

export function checkRules(options: RuleOptions): Rules {
  const { heuristicFraction = 0.1, targetedFields, credentialHeaders = [] } = options
  if (typeof heuristicFraction !== 'number' || !(heuristicFraction >= 0 && heuristicFraction <= 1)) {
    throw wrongNumber('heuristicFraction', heuristicFraction, 'a number from 0 to 1')
  }
  return {
    shared: checkBoolean('shared', options.shared ?? true),
    heuristicFraction,
    maxHeuristicLifetime: checkPeriod('maxHeuristicLifetime', options.maxHeuristicLifetime) ?? 86_400_000,
    targetedFields:
      targetedFields === undefined ? undefined : checkHeaderNames('targetedFields', targetedFields),
    credentialHeaders: [
      ...new Set(['authorization', 'cookie', ...checkHeaderNames('credentialHeaders', credentialHeaders)]),
    ],
    timeToLive: checkPeriod('timeToLive', options.timeToLive),
    staleWhileRevalidate: checkPeriod('staleWhileRevalidate', options.staleWhileRevalidate),
    staleIfError: checkPeriod('staleIfError', options.staleIfError),
  }
}

export function checkPeriod(option: string, period: Duration | undefined): number | undefined {
  return period === undefined ? undefined : Math.min(parseDuration(option, period), LONGEST)
}
