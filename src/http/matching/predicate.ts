// biome-ignore-all lint/complexity/noArguments: rest parameters would show in the types

import { wrongType } from '../../common/errors.js'
import { andThen, type Eventually } from '../storage/shelf.js'
import { refuseExtra } from './extra-arguments.js'
import type { RequestView, ResponseView } from './view.js'

type Test = (request: RequestView, response: ResponseView | undefined) => Eventually<boolean>

/**
 * A condition on a request, or on a request and its response. Create one with `when`.
 *
 * @example
 * cacheMiddleware({ cacheRequest: when.path('/search').and(when.header('x-preview').not()) })
 */
export class Predicate {
  /** @internal */
  constructor(
    /** @internal */
    readonly test: Test,
    /** @internal */
    readonly needsRequestBody = false,
    /** @internal */
    readonly needsResponse = false,
  ) {}

  /** Matches if both predicates do. `other` is not evaluated if this one does not match. */
  and(other: Predicate): Predicate {
    refuseExtra(arguments, 1, 'a.and(b).and(c)')
    return this.#join(checkPredicate("and's argument", other), false)
  }

  /** Matches if either predicate does. `other` is not evaluated if this one matches. */
  or(other: Predicate): Predicate {
    refuseExtra(arguments, 1, 'a.or(b).or(c)')
    return this.#join(checkPredicate("or's argument", other), true)
  }

  /** Matches if this predicate does not. */
  not(): Predicate {
    refuseExtra(arguments, 0, 'a.and(b.not())')
    const test: Test = (request, response) => andThen(this.test(request, response), (holds) => !holds)
    return new Predicate(test, this.needsRequestBody, this.needsResponse)
  }

  #join(other: Predicate, decisive: boolean): Predicate {
    return new Predicate(
      (request, response) =>
        andThen(this.test(request, response), (holds) =>
          holds === decisive ? holds : other.test(request, response),
        ),
      this.needsRequestBody || other.needsRequestBody,
      this.needsResponse || other.needsResponse,
    )
  }
}

export function checkPredicate(option: string, predicate: unknown): Predicate {
  if (predicate instanceof Predicate) return predicate
  throw wrongType(
    option,
    predicate,
    'a predicate from when, such as when.path("/api/{rest}*") or when.request(fn)',
  )
}
