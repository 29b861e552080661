import { type Body, fetchResponseClass, keepingAlive, newResponse } from '../cache/web-response.js'
import type { Hop } from './request.js'

/** A `Response` that has the `url`, `redirected` and `type` of one that came from fetch. */
export function fetchedResponse(body: Body, init: ResponseInit, hop: Hop, source?: Response): Response {
  const response = keepingAlive(newResponse(body, init, fetchResponseClass()), source)
  return dress(response, source?.url || hop.url.href, hop.redirects > 0 || !!source?.redirected)
}

function dress(response: Response, url: string, redirected: boolean): Response {
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: redirected },
    type: { value: 'basic' },
    clone: { value: clone },
  })
}

function clone(this: Response): Response {
  const copy = dress(Object.getPrototypeOf(this).clone.call(this), this.url, this.redirected)
  return Object.defineProperty(copy, 'statusText', { value: this.statusText })
}
