import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { type Answer, BODY_HEADERS } from '../../cache/answer.js'
import type { Replay } from '../../storage/shelf.js'
import { applyHead, type Outlet } from './response.js'

/** `apart` holds headers that a framework has set for this request, and has not put on the response. */
export function send(
  response: ServerResponse,
  outlet: Outlet,
  { status, statusText, headers, body }: Answer,
  replay: Replay | undefined,
  apart?: OutgoingHttpHeaders,
): void {
  const all: OutgoingHttpHeaders = apart === undefined ? headers : { ...apart, ...headers }
  const removed = status === 304 ? [...BODY_HEADERS, ...(replay?.edits.removed ?? [])] : replay?.edits.removed
  if (removed !== undefined) {
    for (const name of removed) {
      delete all[name]
      if (response.hasHeader(name)) response.removeHeader(name)
    }
  }
  // Node recodes this header, and then refuses the result unless it was set beforehand, as on the miss.
  const isSetFirst = all['content-disposition'] !== undefined
  if (isSetFirst) applyHead(response, status, undefined, all)
  const given = isSetFirst ? undefined : all
  const hasReason = (statusText !== '' || replay?.hasNoReason) && response.req?.httpVersionMajor !== 2
  if (hasReason) outlet.writeHead(status, statusText, given)
  else outlet.writeHead(status, given)
  if (replay?.isHeadUtf8 && body !== undefined) outlet.write('')
  outlet.end(body)
}
