// biome-ignore-all lint/complexity/noArguments: rest parameters would show in the types

import { checkAnswer, checkFunction, wrongNumber, wrongType } from '../../common/errors.js'
import { isThenable } from '../../common/values.js'
import { decodeBody } from '../compression/encoders.js'
import { checkHeaderName, fieldOf, isToken } from '../headers/fields.js'
import type { Eventually } from '../storage/shelf.js'
import { refuseExtra } from './extra-arguments.js'
import { compileJq, type JqExpression } from './jq.js'
import { compilePath } from './path-pattern.js'
import { checkPredicate, Predicate } from './predicate.js'
import { type RequestView, type ResponseView, textOf } from './view.js'

/** A string that equals the value, an array that includes it, a `RegExp` that matches it, or a synchronous test. */
export type ValueMatcher = string | readonly string[] | RegExp | ((value: string) => boolean)

/**
 * Text that the body contains, a `RegExp` that matches it, a jq expression that yields a true value, or a test
 * function.
 */
export type BodyMatcher =
  string | RegExp | JqExpression | ((body: Uint8Array) => boolean | PromiseLike<boolean>)

/** A status such as `404`, or a class such as `'2xx'`. */
export type StatusMatcher = number | '2xx' | '3xx' | '4xx' | '5xx'

/**
 * Creates predicates for `cacheRequest` and `cacheResponse`.
 *
 * @example
 * cacheMiddleware({ cacheRequest: when.path('/users/{id}').and(when.header('x-preview').not()) })
 */
export const when = {
  /** The request has one of these methods. */
  method(...methods: string[]): Predicate {
    const names = checkMethods('methods', methods)
    return new Predicate((request) => names.includes(request.method))
  },

  /** The whole path matches a pattern such as `/users/{id}`, `/users/{id:\d+}` or `/files/{tail}*`. */
  path(pattern: string): Predicate {
    refuseExtra(arguments, 1, 'when.path(a).or(when.path(b))')
    const compiled = compilePath(pattern)
    return new Predicate((request) => compiled.match(request.path) !== undefined)
  },

  /** The request has this header, with a value that matches if a matcher is given. */
  header(name: string, matcher?: ValueMatcher): Predicate {
    refuseExtra(arguments, 2, 'when.header(name, [a, b])')
    const field = checkHeaderName('name', name)
    const matches = valueTest(matcher)
    return new Predicate((request) => matches(fieldOf(request.headers, field)))
  },

  /** The query has this parameter, with a value that matches if a matcher is given. */
  query(name: string, matcher?: ValueMatcher): Predicate {
    refuseExtra(arguments, 2, 'when.query(name, [a, b])')
    if (typeof name !== 'string') throw wrongType('name', name, 'a string')
    const matches = valueTest(matcher)
    return new Predicate((request) => new URLSearchParams(`?${request.query}`).getAll(name).some(matches))
  },

  /** The request's body matches. */
  body(matcher: BodyMatcher): Predicate {
    refuseExtra(arguments, 1, 'when.body(a).or(when.body(b))')
    const matches = bodyTest(matcher)
    return new Predicate((request) => matches(request.body as Uint8Array), true)
  },

  /** Your function returns a truthy value for the request. */
  request(test: (request: RequestView) => boolean | PromiseLike<boolean>): Predicate {
    refuseExtra(arguments, 1, 'when.request(a).and(when.request(b))')
    checkFunction('test', test)
    return new Predicate((request) => toBoolean(test(request)))
  },

  /** The response has one of these statuses. */
  status(...statuses: StatusMatcher[]): Predicate {
    const texts = (statuses.length === 0 ? [undefined] : statuses).map((status) => {
      if (/^[1-5](\d\d|xx)$/.test(String(status))) return String(status)
      throw wrongNumber('status', status, 'a status from 100 to 599, or a class such as "2xx"')
    })
    return onResponse(
      ({ status }) => texts.includes(`${status}`) || texts.includes(`${Math.floor(status / 100)}xx`),
    )
  },

  /** The response has this header, with a value that matches if a matcher is given. */
  responseHeader(name: string, matcher?: ValueMatcher): Predicate {
    refuseExtra(arguments, 2, 'when.responseHeader(name, [a, b])')
    const field = checkHeaderName('name', name)
    const matches = valueTest(matcher)
    return onResponse((response) => matches(fieldOf(response.headers, field)))
  },

  /** The response's body matches, after it is decompressed. */
  responseBody(matcher: BodyMatcher): Predicate {
    refuseExtra(arguments, 1, 'when.responseBody(a).or(when.responseBody(b))')
    const matches = bodyTest(matcher)
    return onResponse(async ({ body, headers }) =>
      matches(await decodeBody(body, headers['content-encoding'])),
    )
  },

  /** Your function returns a truthy value for the response. */
  response(
    test: (response: ResponseView, request: RequestView) => boolean | PromiseLike<boolean>,
  ): Predicate {
    refuseExtra(arguments, 1, 'when.response(a).and(when.response(b))')
    checkFunction('test', test)
    return onResponse((response, request) => toBoolean(test(response, request)))
  },

  /** The same as `predicate.not()`. */
  not(predicate: Predicate): Predicate {
    refuseExtra(arguments, 1, 'when.not(a.or(b))')
    return checkPredicate("not's argument", predicate).not()
  },
}

export function checkMethods(option: string, methods: readonly string[]): string[] {
  if (!Array.isArray(methods) || methods.length === 0)
    throw wrongType(option, methods, 'one or more HTTP methods')
  return methods.map((method) => {
    if (typeof method === 'string' && isToken(method)) return method.toUpperCase()
    throw wrongType(`each of ${option}`, method, 'an HTTP method')
  })
}

function onResponse(test: (response: ResponseView, request: RequestView) => Eventually<boolean>): Predicate {
  return new Predicate((request, response) => test(response as ResponseView, request), false, true)
}

function toBoolean(result: unknown): Eventually<boolean> {
  return isThenable(result) ? Promise.resolve(result).then(Boolean) : Boolean(result)
}

function valueTest(matcher: ValueMatcher | undefined): (value: string | undefined) => boolean {
  if (matcher === undefined) return (value) => value !== undefined
  if (typeof matcher === 'string') return (value) => value === matcher
  if (typeof matcher === 'function')
    return (value) => value !== undefined && checkAnswer("a matcher's result", matcher(value))
  // `search` ignores the position that a global expression remembers.
  if (matcher instanceof RegExp) return (value) => value !== undefined && value.search(matcher) >= 0
  if (Array.isArray(matcher)) return (value) => value !== undefined && matcher.includes(value)
  throw wrongType('matcher', matcher, 'a string, an array of strings, a RegExp or a function')
}

function bodyTest(matcher: BodyMatcher): (body: Uint8Array) => Eventually<boolean> {
  if (typeof matcher === 'string') return (body) => textOf(body)?.includes(matcher) ?? false
  if (typeof matcher === 'function') return (body) => toBoolean(matcher(body))
  if (matcher instanceof RegExp) return (body) => (textOf(body)?.search(matcher) ?? -1) >= 0
  if (matcher?.jq === undefined)
    throw wrongType('matcher', matcher, 'a string, a RegExp, { jq } or a function')
  const run = compileJq(matcher.jq)
  return async (body) => {
    const results: unknown[] = JSON.parse((await run(body)) ?? '[]')
    return results.some((result) => result !== false && result !== null)
  }
}
